"""The planner's power flow, (14)-(18), as a plant's."""

from collections.abc import Mapping

import numpy as np

from controller.model.stage import StagePlan
from controller.model.sweep import Sweep, Swept
from scenarios.arrays import Bools, Floats
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario
from simulators.grid.power_flow.interface import NO_DETAIL, Detail, Flow, NotConvergedError


class LinearFlow:
    """LinDistFlow. Lines lose what the `plan` assumed; without one, what their lossless flows imply.

    Without margins they lose nothing, as in the paper. Loads follow the voltage only as far as a plan assumed.
    """

    name = "linear"

    def __init__(self, scenario: Scenario) -> None:
        self._feeder = feeder = scenario.feeder
        self.plan: StagePlan | None = None
        self._lossy = scenario.settings.planning.margins
        self._ends = feeder.end_table
        self._impedance = feeder.impedances_pu
        self._charging_kva = feeder.no_load_kva

    def solve(
        self,
        closed: Bools,
        slacks: Mapping[int, float],
        drawn_kw: Floats,
        drawn_kvar: Floats,
        detail: Detail = NO_DETAIL,
    ) -> Flow:
        sweep = Sweep(self._feeder, closed, list(slacks))
        drawn_kva, lost_kva = drawn_kw + 1j * drawn_kvar, self._feeder.shunt_kva(detail.damaged)
        change_kva = None
        if self.plan:
            solved, (reserve_kw, reserve_kvar) = self.plan.solved, np.split(self.plan.reserve, 2)
            lost_kva += solved["extra_kw"] - reserve_kw + 1j * (solved["extra_kvar"] - reserve_kvar)
            if (planned_kva := self.plan.load_change_kva) is not None and detail.load_kva is not None:
                change_kva = np.where(detail.load_kva == 0, 0, planned_kva)
                drawn_kva, lost_kva = drawn_kva + change_kva, lost_kva - planned_kva
        elif self._lossy:
            _, line_kva, squared_pu = _solvable(sweep.solve(slacks, drawn_kva + lost_kva))
            lines = sweep.lines
            mean = squared_pu[self._ends[lines]].mean(axis=1)
            lost = self._impedance[lines] * np.abs(line_kva[lines]) ** 2 / (BASE_KVA * mean)
            np.add.at(lost_kva, self._ends[lines].ravel(), np.repeat(lost + self._charging_kva[lines] * mean, 2) / 2)
        beyond_kva, line_kva, squared_pu = _solvable(sweep.solve(slacks, drawn_kva + lost_kva))
        live = ~np.isnan(squared_pu)
        return Flow(
            vm_pu=np.sqrt(squared_pu),
            va_degree=np.full(len(live), np.nan),
            slack_kva={bus: complex(beyond_kva[bus]) for bus in slacks},
            line_kw=line_kva.real,
            line_kva_at_1_pu=np.abs(line_kva),
            losses_kw=float(lost_kva.real[live].sum()),
            load_change_kva=None if change_kva is None else live * change_kva,
        )


def _solvable(swept: Swept) -> Swept:
    if (swept.squared_pu <= 0).any():
        raise NotConvergedError
    return swept
