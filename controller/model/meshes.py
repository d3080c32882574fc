"""The loops that the network's file has closed. A plan may keep them, and their lines then share the flow.

On a tree the voltage law of LinDistFlow is enough. Around a loop the angles must add up too, which gives parallel
branches their shares as if they were merged into one. A radial feeder gets no row and no column from here.
"""

import math

import networkx as nx
import pyomo.core as pyo

from controller.model.compiler import Model, Relations
from scenarios import loops
from scenarios.equipment import BASE_KVA
from scenarios.errors import bad_input
from scenarios.scenario import Scenario

_ANGLE_UNIT = 100.0
"""`angle` is in radians times this, counted from the bus's angle at no load."""
_WIDEST_RADIANS = 1.0
"""No open line has more than this across it, beyond any phase shift."""
_MOST_PATH_COLUMNS = 100_000


def declare_angles(m: Model, scenario: Scenario) -> None:
    mesh, supplying = sorted(scenario.mesh), set(scenario.feeder.branches((), scenario.substations))
    buses = {bus for branch in mesh for bus in loops.branch_ends(scenario.feeder.ends, branch)}
    m.angle = pyo.Var(sorted(buses), bounds=lambda _, bus: (0, 0) if bus == loops.BULK_GRID else (None, None))
    m.angle_gap = pyo.Var(mesh, bounds=lambda _, branch: (0, 0) if branch in supplying else (None, None))


def angle_constraints(m: Model, scenario: Scenario) -> Relations:
    """The angle falls along a line by x P - r Q, with a gap that is zero unless the line is open."""
    for branch, shift in _shifts(scenario).items():
        start, end = loops.branch_ends(scenario.feeder.ends, branch)
        fall = _ANGLE_UNIT * shift + m.angle_gap[branch]
        if branch >= 0:
            line, widest = scenario.feeder.lines[branch], _ANGLE_UNIT * (_WIDEST_RADIANS + abs(shift))
            kw, kvar = m.forward_kw[branch] - m.backward_kw[branch], m.forward_kvar[branch] - m.backward_kvar[branch]
            fall += _ANGLE_UNIT / BASE_KVA * (line.x_pu * kw - line.r_pu * kvar)
            yield m.angle_gap[branch] <= widest * (1 - m.closed[branch])
            yield m.angle_gap[branch] >= -widest * (1 - m.closed[branch])
        yield m.angle[start] - m.angle[end] == fall


def declare_loops(m: Model, scenario: Scenario) -> None:
    """Add `looped`, which is at most 1 for each loop of the mesh that is closed. Raises `InputError`."""
    chords = loops.chords(scenario.feeder.ends, mesh := sorted(scenario.mesh))
    if len(chords) * len(mesh) > _MOST_PATH_COLUMNS:
        cause = f"its {len(chords):,} closed loops are too many for the planners"
        raise bad_input(scenario.name, "grid.network", cause, "Open some with grid.open_lines.")
    m.looped = pyo.Var(chords, bounds=(0, 1))
    m.around = pyo.Var([(chord, each) for chord in chords for each in mesh if each <= chord], bounds=(-1, 1))


def loop_constraints(m: Model, scenario: Scenario) -> Relations:
    """A chord counts as a loop if a unit can flow over it, and back over closed branches that come before it.

    So no loop is counted twice, and the count can reach the number of independent loops that are closed.
    """
    supplying = set(scenario.feeder.branches((), scenario.substations))
    gained = {(chord, bus): 0 * m.looped[chord] for chord in m.looped for bus in m.angle}
    for (chord, branch), flow in m.around.items():
        start, end = loops.branch_ends(scenario.feeder.ends, branch)
        gained[chord, start] -= flow
        gained[chord, end] += flow
        closed = m.closed[branch] if branch >= 0 else float(branch in supplying)
        yield flow <= closed
        yield flow >= -closed
    yield from (total == 0 for total in gained.values())
    yield from (m.looped[chord] <= m.around[chord, chord] for chord in m.looped)


def _shifts(scenario: Scenario) -> dict[int, float]:
    """Return, by branch, the part of its phase shift that the others around its loops do not cancel."""
    feeder, mesh = scenario.feeder, sorted(scenario.mesh)
    degrees = {~feeder.bus_index[each.bus]: -each.va_degree for each in feeder.substations}
    degrees |= {branch: feeder.lines[branch].shift_degree for branch in mesh if branch >= 0}
    graph, at_no_load = loops.graph_of(feeder.ends, mesh), dict[int, float]()
    for near, far, branch in nx.edge_bfs(graph):
        sign = -1 if near == loops.branch_ends(feeder.ends, branch)[0] else 1
        at_no_load.setdefault(far, at_no_load.setdefault(near, 0.0) + sign * degrees[branch])
    ends = {branch: loops.branch_ends(feeder.ends, branch) for branch in mesh}
    left = {branch: degrees[branch] - at_no_load[start] + at_no_load[end] for branch, (start, end) in ends.items()}
    return {branch: math.radians(math.remainder(shift, 360)) for branch, shift in left.items()}
