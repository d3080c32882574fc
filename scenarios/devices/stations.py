"""Fast-charging stations, where passing EVs discharge into the grid."""

import math
from functools import partial
from typing import Annotated

from pydantic import Field

from scenarios.devices.kind import (
    HUGE,
    Dial,
    Inverter,
    Kind,
    Lever,
    Reading,
    Source,
    Surroundings,
    limit_dial,
    linear_dial,
)
from scenarios.settings.networks import NumberOrName
from scenarios.settings.types import Positive, Unit


class Station(Inverter):
    """A station that discharges EVs whose route touches its node, and never charges them.

    It needs `[roads]`, and cannot form a grid.
    """

    node: NumberOrName
    """Its place on the roads: a node's number, or its name in quotes."""
    plugs: int = Field(ge=1)
    """How many EVs can discharge at once. Others queue."""
    plug_kw: Annotated[Positive, Unit("kW")]
    """The power of each plug."""

    @property
    def capacity_kw(self) -> float:
        """The power of all its plugs."""
        return self.plugs * self.plug_kw


def _limit_dial(station: Station, _: Surroundings) -> Dial:
    return limit_dial(station.capacity_kw)


def _invitations_dial(station: Station, surroundings: Surroundings) -> Dial:
    """Just below 1 it invites twice the sessions of mean length that the plugs hold in a period, and at 1 all EVs."""
    sessions = surroundings.time.period_minutes / surroundings.drivers.dwell_minutes
    return partial(_invitations, 2 * station.plugs * sessions)


def _invitations(most: float, entry: float) -> float:
    return math.inf if entry == 1 else max(entry, 0) * most


def _price_dial(station: Station, surroundings: Surroundings) -> Dial:
    """At 1 it satisfies a driver two deviations above the median value of time, who waits as long as a session."""
    drivers = surroundings.drivers
    per_hour = drivers.value_of_time_per_hour * math.exp(2 * drivers.value_of_time_spread)
    return linear_dial(0, 0, drivers.energy_cost_per_kwh + 2 * per_hour / station.plug_kw)


def _evs(name: str, meaning: str) -> Reading:
    return Reading(name, "EVs", meaning, column=name, observed=False, source=Source.TRAFFIC, count=True)


STATIONS = Kind(
    "station",
    "stations",
    Station,
    levers=(
        Lever(
            "v2g_invitations",
            "EVs",
            "How many to take in each period, at an even pace. `math.inf` invites all that pass.",
            low=0,
            high=math.inf,
            start=0,
            dial=_invitations_dial,
        ),
        Lever(
            "price_per_kwh",
            "$/kWh",
            "What drivers are paid. Stochastic drivers decline at 0.",
            low=0,
            high=HUGE,
            start=0,
            dial=_price_dial,
        ),
        Lever(
            "station_limit_kw",
            "kW",
            "The most that the grid takes.",
            low=0,
            high=math.inf,
            start=math.inf,
            dial=_limit_dial,
        ),
    ),
    readings=(
        Reading(
            "offered_kw",
            "kW",
            "What the plugged EVs could give.",
            column="offered_kw",
            observed=False,
            source=Source.TRAFFIC,
        ),
        Reading("station_kw", "kW", "The power that the grid took.", column="p_kw", energy="v2g", supply="V2G"),
        Reading("price_per_kwh", "$/kWh", "What drivers are paid.", column="price_per_kwh", observed=False),
        _evs("plugged", "EVs on a plug."),
        _evs("queued", "EVs that wait for a plug."),
        _evs("sessions", "EVs that began a session."),
        _evs("declined", "EVs that were invited, and declined."),
        _evs("balked", "EVs that were invited, and would not join the queue."),
        _evs("gave_up", "EVs that left the queue."),
    ),
    out="stations_out",
)
