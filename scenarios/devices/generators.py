"""Generators, which can be dispatched, and can form a grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated

from scenarios.devices.kind import (
    Conflict,
    Dial,
    Dispatchable,
    Feature,
    Kind,
    Lever,
    Reading,
    Sum,
    Surroundings,
    Total,
    linear_dial,
    voltage_lever,
)
from scenarios.settings.types import Amount, PerUnit, Positive, Unit


class Generator(Dispatchable):
    """A generator that the controller dispatches."""

    p_max_kw: Annotated[Positive, Unit("kW")]
    """The highest output."""
    p_min_kw: Annotated[Amount, Unit("kW")] = 0.0
    """The lowest output while it runs. If this is above 0, a set-point of 0 ramps the generator down and stops it."""
    q_max_kvar: Annotated[Amount, Unit("kvar")] | None = None
    """The most reactive power that it gives or absorbs. Without this key it is 0.75 times `p_max_kw`."""
    ramp_kw_per_period: Annotated[Positive, Unit("kW")] | None = None
    """The largest change from one period to the next. Without this key there is no limit. Starting and stopping may
    jump between 0 and `p_min_kw`."""
    initial_kw: Annotated[Amount, Unit("kW")] = 0.0
    """The output before the first period, and the first set-point: 0, or within the generator's range."""
    initial_kvar: Annotated[float, Unit("kvar")] = 0.0
    """The first reactive set-point."""
    voltage_pu: Annotated[PerUnit, Unit("pu")] | None = None
    """With this key it holds a voltage with its reactive power, as far as `q_max_kvar` allows, for as long as its
    reactive set-point is 0. The key is the first setting of that voltage."""
    grid_forming: bool = True
    """Whether it can be the slack of an island. An island with no such generator running and no substation is dark."""
    fuel_l: Annotated[Amount, Unit("l")] | None = None
    """The fuel in its tank at the start. It stops when that runs out. Without this key its fuel has no limit."""
    fuel_l_per_kwh: Annotated[Positive, Unit("l/kWh")] = 0.29
    """The fuel that each kWh takes. The default is that of a diesel generator in NREL's REopt."""
    idle_l_per_hour: Annotated[Amount, Unit("l/h")] = 0.0
    """What it burns besides, whenever it runs."""

    @property
    def holds_voltage(self) -> bool:
        return self.voltage_pu is not None

    @property
    def start_pu(self) -> float:
        return self.voltage_pu or 1.0

    @property
    def tank_l(self) -> float:
        """The fuel at the start, or NaN if it has no tank to run out."""
        return math.nan if self.fuel_l is None else self.fuel_l

    @property
    def typical_fuel_l(self) -> float:
        """The fuel at the start, but at least that of an hour at full output. NaN if it has no tank."""
        return math.nan if self.fuel_l is None else max(self.fuel_l, self.p_max_kw * self.fuel_l_per_kwh)

    @property
    def ramp_kw(self) -> float:
        """The largest change from one period to the next."""
        return min(self.ramp_kw_per_period or math.inf, self.p_max_kw)

    def conflicts(self, sound: Callable[..., bool]) -> Iterator[Conflict]:
        if sound("p_max_kw", "q_max_kvar") and abs(self.initial_kvar) > self.q_limit_kvar:
            yield "initial_kvar", f"it is beyond the limit of {self.q_limit_kvar:g} kvar", "Raise q_max_kvar."
        if not sound("p_min_kw", "p_max_kw"):
            return
        if self.p_min_kw > self.p_max_kw:
            yield "p_min_kw", "it is above p_max_kw", "Lower it."
        elif self.initial_kw and not self.p_min_kw <= self.initial_kw <= self.p_max_kw:
            cause = f"{self.initial_kw:g} kW is outside the generator's range"
            yield "initial_kw", cause, "Give 0 (off), or a value from p_min_kw to p_max_kw."


class NetworkGenerator(Generator):
    from_network = True


def _power_dial(generator: Generator, _: Surroundings) -> Dial:
    return partial(_off_or_running, generator.p_min_kw, linear_dial(0, generator.initial_kw, generator.p_max_kw))


def _off_or_running(p_min_kw: float, dial: Dial, entry: float) -> float:
    """Below its minimum a generator is off or at the minimum, whichever is nearer."""
    return 0.0 if dial(entry) < p_min_kw / 2 else max(dial(entry), p_min_kw)


def _totals(generators: Sequence[Generator]) -> Iterator[Total]:
    """The hours are those of the generators that have a tank, as if they shared it."""
    if tanked := [each for each in generators if each.fuel_l is not None]:
        fuel_l = sum(each.tank_l for each in tanked)
        burn = sum(each.p_max_kw * each.fuel_l_per_kwh + each.idle_l_per_hour for each in tanked)
        yield Total("fuel_l", fuel_l, "Fuel {:,.0f} l")
        yield Total("fuel_hours", fuel_l / burn, "enough for {:,.1f} h at full output")
        if unlimited_kw := sum(each.p_max_kw for each in generators if each.fuel_l is None):
            yield Total("unlimited_fuel_kw", unlimited_kw, "beside {:,.0f} kW whose fuel has no limit")


GENERATORS = Kind(
    "generator",
    "generators",
    Generator,
    levers=(
        Lever(
            "generator_kw",
            "kW",
            "The set-point. A generator that is its island's slack balances the island instead.",
            low="p_min_kw",
            high="p_max_kw",
            start="initial_kw",
            may_be_zero=True,
            dial=_power_dial,
        ),
        Lever(
            "generator_kvar",
            "kvar",
            "The reactive set-point, above 0 where it supplies.",
            low="q_min_kvar",
            high="q_limit_kvar",
            start="initial_kvar",
        ),
        voltage_lever("voltage_pu", "start_pu", ", or if it has the key `voltage_pu` and a reactive set-point of 0"),
    ),
    readings=(
        Reading(
            "generator_kw",
            "kW",
            "The output, from which it ramps. It differs from the set-point where it balances its island.",
            column="p_kw",
            start="initial_kw",
            feature=Feature("generator_p", "p_max_kw"),
            energy="generators",
            supply="Generators",
        ),
        Reading(
            "generator_kvar",
            "kvar",
            "The reactive output.",
            column="q_kvar",
            feature=Feature("generator_q", "q_limit_kvar", signed=True),
        ),
        Reading("generator_set_point_kw", "kW", "The set-point.", column="set_point_kw", observed=False),
        Reading(
            "fuel_l",
            "l",
            "The fuel that is left at the end of the grid step, if it has a tank.",
            column="fuel_l",
            start="tank_l",
            feature=Feature("generator_fuel", "typical_fuel_l", unbounded=True),
            stock=Sum("fuel_l", "Fuel in tanks", "l"),
        ),
        Reading(
            "fuel_l_per_hour",
            "l/h",
            "The fuel that it burns, whether or not it has a tank.",
            observed=False,
            total=Sum("fuel_l", "Fuel burnt", "l"),
        ),
        Reading("fuel_per_hour", "$/h", "What the fuel that it burns costs.", observed=False, cost="fuel"),
    ),
    out="generators_out",
    totals=_totals,
)
