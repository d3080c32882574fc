"""Stations against Erlang's formulas, and the choices and batteries of the drivers who use them."""

import math

import numpy as np
import pytest
import simpy

from scenarios.devices.stations import Station
from scenarios.settings.general import Drivers
from simulators.traffic.drivers import Driver
from simulators.traffic.evs import Ev
from simulators.traffic.routing import Place
from simulators.traffic.stations import StationQueue
from tests.builders import build
from tests.simulators.days import IDEAL, series, station, traffic_day


class Forecourt:
    """One station of 20 kW plugs on its own clock, at the origin of trips of half an hour."""

    def __init__(self, plugs=1, price=1.0, per_minute=math.inf, **drivers):
        self.env = simpy.Environment()
        self.left_at = {}
        self._drivers = Drivers(**drivers)
        self.queue = StationQueue(self.env, Station(**station(1, plugs=plugs)), self._drivers, self._leave)
        self.queue.invite(per_minute / 60, price)

    def ev(self, charge_share=0.9, dwell_minutes=30, **traits):
        driver = Driver(charge_share, dwell_minutes, self._drivers.battery_kwh, **traits)
        return Ev(driver, self._drivers, Place(1, 2, 30.0))

    def wait(self, minutes):
        self.env.run(until=self.env.now + 60 * minutes)

    def _leave(self, ev):
        self.left_at[ev] = self.env.now / 60


def erlang_b(plugs, load):
    return load**plugs / math.factorial(plugs) / sum(load**k / math.factorial(k) for k in range(plugs + 1))


def markovian_waits(plugs, load, patience_minutes):
    """Return the waits of 40,000 Poisson arrivals with exponential dwells of 30 minutes; NaN for who did not stop."""
    forecourt, random = Forecourt(plugs, battery_kwh=1e6), np.random.default_rng(0)
    visits = []
    for gap, dwell in random.exponential([30 / load, 30], (40_000, 2)):
        forecourt.wait(gap)
        ev = forecourt.ev(dwell_minutes=dwell, patience_minutes=patience_minutes)
        forecourt.queue.offer(ev)
        visits.append((ev, forecourt.env.now / 60 + dwell))
    forecourt.env.run()
    return np.array([forecourt.left_at.get(ev, np.nan) - earliest for ev, earliest in visits])


def agrees(samples, expected):
    """Successive waits are correlated, so the standard error comes from the means of long batches."""
    means = samples.reshape(40, -1).mean(axis=1)
    error = means.std(ddof=1) / np.sqrt(40)
    return abs(means.mean() - expected) < 4.5 * error < 0.25 * expected


@pytest.mark.parametrize(("plugs", "load"), [(1, 0.5), (4, 2.6)])
def test_patient_drivers_wait_as_erlang_c_predicts(plugs, load):
    blocked = erlang_b(plugs, load)
    waiting = blocked / (1 - load / plugs * (1 - blocked))
    waits = markovian_waits(plugs, load, math.inf)
    assert agrees(waits > 1e-6, waiting)
    assert agrees(waits, waiting * 30 / (plugs - load))


def test_drivers_without_patience_are_lost_as_erlang_b_predicts():
    assert agrees(np.isnan(markovian_waits(4, 3.0, 0)), erlang_b(4, 3.0))


@pytest.mark.parametrize(("price", "stops"), [(0.59, False), (0.61, True)])
def test_a_driver_declines_pay_below_the_cost_of_energy_and_time(price, stops):
    # 10 kWh at 0.2 $ and half an hour at 8 $ come to 0.6 $ a kWh.
    forecourt = Forecourt(price=price)
    assert forecourt.queue.offer(forecourt.ev(value_of_time_per_hour=8, energy_cost_per_kwh=0.2)) == stops
    assert forecourt.queue.counts["declined"] == (not stops)


@pytest.mark.parametrize(
    ("traits", "stops"),
    [
        ({"patience_minutes": 29}, False),
        ({"patience_minutes": 31}, True),
        ({"value_of_time_per_hour": 10.1}, False),
        ({"value_of_time_per_hour": 9.9}, True),
    ],
)
def test_a_driver_balks_at_a_wait_that_is_too_long_or_does_not_pay(traits, stops):
    # Half an hour's wait and half an hour's dwell earn 10 $.
    forecourt = Forecourt()
    forecourt.queue.offer(forecourt.ev())
    assert forecourt.queue.offer(forecourt.ev(**traits)) == stops
    assert forecourt.queue.counts["balked"] == (not stops)


