"""Batteries: a range of power, and a state of charge that one period hands on to the next."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.model.compiler import ColumnsByName, Model, Relations, bounded, variables
from controller.model.devices.device import DeviceModel, Injections
from controller.model.parts import Solved, State, StateKind
from controller.multistage.stage import Stage
from scenarios.arrays import Floats
from scenarios.devices.batteries import BATTERIES, Battery


class Batteries(DeviceModel[Battery]):
    kind = BATTERIES
    powers = ("discharge_kw", "charge_kw", "battery_kvar")

    def declare(self, m: Model) -> None:
        count, ranges = len(self.devices), [(each.min_kwh, each.energy_kwh) for each in self.devices]
        m.discharge_kw, m.charge_kw, m.battery_kvar = variables(count), variables(count), variables(count, None)
        m.stored_kwh, m.next_stored_kwh = bounded(ranges), bounded(ranges)
        m.spilled_kw = variables(count)

    def constraints(self, m: Model) -> Relations:
        hours = self.scenario.time.period_hours
        for b, battery in enumerate(self.devices):
            live = m.energised[self.buses[b]]
            yield m.discharge_kw[b] + m.charge_kw[b] <= battery.p_max_kw * live
            yield m.battery_kvar[b] <= battery.q_limit_kvar * live
            yield m.battery_kvar[b] >= -battery.q_limit_kvar * live
            stored_kw = battery.charge_efficiency * m.charge_kw[b] - m.discharge_kw[b] / battery.discharge_efficiency
            yield m.next_stored_kwh[b] == m.stored_kwh[b] + hours * (stored_kw - m.spilled_kw[b])

    def injections(self, m: Model) -> Injections:
        return [(m.discharge_kw[b] - m.charge_kw[b], m.battery_kvar[b]) for b in m.battery_kvar]

    def most_kva(self) -> Iterable[float]:
        return [math.hypot(each.p_max_kw, each.q_limit_kvar) for each in self.devices]

    def slacks(self) -> Mapping[str, Sequence[str]]:
        return {"spilled_kw": [f"the capacity of battery {name}" for name in self.names]}

    def states(self) -> list[State]:
        hours, range_kwh = self.scenario.time.period_hours, (self.each("min_kwh"), self.each("energy_kwh"))
        stored = State(
            kind=StateKind.STOCK,
            incoming="stored_kwh",
            outgoing="next_stored_kwh",
            names=[f"battery {name}" for name in self.names],
            unit="kWh",
            span=range_kwh,
            start=self.each("start_kwh"),
            measure=lambda seen: np.clip([seen.battery_kwh[name] for name in self.names], *range_kwh),
            # A kWh more is spilled at once. With a kWh less the same plan goes on until the battery is empty, and then
            # takes what it cannot discharge from the slack of its bus. Twice that also covers the kWh's worth after a
            # return of the substation.
            lipschitz=lambda slack, _: (slack / hours, 2 * slack / hours),
        )
        return [stored]

    def tidied(self, stage: Stage, columns: ColumnsByName, tie_break: float) -> Stage:
        """Prefer to leave a battery alone."""
        cost = stage.cost.copy()
        cost[np.append(columns["discharge_kw"], columns["charge_kw"])] += tie_break
        return replace(stage, cost=cost)

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        p_max_kw, limit_kvar = self.each("p_max_kw"), self.each("q_limit_kvar")
        return {
            "battery_kw": (solved["discharge_kw"] - solved["charge_kw"]).clip(-p_max_kw, p_max_kw),
            "battery_kvar": solved["battery_kvar"].clip(-limit_kvar, limit_kvar),
            "battery_voltage_pu": solved["bus_voltage_pu"][self.buses],
        }

    def plan(self, solved: Solved) -> Mapping[str, float]:
        return {"batteries_kw": (solved["discharge_kw"] - solved["charge_kw"]).sum()}
