"""Prove upper bounds on the min-max cost, and close the gap from both sides.

The states that a policy visits make poor points for a hull: in hundreds of dimensions the next state is never near one
of them, and proven Lipschitz bounds are steep. A tube is one state for each stage that can be reached from the one
before at every vertex, so along it no Lipschitz bound is paid at all. The tube only proposes points. Their values are
proven afterwards, over all vertices.

A state that limits a stage from both sides, as a generator's output does through its ramps, is split into a floor and a
ceiling. A higher floor and a lower ceiling then cost nothing, so one point of a hull covers the whole range between.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from controller.multistage.hull import Hull, LipschitzBounds, with_hull
from controller.multistage.passes import Trainer
from controller.multistage.program import Cuts, Program, SolveError
from controller.multistage.stage import WINDOW, Columns, Stage, Vector, too_long
from controller.multistage.tubes import cheapest_tube, facing

DEFAULT_GAP = 0.001
_THREADS = 2


def relative_gap(lower: float, upper: float) -> float:
    return (upper - lower) / max(abs(upper), abs(lower), 1.0) if math.isfinite(upper) else math.inf


def undominated(vertices: Vector, axis: int) -> Vector:
    """Drop each vertex that another passes on `axis` and equals elsewhere. More on that axis must never cost less."""
    ordered = vertices[np.argsort(-vertices[:, axis], kind="stable")]
    _, first = np.unique(np.delete(ordered, axis, axis=1).round(9) + 0.0, axis=0, return_index=True)
    return ordered[first]


def near_and_far(vertices: Vector, point: Vector) -> list[int]:
    """Return the vertex nearest to `point`, and the one furthest from it."""
    span = np.ptp(vertices, axis=0)
    distance = (((vertices - point) / np.where(span > 0, span, 1)) ** 2).sum(axis=1)
    return list(dict.fromkeys([int(distance.argmin()), int(distance.argmax())]))


class UpperBound:
    """Every value in a hull is the worst over all `vertices` of its stage, so the bound is as sound as the `slopes`.

    The first stage has one vertex, its forecast. The states in `split` limit a stage from both sides.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        vertices: Sequence[Vector],
        slopes: Sequence[LipschitzBounds],
        initial: Vector,
        split: Columns,
    ) -> None:
        self._stages = [_split_stage(stage, split) for stage in stages]
        self._slopes = [_split_slopes(each, split) for each in slopes]
        self.vertices = vertices
        self._split = split
        self._initial = _split_state(initial, split)
        self.window = WINDOW if too_long(len(stages), len(stages[0].cost)) else len(stages)
        """How many stages a tube solves as one."""
        self.value = math.inf
        self.hulls = [Hull.none(len(self._initial))] * (len(stages) - 1) + [_at(self._initial)]
        """By stage: the upper estimate of the cost-to-go after it."""
        self.faced = [[0] for _ in stages]
        """By stage: the vertices that the next tube must be ready for."""

    @property
    def solves_per_sweep(self) -> int:
        return sum(map(len, self.vertices))

    def tube_round(self, cuts: Sequence[Cuts], seconds: float, meanwhile: Callable[[], object]) -> bool:
        """Find a tube while `meanwhile` runs, and prove its cost. Return whether another may do better."""
        listed = zip(self._stages, self._slopes, self.vertices, self.faced, strict=True)
        faces = [facing(stage, slopes, vertices[faced]) for stage, slopes, vertices, faced in listed]
        ends = list(map(_within, cuts, self._slopes))
        try:
            states, planned = cheapest_tube(faces, self._initial, self.window, ends, seconds, meanwhile)
        except SolveError:
            return False  # Some problems have no tube. The hull's own rounds do without.
        starts = [self._initial, *states[:-1]]
        with ThreadPoolExecutor(_THREADS) as pool:
            jobs = [pool.submit(self._values, t, starts[t], _at(states[t])) for t in range(len(states))]
            try:
                costs = [job.result() for job in jobs]
            finally:
                pool.shutdown(cancel_futures=True)
        to_go = np.cumsum([each.max() for each in costs[::-1]])[::-1]
        self.hulls[:-1] = map(Hull.adding, self.hulls[:-1], states, to_go[1:])
        self.value = min(self.value, float(to_go[0]))
        tolerance = 1e-5 * max(abs(sum(planned)), 1) / len(states) ** 0.5
        grown = [self._face_more(t, costs[t] - planned[t], tolerance) for t in range(len(states))]
        return any(grown)

    def hull_round(self, trainer: Trainer) -> float:
        """The paper's iteration: go forward by the hull's worst vertices, then add a point and a cut at each state.

        Return the lower bound.
        """
        states = [self._initial[: len(self._initial) - len(self._split)]]
        for t in range(len(self._stages) - 1):
            point = self._worst(t, states[t])[1] if len(self.hulls[t].values) else trainer.worst[t]
            states.append(trainer.step(t, states[t], point))
        for t in range(len(self._stages) - 1, 0, -1):
            value, point = self._worst(t, states[t])
            self.hulls[t - 1] = self.hulls[t - 1].adding(_split_state(states[t], self._split), value)
            trainer.cut(t, states[t], point)
        self.value = min(self.value, self._worst(0, states[0])[0])
        return trainer.lower_bound()

    def _worst(self, t: int, state: Vector) -> tuple[float, Vector]:
        values = self._values(t, _split_state(state, self._split), self.hulls[t])
        return float(values.max()), self.vertices[t][values.argmax()]

    def _values(self, t: int, state: Vector, hull: Hull) -> Vector:
        stage = self._stages[t]
        program = Program(
            with_hull(stage, hull, self._slopes[t]).fixed(stage.incoming, state), f"the hull of stage {t}"
        )
        values = []
        for vertex in self.vertices[t]:
            program.fix(stage.uncertain, vertex)
            values.append(program.value())
        return np.array(values)

    def _face_more(self, t: int, excess: Vector, tolerance: float) -> bool:
        """Of the vertices that cost more than planned, list the dearest and the one least like it."""
        excess[self.faced[t]] = 0
        if excess.max() <= tolerance:
            return False
        dear = np.flatnonzero(excess > tolerance)
        self.faced[t] += dear[near_and_far(self.vertices[t][dear], self.vertices[t][excess.argmax()])].tolist()
        return True


