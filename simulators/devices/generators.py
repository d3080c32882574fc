"""Generators, which ramp from their output at the end of the period before, and burn fuel while they run."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices.generators import GENERATORS, Generator
from scenarios.scenario import Scenario
from simulators.devices.device import EMPTY_KW, Devices, Dispatch, Happening, Sources, StepInputs
from simulators.signals import Observation

FUEL_EXHAUSTED = "fuel_exhausted"
_AT_LIMIT_KW = 0.02
"""A slack that is held at a limit ends within the power flow's tolerance of it, on either side."""
_ROUNDING_KW = 1e-6


class Generators(Devices[Generator]):
    kind = GENERATORS

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._before_kw = self.each("initial_kw")
        self._dregs_l = np.zeros(len(self.devices))
        """What was left when the tank last ran dry. It can only run dry again once it has held more."""
        self._ran_dry: Bools = np.zeros(len(self.devices), bool)
        self._l_per_hour = np.zeros(len(self.devices))
        self._hours = scenario.time.grid_step_minutes / 60
        self._hold(self.each("tank_l"))
        self._refuelled_in: int | None = None
        """The last period whose deliveries are in the tanks."""

    def limits(self, step: StepInputs) -> Sources:
        """A generator with a minimum is off while its set-point is 0, once it has ramped down far enough.

        Starting and stopping may jump between 0 and the minimum. An outage stops it at once, whatever its ramp. So does
        a tank that cannot keep it at its minimum for the step.
        """
        if (period := step.conditions.period) != self._refuelled_in:
            self._refuelled_in = period
            if self.scenario.deliveries(period):
                self._hold(self.scenario.refuelled(period, self._fuel_l))
        set_kw, before_kw = step.levers["generator_kw"], self._before_kw
        p_min_kw, p_max_kw, ramp_kw = map(self.each, ("p_min_kw", "p_max_kw", "ramp_kw"))
        stopping = (p_min_kw > 0) & (set_kw == 0)
        stock_kw, out = self._stock_kw, step.outages.generators | self._dry
        may_stop = out | (before_kw <= np.maximum(ramp_kw, p_min_kw) + _AT_LIMIT_KW)
        running = ~(out | (stopping & may_stop))
        lowest_kw = np.maximum(p_min_kw, before_kw - ramp_kw)
        highest_kw = np.minimum(p_max_kw, np.maximum(p_min_kw, np.maximum(before_kw, 0) + ramp_kw))
        high_kw = np.minimum(np.where(stopping, lowest_kw, highest_kw), stock_kw)
        return Sources(
            set_kw=set_kw,
            low_kw=running * np.minimum(lowest_kw, high_kw),
            high_kw=running * high_kw,
            set_kvar=step.levers["generator_kvar"],
            limit_kvar=self.each("q_limit_kvar"),
            running=running,
            may_stop=may_stop,
            forms_grid=self.each("grid_forming") > 0,
            size_kw=p_max_kw,
            voltage_pu=step.levers["voltage_pu"],
            holds_voltage=(self.each("holds_voltage") > 0) & (step.levers["generator_kvar"] == 0),
            stock_kw=stock_kw,
            room_kw=self._room_kw,
        )

    def advance(self, step: StepInputs, dispatch: Dispatch) -> None:
        """One that trips has to ramp up anew, even if it comes back within the period."""
        self._before_kw = dispatch.kw if step.ends_period else np.where(dispatch.tripped, 0.0, self._before_kw)
        idle_l_per_hour = dispatch.running * self.each("idle_l_per_hour")
        self._l_per_hour = idle_l_per_hour + np.maximum(dispatch.kw, 0.0) * self.each("fuel_l_per_kwh")
        if not self._has_tanks:
            return
        had_fuel = self._fuel_l > self._dregs_l
        # The grid keeps within `stock_kw`, so only rounding is cut off.
        self._hold(np.maximum(self._fuel_l - self._hours * self._l_per_hour, 0.0))
        self._ran_dry = had_fuel & (self._dry | dispatch.exhausted)
        self._dregs_l = np.where(self._ran_dry, self._fuel_l, np.fmin(self._dregs_l, self._fuel_l))

    def happenings(self) -> Iterable[Happening]:
        return [
            (FUEL_EXHAUSTED, generator.name, f"its tank is down to {left_l:.1f} l, on which it cannot run")
            for generator, left_l in compress(zip(self.devices, self._fuel_l, strict=True), self._ran_dry)
        ]

    def restore(self, observation: Observation) -> None:
        self._before_kw = np.array(list(observation.generator_kw.values()), float)
        self._hold(np.array([observation.fuel_l.get(each.name, np.nan) for each in self.devices], float))
        self._refuelled_in = observation.period

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        return {
            "generator_kw": dispatch.kw,
            "generator_kvar": dispatch.kvar,
            "generator_set_point_kw": step.levers["generator_kw"],
            "fuel_l": self._fuel_l,
            "fuel_l_per_hour": self._l_per_hour,
            "fuel_per_hour": self.scenario.settings.costs.fuel_per_l * self._l_per_hour,
        }

    def _hold(self, fuel_l: Floats) -> None:
        """Put this much in the tanks, which is NaN without one, and note the limits that follow from it."""
        self._fuel_l, unlimited = fuel_l, np.isnan(fuel_l)
        self._has_tanks = not unlimited.all()
        kw = (fuel_l / self._hours - self.each("idle_l_per_hour")) / self.each("fuel_l_per_kwh")
        self._stock_kw = np.where(np.isnan(kw), np.inf, np.maximum(kw, 0.0))
        self._room_kw = np.where(unlimited, np.inf, 0.0)
        self._dry: Bools = self._stock_kw < np.maximum(self.each("p_min_kw") - _ROUNDING_KW, EMPTY_KW)
