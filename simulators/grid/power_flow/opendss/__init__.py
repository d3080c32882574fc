"""The unbalanced power flow, by OpenDSS itself. `flow` and `circuit` run in the engine's own process."""

import weakref
from collections.abc import Mapping

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.feeder import Feeder
from scenarios.phases import Phases
from scenarios.readers.grid.opendss.process import EngineProcess
from simulators.grid.power_flow.interface import NO_DETAIL, Detail, Flow
from simulators.grid.power_flow.opendss.flow import UnbalancedFlow

_served: list[UnbalancedFlow] = []
"""In the engine's process: the flow that it serves at present."""


class OpenDssFlow:
    """A `PowerFlow` that borrows a process when it is first asked, and gives it back when it is no longer used."""

    name = "opendss"

    def __init__(self, feeder: Feeder, phases: Phases) -> None:
        self._feeder, self._phases = feeder, phases
        self._process: EngineProcess | None = None

    def solve(
        self,
        closed: Bools,
        slacks: Mapping[int, float],
        drawn_kw: Floats,
        drawn_kvar: Floats,
        detail: Detail = NO_DETAIL,
    ) -> Flow:
        if self._process is None:
            self._process = EngineProcess.borrow(self._phases.script)
            weakref.finalize(self, self._process.release)
            self._process.call(_begin, self._feeder, self._phases)
        return self._process.call(_solve, closed, dict(slacks), drawn_kw, drawn_kvar, detail)


def _begin(feeder: Feeder, phases: Phases) -> None:
    _served[:] = [UnbalancedFlow(feeder, phases)]


def _solve(closed: Bools, slacks: dict[int, float], drawn_kw: Floats, drawn_kvar: Floats, detail: Detail) -> Flow:
    return _served[0].solve(closed, slacks, np.asarray(drawn_kw + 1j * drawn_kvar, complex), detail)