def _split_stage(stage: Stage, states: Columns) -> Stage:
    """Split each of `states`. It keeps the rows that more of it loosens, and a new last state takes the others."""
    columns, width = stage.incoming[states], len(stage.cost)
    entries = sparse.coo_array(stage.matrix)
    rows, places = entries.coords[0], entries.coords[1].copy()
    tightens = np.isfinite(np.where(entries.data > 0, stage.row_high[rows], stage.row_low[rows]))
    for number, column in enumerate(columns):
        own = places == column
        if stage.cost[column] or np.isfinite(stage.row_high - stage.row_low)[rows[own]].any():
            raise ValueError("only a state that costs nothing and stands in one-sided rows can be split")
        places[own & tightens] = width + number
    longer: dict[str, Any] = {
        name: np.append(each := getattr(stage, name), each[columns]) for name in ("cost", "low", "high", "integer")
    }
    return replace(
        stage,
        matrix=sparse.csr_array((entries.data, (rows, places)), shape=(len(stage.row_low), width + len(columns))),
        incoming=np.append(stage.incoming, width + np.arange(len(columns))),
        outgoing=np.append(stage.outgoing, stage.outgoing[states]),
        **longer,
    )


def _split_slopes(slopes: LipschitzBounds, states: Columns) -> LipschitzBounds:
    up = np.append(slopes.up, slopes.up[states])
    up[states] = 0
    return LipschitzBounds(up, np.append(slopes.down, np.zeros(len(states))))


def _split_state(state: Vector, states: Columns) -> Vector:
    return np.append(state, state[states])


def _within(cuts: Cuts, slopes: LipschitzBounds) -> Cuts:
    """Return the cuts for the split state. Rounding must not let a tube gain without end in a free direction."""
    wider = np.pad(cuts.slopes, [(0, 0), (0, len(slopes.up) - cuts.slopes.shape[1])])
    return Cuts(cuts.intercepts, wider.clip(-slopes.down, slopes.up))


def _at(state: Vector) -> Hull:
    return Hull(state[None, :], np.zeros(1))