def test_a_driver_gives_up_when_patience_ends_and_the_next_moves_up():
    forecourt = Forecourt()
    evs = [forecourt.ev(dwell_minutes=90), forecourt.ev(patience_minutes=40), forecourt.ev()]
    for ev in evs:
        forecourt.queue.offer(ev)
    forecourt.wait(10)
    assert (forecourt.queue.reading().queued, forecourt.queue.reading().minutes_left) == (2, (80,))
    forecourt.wait(200)
    assert [forecourt.left_at[ev] for ev in evs] == [90, 40, 120]
    assert forecourt.queue.counts == {"sessions": 2, "gave_up": 1}
    assert [ev.can_serve for ev in evs] == [False, True, False]


def test_a_session_ends_at_the_reserve_plus_what_the_trip_needs():
    # Of 24 kWh, 12 are the reserve and 4 are for the road, which leaves 24 minutes at 20 kW.
    forecourt = Forecourt()
    ev = forecourt.ev(charge_share=0.4)
    forecourt.queue.offer(ev)
    for _ in range(8):
        forecourt.wait(5)
        forecourt.queue.settle(forecourt.queue.meter())
    assert forecourt.left_at[ev] == pytest.approx(24)
    assert (ev.charge_kwh, ev.range_kwh) == pytest.approx((12 + 4, 4))


def test_an_ev_with_nothing_to_spare_declines():
    forecourt = Forecourt()
    assert not forecourt.queue.offer(forecourt.ev(charge_share=0.25))
    assert forecourt.queue.counts == {"declined": 1}


@pytest.mark.parametrize("taken_share", [0, 0.4, 1])
def test_batteries_lose_only_what_the_grid_took(taken_share):
    forecourt = Forecourt(plugs=2)
    evs = [forecourt.ev(), forecourt.ev(dwell_minutes=6)]
    for ev in evs:
        forecourt.queue.offer(ev)
    forecourt.wait(15)
    assert forecourt.queue.meter() == pytest.approx(5 + 2)
    forecourt.queue.settle(7 * taken_share)
    assert [54 - ev.charge_kwh for ev in evs] == pytest.approx([5 * taken_share, 2 * taken_share])


def corridor(folder, stations, periods=8):
    parts = {"links": [(1, 2, 900, 5), (2, 3, 900, 5)], "trips": {(1, 3): 240}, "roads": {"v2g_share": 1}}
    return build(folder, periods=periods, stations=stations, drivers=IDEAL, **parts)


@pytest.mark.parametrize("invitations", [0, 0.4, 2.5, 12])
def test_invitations_are_spread_evenly(tmp_path, invitations):
    readings = traffic_day(corridor(tmp_path, [station(1)]), v2g_invitations=[invitations])
    due = invitations * np.arange(1, 25) / 3
    assert series(readings, "sessions").cumsum() == pytest.approx(due, abs=1 if invitations else 0)


def test_unused_invitations_lapse_with_their_period():
    forecourt = Forecourt(plugs=50, per_minute=1)
    forecourt.wait(15)
    forecourt.queue.invite(1 / 60, 1.0)
    forecourt.wait(2.5)
    assert sum(forecourt.queue.offer(forecourt.ev()) for _ in range(20)) == 3


def test_power_on_offer_follows_littles_law(tmp_path):
    # 12 EVs a quarter of an hour, each staying half an hour, keep 24 plugs of 20 kW busy.
    readings = traffic_day(corridor(tmp_path, [station(2)]), v2g_invitations=[12])
    assert series(readings, "offered_kw")[-12:].mean() == pytest.approx(24 * 20, rel=0.01)


def test_a_station_offers_no_more_than_its_plugs(tmp_path):
    readings = traffic_day(corridor(tmp_path, [station(2, plugs=3)]), v2g_invitations=[np.inf])
    assert series(readings, "offered_kw")[2:] == pytest.approx(60)


def test_an_ev_serves_at_most_once(tmp_path):
    readings = traffic_day(corridor(tmp_path, [station(1), station(2)]), v2g_invitations=[np.inf] * 2)
    assert series(readings, "sessions").sum(axis=0).tolist() == [480, 0]
    assert series(readings, "arrived").sum() > 300


def test_drawn_drivers_have_the_means_that_the_scenario_gives():
    drivers, random = Drivers(), np.random.default_rng(0)
    drawn = [Driver.drawn(drivers, random) for _ in range(4000)]
    for trait, mean in {"dwell_minutes": 30, "patience_minutes": 20, "charge_share": 0.7, "opted_in": 0.8}.items():
        assert agrees(series(drawn, trait), mean), trait
    assert series(drawn, "dwell_minutes").std() == pytest.approx(0.25 * 30, rel=0.06)
    assert agrees(series(drawn, "value_of_time_per_hour") < 8, 0.5)
