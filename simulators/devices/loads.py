"""Loads, which draw the share of their demand that the controller asks for, unless an emergency sheds them."""

from scenarios.arrays import Floats
from scenarios.devices.loads import LOADS, Load
from simulators.devices.device import Demands, Devices, Dispatch, StepInputs


class Loads(Devices[Load]):
    kind = LOADS

    def limits(self, step: StepInputs) -> Demands:
        share = step.levers["load_share"]
        return Demands(step.conditions.load_kw * share, step.conditions.load_kvar * share, self.scenario.priority)

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        """Load that is lost to a collapse, a trip or a stock that runs out was meant to be served: an emergency."""
        costs, load_kw = self.scenario.settings.costs, step.conditions.load_kw
        meant_kw = load_kw * step.levers["load_share"] * dispatch.connected
        planned_kw, emergency_kw = load_kw - meant_kw, meant_kw + dispatch.by_voltage_kw - dispatch.kw
        weighted_kw = self.scenario.priority * (planned_kw + costs.emergency_factor * emergency_kw)
        return {
            "load_kw": load_kw + dispatch.by_voltage_kw,
            "load_kvar": step.conditions.load_kvar,
            "served_kw": dispatch.kw,
            "shed_planned_kw": planned_kw,
            "shed_emergency_kw": emergency_kw,
            "shedding_per_hour": costs.shed_per_kwh * weighted_kw,
        }
