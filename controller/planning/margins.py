"""Generation held back in case the stations fall short of the plan.

The stage knows only a period's mean. But EVs leave and come in bunches, so one step can be far lower.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.model.power import shed_price
from controller.model.stage import StageModel
from controller.model.states import Inbound, Tracked
from scenarios.arrays import Bools, Floats, Ints
from scenarios.scenario import Scenario
from simulators.signals import Observation, StationReading

_NOTHING = 1e-4
_SOONEST = 0.1
"""In periods. EVs that are all but there would else call for an endless pace."""


@dataclass(frozen=True)
class StationState:
    """What is known of a station at the start of a period."""

    reading: StationReading
    coming: Inbound
    """The EVs that have no other gate before it."""
    acceptance: float
    by_chance: bool
    """Whether single drivers come and choose. Ideal ones do as asked, and the model as a plant has none."""


def station_states(model: StageModel, observation: Observation, inbound: Inbound, prices: Floats) -> list[StationState]:
    accepting, readings = model.behaviour.acceptance(prices).tolist(), observation.stations.values()
    by_chance = model.behaviour.wary and not isinstance(observation.positions, Tracked)
    return [
        StationState(reading, inbound.towards(model.sessions.gates(s)), accepting[s], by_chance)
        for s, reading in enumerate(readings)
    ]


def invitations(model: StageModel, values: Floats, stations: list[StationState]) -> Floats:
    """Invite as many as the plan stops. Where it wants more than come, or full plugs, leave room for chance."""
    stopping, free = values[model.columns["stopping"]], free_plugs(model, values)
    invited = np.where(stopping > _NOTHING, stopping, 0.0)
    for s in np.flatnonzero(invited).tolist():
        court, willing = stations[s], stations[s].acceptance * arriving(model, values, s)
        kept_full = model.behaviour.wary and free[s] < 0.5
        # An even pace turns away a bunch of EVs and then waits in vain, which only a queue can bridge.
        short_queue = court.reading.queued < math.sqrt(model.sessions.stations[s].plugs)
        if invited[s] >= willing - _NOTHING or (kept_full and short_queue):
            invited[s] = math.inf
        else:
            for_chance = math.sqrt(invited[s]) if kept_full else 0.0
            invited[s] = max(invited[s] + for_chance, _early_pace(court, willing - invited[s]))
    return invited


def arriving(model: StageModel, values: Floats, station: int) -> float:
    """Return how many EVs a plan expects to reach a station in its period."""
    gates = model.sessions.gates(station)
    return float(values[model.columns["passed"][gates]].sum() + values[model.columns["held"][gates]].sum())


def free_plugs(model: StageModel, values: Floats) -> Floats:
    """Return, by station, the plugs that a plan leaves free at the end of its period."""
    sessions, columns = model.sessions, model.columns
    staying, starting = values[columns["staying"]], values[columns["starting"]]
    return np.array(
        [
            station.plugs - staying[slots[0]] - sessions.staying(s, 0) * starting[s]
            for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True))
        ]
    )


def _early_pace(court: StationState, spare: float) -> float:
    """Return the least pace of invitations that lets no more than `spare` of the EVs under way go by."""
    order = np.argsort(court.coming.periods)
    periods, arrived = court.coming.periods[order], court.acceptance * np.cumsum(court.coming.vehicles[order])
    return float(((arrived - spare) / np.maximum(periods, _SOONEST))[periods < 1].max(initial=0))


_DRAWS = 64
_MOMENTS = 3
"""In each grid step."""


def sampled_kw(model: StageModel, values: Floats, stations: list[StationState]) -> Floats:
    """Return what may be on offer under a plan, by station, draw and grid step. Like inputs give like draws."""
    steps, random = model.scenario.time.steps_per_period, np.random.default_rng(0)
    times = (np.arange(steps * _MOMENTS) + 0.5) / (steps * _MOMENTS)
    offered_kw = []
    for s, (court, pace) in enumerate(zip(stations, invitations(model, values, stations), strict=True)):
        station = model.sessions.stations[s]
        plugged = _there(model, s, court, times, random)
        if pace:
            willing = _under_way(court, times, random) + _unseen(model, values, s, court, times, random)
            stopped = np.minimum(willing, np.ceil(pace * times))
            lasting = max(round(model.sessions.periods[s] * len(times)), 1)
            plugged = plugged + stopped
            plugged[:, lasting:] -= stopped[:, :-lasting]
        offered_kw.append(station.plug_kw * np.minimum(plugged, station.plugs))
    by_step: Floats = np.reshape(offered_kw, (len(stations), _DRAWS, steps, _MOMENTS)).mean(axis=3)
    return by_step


def _there(model: StageModel, station: int, court: StationState, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of those at the station are still there, by draw and time. Whoever waits may give up."""
    plugs = model.sessions.stations[station].plugs
    left = np.array(court.reading.minutes_left) / model.scenario.time.period_minutes
    free_at = np.sort(np.append(left, np.zeros(max(plugs - len(left), 0))))
    turns = free_at[np.minimum(np.arange(court.reading.queued), plugs - 1)]
    patient = random.random((_DRAWS, len(turns))) < model.behaviour.patience**turns
    there: Floats = (left[:, None] > times).sum(axis=0) + patient.sum(axis=1, keepdims=True, dtype=float)
    return there


