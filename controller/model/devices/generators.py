"""Generators: equations (2) and (3), and their fuel. Which of them run is part of a `Configuration`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations, When, binaries, bounded, variables
from controller.model.devices.device import DeviceModel, Injections
from controller.model.parts import NEGLIGIBLE, Solved, State, StateKind
from controller.multistage.stage import Stage
from scenarios.arrays import Bools, Floats
from scenarios.devices.generators import GENERATORS, Generator
from scenarios.scenario import Scenario
from simulators.signals import Observation

_ABSORBED_SHARE = 0.95
"""What a plan may use of the power to absorb kvar, where cables or capacitors feed them in. Shedding cannot help a
generator that is past that limit, as it can at the other."""
_KEPT_SHARE, _LEAST_KEPT_PERIODS = 0.02, 0.001
_RAMP_PIECES = 6
_DRY_FACTOR = 2.0
"""Fuel that is not there costs this multiple of any other slack, so a plan would rather break a ramp."""


def burn_l(scenario: Scenario, generator: Generator, kw: Expression, running: Expression = 1) -> Expression:
    """Return the fuel that a period takes."""
    return scenario.time.period_hours * (generator.fuel_l_per_kwh * kw + generator.idle_l_per_hour * running)


def kept_l(scenario: Scenario, generator: Generator) -> float:
    """Return the fuel that no plan touches, since a generator with an empty tank stops and can lead no island.

    As a margin it is a period at full output, but no more than a small share of the tank. Else it is next to nothing.
    """
    full_l = burn_l(scenario, generator, generator.p_max_kw, 0)
    wanted_l = _KEPT_SHARE * generator.tank_l * scenario.settings.planning.margins
    return float(np.clip(wanted_l, _LEAST_KEPT_PERIODS * full_l, full_l))


def can_run(scenario: Scenario, generator: Generator, fuel_l: float) -> bool:
    """Return whether this much fuel lasts for a period at the least output."""
    least_kw = max(generator.p_min_kw, _LEAST_KEPT_PERIODS * generator.p_max_kw / 2)
    return not fuel_l < burn_l(scenario, generator, least_kw)


def most_fuel_l(scenario: Scenario) -> Floats:
    """Return, by period and generator, what its tank would hold if it burnt nothing. It is NaN without a tank."""
    held = [np.array([each.tank_l for each in scenario.settings.generators])]
    for period in range(scenario.time.periods):
        held.append(scenario.refuelled(period, held[-1]))
    return np.array(held[1:])


def _ramp_periods(generator: Generator) -> int:
    """Return for how many periods after one at full output it must still give power."""
    return math.ceil(generator.p_max_kw / generator.ramp_kw - 1e-9) - 1


class Generators(DeviceModel[Generator]):
    kind = GENERATORS
    powers = ("generator_kw", "generator_kvar")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._range_kw = self.each("p_min_kw"), self.each("p_max_kw")
        self._range_kvar = self.each("q_min_kvar"), self.each("q_limit_kvar")
        self._tanks = [g for g, each in enumerate(self.devices) if each.fuel_l is not None]
        self._kept_l = np.array([kept_l(scenario, self.devices[g]) for g in self._tanks])

    def declare(self, m: Model) -> None:
        count, ranges = len(self.devices), [(0, each.p_max_kw) for each in self.devices]
        m.running, m.was_running = binaries(count), binaries(count)
        m.previous_kw, m.generator_kw = bounded(ranges), bounded(ranges)
        m.generator_kvar, m.overrun_kw = variables(count, None), variables(count)
        m.fuel_l, m.next_fuel_l, m.dry_kw = (variables(len(self._tanks)) for _ in range(3))
        m.delivered_l, m.excused_l = (variables(len(self._tanks), 0, 0) for _ in range(2))

    def constraints(self, m: Model) -> Relations:
        yield from self._output_range(m)
        yield from self._ramp(m)
        yield from self._fuel(m)
        yield from self._fuel_to_ramp_down(m)

    def switching_constraints(self, m: Model) -> Relations:
        """A generator runs only on a live bus. One without a minimum runs if it can, unless it idles its tank dry."""
        for g, generator in enumerate(self.devices):
            energised = m.energised[self.buses[g]]
            yield When(partial(self._is_out, g, True), m.running[g] <= 0)
            yield When(in_service := partial(self._is_out, g, False), m.running[g] <= energised)
            runs_dry = generator.fuel_l is not None and (generator.idle_l_per_hour or not generator.fuel_l)
            if not (generator.p_min_kw or runs_dry):
                yield When(in_service, m.running[g] >= (1 if generator.grid_forming else energised))

    def injections(self, m: Model) -> Injections:
        return zip(m.generator_kw.values(), m.generator_kvar.values(), strict=True)

    def most_kva(self) -> Iterable[float]:
        return [math.hypot(each.p_max_kw, each.q_limit_kvar) for each in self.devices]

    def cost_per_hour(self, m: Model) -> Expression:
        price = self.scenario.settings.costs.fuel_per_l / self.scenario.time.period_hours
        return price and price * sum(self._burn_l(m, g) for g in m.running)

    def dearest_per_kwh(self) -> float:
        return float(self.scenario.settings.costs.fuel_per_l * self.each("fuel_l_per_kwh").max(initial=0))

    def slacks(self) -> Mapping[str, Sequence[str]]:
        return {
            "overrun_kw": [f"the ramp or minimum of generator {name}" for name in self.names],
            "dry_kw": [f"enough fuel for generator {self.names[g]}" for g in self._tanks],
        }

    def states(self) -> list[State]:
        output = State(
            kind=StateKind.RAMP,
            incoming="previous_kw",
            outgoing="generator_kw",
            names=[f"generator {name}" for name in self.names],
            start=self.each("initial_kw"),
            measure=lambda seen: np.clip([seen.generator_kw[name] for name in self.names], 0, self._range_kw[1]),
            # A generator that starts a kW higher can follow the same plan by overrunning its ramp once. One that starts
            # a kW lower can stay that much lower to the end, with slacks for its bus's balance and for its minimum.
            lipschitz=lambda slack, periods_left: (slack, 2 * slack * periods_left),
        )
        fuel = State(
            kind=StateKind.STOCK,
            incoming="fuel_l",
            outgoing="next_fuel_l",
            names=[f"fuel {self.names[g]}" for g in self._tanks],
            unit="l",
            span=(0.0, self._usable_l(most_fuel_l(self.scenario).max(axis=0)[self._tanks])),
            start=self._usable_l(self.scenario.refuelled(0, self.each("tank_l"))[self._tanks]),
            measure=self._measured_l,
            # More fuel need not be burnt, and a litre less is taken from the slack.
            lipschitz=lambda slack, _: (0, [slack / self._dry_l(g) for g in self._tanks]),
        )
        return [output, fuel]

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        """The state that a period leaves includes what is delivered as the next begins."""
        stage = super().in_period(stage, columns, scenario, period)
        for delivery in sorted(scenario.deliveries(period + 1), key=lambda each: each.litres is not None):
            tank = self._tanks.index(delivery.index)
            delivered, full_l = columns["delivered_l"][[tank]], self._usable_l(self.each("tank_l")[self._tanks])[tank]
            stage = stage.fixed(
                delivered, stage.low[delivered] + (full_l if delivery.litres is None else delivery.litres)
            )
            left = columns["next_fuel_l"][tank]
            stage.high[left] = full_l if delivery.litres is None else stage.high[left] + delivery.litres
        excused = [self._spared_a_ramp(scenario, g, period) for g in self._tanks]
        high = stage.high.copy()
        high[columns["excused_l"][excused]] = np.inf
        return replace(stage, high=high)

    def with_outages(self, stage: Stage, columns: ColumnsByName, out: Bools) -> Stage:
        """The configuration stops the generator, and it keeps no ramp. Only the ramp's rows read the output before."""
        kept = stage.matrix[:, columns["previous_kw"][out]].count_nonzero(axis=1) == 0
        return replace(stage, matrix=stage.matrix[kept], row_low=stage.row_low[kept], row_high=stage.row_high[kept])

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        kvar = solved["generator_kvar"].clip(*self._range_kvar)
        # At exactly 0 a generator that can hold a voltage would do so, and leave the plan.
        kvar[(kvar == 0) & (self.each("holds_voltage") > 0)] = NEGLIGIBLE
        return {
            "generator_kw": np.where(solved["running"] > 0.5, solved["generator_kw"].clip(*self._range_kw), 0.0),
            "generator_kvar": kvar,
            "voltage_pu": solved["bus_voltage_pu"][self.buses],
        }

    def plan(self, solved: Solved) -> Mapping[str, float]:
        return {"generators_kw": solved["generator_kw"].sum()}

    def _is_out(self, g: int, out: bool, scenario: Scenario) -> bool:
        return bool(self.out(scenario)[g] == out)

    def _output_range(self, m: Model) -> Relations:
        """(2): a running generator stays within its active and reactive range; one that is off gives nothing."""
        feeder = self.scenario.feeder
        charging = any(line.b_pu > 0 for line in feeder.lines) or any(bus.shunt_kvar < 0 for bus in feeder.buses)
        share = _ABSORBED_SHARE if charging and self.scenario.settings.planning.margins else 1
        for g, generator in enumerate(self.devices):
            yield m.generator_kw[g] <= generator.p_max_kw * m.running[g]
            yield m.generator_kvar[g] <= generator.q_limit_kvar * m.running[g]
            yield m.generator_kvar[g] >= -share * generator.q_limit_kvar * m.running[g]
            if generator.p_min_kw:
                yield m.generator_kw[g] + m.overrun_kw[g] >= generator.p_min_kw * m.running[g]

    def _ramp(self, m: Model) -> Relations:
        """(3): ramp limits. Starting and stopping may jump the minimum, and a follower trips when its bus goes dark."""
        for g, generator in enumerate(self.devices):
            ramp_kw, jump_kw = generator.ramp_kw, max(0.0, generator.p_min_kw - generator.ramp_kw)
            rise = m.generator_kw[g] - m.previous_kw[g]
            dark = 0 if generator.grid_forming else 1 - m.energised[self.buses[g]]
            yield rise <= ramp_kw + jump_kw * (1 - m.was_running[g])
            yield -rise <= ramp_kw + jump_kw * (1 - m.running[g]) + generator.p_max_kw * dark + m.overrun_kw[g]

    def _fuel(self, m: Model) -> Relations:
        """A period burns no more than the tank holds. `fuel_l` leaves out what is kept."""
        for tank, g in enumerate(self._tanks):
            left_l = m.fuel_l[tank] - self._burn_l(m, g) + self._dry_l(g) * m.dry_kw[tank]
            yield m.next_fuel_l[tank] <= left_l + m.delivered_l[tank]
            yield left_l >= 0

    def _fuel_to_ramp_down(self, m: Model) -> Relations:
        """The later periods imply that a generator keeps the fuel to come down, but cuts are slow to learn it."""
        for tank, g in enumerate(self._tanks):
            generator = self.devices[g]
            above_kw = m.generator_kw[g] - max(0.0, generator.p_min_kw - generator.ramp_kw)
            left_l = m.next_fuel_l[tank] + m.excused_l[tank] + self._dry_l(g) * m.dry_kw[tank]
            steps = np.linspace(0, _ramp_periods(generator), _RAMP_PIECES + 1).round()
            for n in np.unique(steps)[1:].tolist():
                yield left_l >= n * burn_l(self.scenario, generator, above_kw - generator.ramp_kw * (n + 1) / 2, 0)

    def _spared_a_ramp(self, scenario: Scenario, g: int, period: int) -> bool:
        """Return whether the run ends, or an event may feed or stop the generator, before it could be down."""
        last = period + _ramp_periods(self.devices[g])
        return last >= scenario.time.periods or any(period < each.period <= last for each in scenario.events)

    def _burn_l(self, m: Model, g: int) -> Expression:
        return burn_l(self.scenario, self.devices[g], m.generator_kw[g], m.running[g])

    def _dry_l(self, g: int) -> float:
        """Return the fuel that a unit of `dry_kw` stands for."""
        return float(burn_l(self.scenario, self.devices[g], 1 / _DRY_FACTOR, 0))

    def _measured_l(self, observation: Observation) -> Floats:
        return self._usable_l(np.array([observation.fuel_l[self.names[g]] for g in self._tanks]))

    def _usable_l(self, fuel_l: Floats) -> Floats:
        return np.asarray(fuel_l - self._kept_l).clip(0)
