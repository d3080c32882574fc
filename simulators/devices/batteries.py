"""Batteries, which can move to any power within a grid step, as far as their state of charge allows."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices.batteries import BATTERIES, Battery
from scenarios.scenario import Scenario
from simulators.devices.device import Devices, Dispatch, Sources, StepInputs
from simulators.signals import Observation


class Batteries(Devices[Battery]):
    kind = BATTERIES

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._stored_kwh = self.each("start_kwh")
        self._hours = scenario.time.grid_step_minutes / 60

    def limits(self, step: StepInputs) -> Sources:
        """The range of power is what can be kept up for the whole step."""
        p_max_kw, running = self.each("p_max_kw"), ~step.outages.out("battery")
        stock_kw = (self._stored_kwh - self.each("min_kwh")) * self.each("discharge_efficiency") / self._hours
        room_kw = (self.each("energy_kwh") - self._stored_kwh) / self.each("charge_efficiency") / self._hours
        return Sources(
            set_kw=step.levers["battery_kw"],
            low_kw=running * -np.minimum(room_kw, p_max_kw),
            high_kw=running * np.minimum(stock_kw, p_max_kw),
            set_kvar=step.levers["battery_kvar"],
            limit_kvar=self.each("q_limit_kvar"),
            running=running,
            forms_grid=self.each("grid_forming") > 0,
            size_kw=p_max_kw,
            voltage_pu=step.levers["battery_voltage_pu"],
            stock_kw=stock_kw,
            room_kw=room_kw,
        )

    def advance(self, step: StepInputs, dispatch: Dispatch) -> None:
        stored_kwh = self._stored_kwh - self._hours * (dispatch.kw + self._loss_kw(dispatch.kw))
        # The grid keeps within `stock_kw` and `room_kw`, so only rounding is cut off.
        self._stored_kwh = stored_kwh.clip(self.each("min_kwh"), self.each("energy_kwh"))

    def restore(self, observation: Observation) -> None:
        self._stored_kwh = np.array([observation.battery_kwh[each.name] for each in self.devices], float).clip(
            self.each("min_kwh"), self.each("energy_kwh")
        )

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        return {
            "battery_kw": dispatch.kw,
            "battery_kvar": dispatch.kvar,
            "battery_kwh": self._stored_kwh,
            "battery_loss_kw": self._loss_kw(dispatch.kw),
        }

    def _loss_kw(self, kw: Floats) -> Floats:
        outward, inward = 1 / self.each("discharge_efficiency") - 1, 1 - self.each("charge_efficiency")
        return np.where(kw > 0, outward * kw, inward * np.abs(kw))