def _under_way(court: StationState, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of the EVs that are seen coming have arrived and are willing, by draw and time."""
    soon = court.coming.periods < 1
    due = np.repeat(court.coming.periods[soon], court.coming.vehicles[soon].round().astype(np.intp))
    willing = random.random((_DRAWS, len(due))) < court.acceptance
    come: Floats = willing.astype(float) @ (due[:, None] <= times)
    return come


def _unseen(
    model: StageModel, values: Floats, station: int, court: StationState, times: Floats, random: np.random.Generator
) -> Ints:
    """The same for the plan's other arrivals: a Poisson stream, as late in the period as the plan has them."""
    sessions, columns = model.sessions, model.columns
    seen = court.coming.vehicles[court.coming.periods < 1].sum()
    count = court.acceptance * (arriving(model, values, station) - seen)
    if count < 1e-6:
        return np.zeros(len(times), np.intp)
    plug_time = values[columns["timely_kw"][station]] / sessions.stations[station].plug_kw
    plug_time -= values[columns["plugged"][sessions.slots[station][0]]]
    plug_time -= court.acceptance * values[columns["in_time"][sessions.in_time_slots[station][0]]]
    span = 1.0 if sessions.periods[station] < 1 else np.clip(2 * plug_time / count, 1e-3, 1)
    expected = count * np.clip((times - 1 + span) / span, 0, 1)
    return random.poisson(np.diff(expected, prepend=0), (_DRAWS, len(times))).cumsum(axis=1)


_REMEMBERED_PERIODS = 12


class _Outcome(NamedTuple):
    at_stake_kw: Floats
    """By station: the planned power of sessions that had yet to start."""
    short_kw: Floats
    """By station and grid step."""


def shortfall_chances(scenario: Scenario) -> Floats:
    """Return how often active and reactive power should fall short: the price of a planned cut over an emergency's.

    A plan saves a kvar at the bus where that costs least. An emergency cuts all the least critical loads alike.
    """
    factor, price = scenario.settings.costs.emergency_factor, np.array(shed_price(scenario))
    kw, kvar = np.array([(bus.load_kw, bus.load_kvar) for bus in scenario.feeder.buses]).T
    drawing, share = (kw > 0) & (kvar > 0) & (price > 0), 1.0
    if drawing.any():
        first = drawing & (price == price[drawing].min())
        share = (price * kw / np.where(drawing, kvar, 1))[drawing].min() * kvar[first].sum() / (price @ (first * kw))
    return np.array([1 / factor, share / factor])


class Reserve:
    """A kW held back is shed for sure, and a kW short costs `emergency_factor` times that.

    So the best reserve is the shortfall that is passed with the chance 1 / `emergency_factor`. It is the larger of two
    estimates. One is foreseen from the EVs in sight. The other is measured on recent plans, which also covers bias,
    such as EVs held in a jam. The stations of an island share one reserve.
    """

    def __init__(self, model: StageModel) -> None:
        settings, index = model.scenario.settings, model.scenario.feeder.bus_index
        self._buses = np.array([index[station.bus] for station in settings.stations], np.intp)
        self._model = model
        self._plug_kw = np.array([station.plug_kw for station in settings.stations])
        self._per_kw = np.array([[1, max(station.kvar_per_kw, 0)] for station in settings.stations]).T
        self._wanted = settings.planning.margins and settings.costs.emergency_factor > 1
        self._quantiles = 1 - shortfall_chances(model.scenario) if self._wanted else np.zeros(2)
        self._outcomes: deque[_Outcome] = deque(maxlen=_REMEMBERED_PERIODS)
        self._inputs = model.named("closed", "stopping", "starting", "v2g_kw", "even_kw", "timely_kw")
        self._last: tuple[Floats, Floats] | None = None

    def learn(self, planned: Floats, observation: Observation) -> None:
        """Compare the values `planned` for the period before with what the stations then offered."""
        at_stake_kw, self._last = self._at_stake_kw(planned), None
        if at_stake_kw.any():
            offered_kw = np.array([reading.offered_kw for reading in observation.stations.values()])
            self._outcomes.append(_Outcome(at_stake_kw, self._model.offered_kw(planned)[:, None] - offered_kw))

    def size(self, values: Floats, stations: list[StationState]) -> Floats:
        """Return the reserve that a plan needs, as `extra_kw` and then `extra_kvar`."""
        inputs = values[self._inputs]
        if self._last is None or np.abs(inputs - self._last[0]).max(initial=0) > 1e-3:
            reserve = np.zeros((2, len(self._model.scenario.feeder.buses)))
            if self._wanted and (values[self._model.columns["v2g_kw"]] > 0).any():
                np.add.at(reserve.T, self._buses, (self._per_kw * self._by_station(values, stations)).T)
            self._last = inputs, reserve.ravel()
        return self._last[1]

    def _by_station(self, values: Floats, stations: list[StationState]) -> Floats:
        """Return the kW that each station may lack, at the quantile of active power and at that of reactive power."""
        model, at_stake_kw = self._model, self._at_stake_kw(values)
        taken_kw = values[model.columns["v2g_kw"]].clip(0)
        throttled_kw = model.offered_kw(values) - taken_kw
        short_kw = np.zeros((len(stations), 1, 1))
        if any(court.by_chance for court in stations):
            short_kw = taken_kw[:, None, None] - sampled_kw(model, values, stations)
            short_kw[throttled_kw > 1e-4] = short_kw[throttled_kw > 1e-4].clip(0)
        reserve_kw = np.zeros((2, len(stations)))
        for island in model.scenario.feeder.islands(values[model.columns["closed"]] > 0.5):
            inside = (self._buses[:, None] == island).any(axis=1)
            if (total_kw := taken_kw[inside].sum()) > 0:
                measured = (np.outer(self._measured_share(inside), at_stake_kw) - throttled_kw)[:, inside].clip(0)
                foreseen = np.quantile(short_kw[inside].sum(axis=0), self._quantiles)
                more = (foreseen - measured.sum(axis=1)).clip(0)
                reserve_kw[:, inside] = measured + np.outer(more, taken_kw[inside] / total_kw)
        return reserve_kw.clip(max=taken_kw)

    def _measured_share(self, inside: Bools) -> Floats:
        """Return the quantiles of what these stations lacked together, as a share of what was at stake."""
        if self._outcomes:
            staked_kw, short_kw = (np.array(part)[:, inside].sum(axis=1) for part in zip(*self._outcomes, strict=True))
            if (counted := staked_kw > 0).any():
                return np.asarray(np.quantile(short_kw[counted] / staked_kw[counted, None], self._quantiles))
        return np.zeros(2)

    def _at_stake_kw(self, values: Floats) -> Floats:
        """Less than a tenth of a plug says nothing about a station, and counts as none."""
        columns, first = self._model.columns, [slots[0] for slots in self._model.sessions.slots]
        new_kw = self._model.offered_kw(values) - self._plug_kw * values[columns["plugged"][first]]
        return np.where(new_kw > self._plug_kw / 10, new_kw, 0.0)
