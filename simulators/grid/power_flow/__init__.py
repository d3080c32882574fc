"""Choose a power flow by name. Only the library that is chosen gets imported."""

from scenarios.equipment import SWITCH_PU
from scenarios.errors import bad_input, suggest, warn
from scenarios.feeder import Feeder
from simulators.grid.power_flow.ac import AcFlow
from simulators.grid.power_flow.interface import PowerFlow

REFERENCE = "pandapower"
FASTEST, UNBALANCED = "pgm", "opendss"
BALANCED = (REFERENCE, FASTEST)
SOLVERS = (*BALANCED, UNBALANCED)


def power_flow_for(feeder: Feeder, solver: str | PowerFlow | None = None, usual: str = REFERENCE) -> PowerFlow:
    """Return the flow that `solver` names, or `solver` itself if it is one. Its `name` tells which is really used.

    Without a `solver` it is OpenDSS for an unbalanced feeder, and the `usual` one for any other.
    """
    if solver is None:
        solver = UNBALANCED if feeder.phases else usual
    if not isinstance(solver, str) and hasattr(solver, "solve"):
        return solver
    if solver not in SOLVERS:
        raise bad_input("", "grid_solver", f"there is no grid solver {solver!r}", suggest(solver, SOLVERS))
    if solver == UNBALANCED:
        if not feeder.phases:
            cause = "opendss solves only a network that is given as a .dss file"
            raise bad_input("", "grid_solver", cause, f"Choose {' or '.join(BALANCED)}, or leave the choice out.")
        from simulators.grid.power_flow.opendss import OpenDssFlow

        return OpenDssFlow(feeder, feeder.phases)
    if solver == FASTEST:
        if not (obstacle := _beyond_pgm(feeder)):
            from simulators.grid.power_flow.pgm import PgmModel

            return AcFlow(feeder, FASTEST, PgmModel)
        warn(f"pgm cannot be relied on with {obstacle}, so pandapower solves this grid.")
    from simulators.grid.power_flow.pandapower import PandapowerModel

    return AcFlow(feeder, REFERENCE, PandapowerModel)


def _beyond_pgm(feeder: Feeder) -> str | None:
    """Around a loop, admittances of both signs can cancel at a node. power-grid-model cannot pivot past one."""
    for index, line in enumerate(feeder.lines):
        if min(line.r_pu, line.x_pu) <= -SWITCH_PU:
            start, end = feeder.ends[index]
            parts = feeder.islands(other != index for other in range(len(feeder.lines)))
            if any(start in part and end in part for part in parts):
                return f"the negative impedance of line {feeder.line_names[index]}, which lies on a loop"
    return None
