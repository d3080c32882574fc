"""Prove upper bounds on the min-max cost, and close the gap from both sides.

The states that a policy visits make poor points for a hull: in hundreds of dimensions the next state is never near one
of them, and proven Lipschitz bounds are steep. A tube is one state for each stage that can be reached from the one
before at every vertex, so along it no Lipschitz bound is paid at all. The tube only proposes points. Their values are
proven afterwards, over all vertices.

A state that limits a stage from both sides, as a generator's output does through its ramps, is split into a floor and a
ceiling. A higher floor and a lower ceiling then cost nothing, so one point of a hull covers the whole range between.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from controller.multistage.cores import beside, on_all_cores
from controller.multistage.elimination import compacted
from controller.multistage.hull import Hull, LipschitzBounds, with_hull
from controller.multistage.passes import Trainer
from controller.multistage.program import Cuts, Program, SolveError
from controller.multistage.stage import Columns, Stage, Vector
from controller.multistage.tubes import Shares, Tube, TubeFinder, by_last_point, by_running_total, facing, nodes

DEFAULT_GAP = 0.001
_REACH = 5
"""A tube is mended over so many stages on either side of one that costs more than was planned."""
_MENDED_SHARE = 0.9
"""A round mends the stages that have this share of all such cost."""
_FORKED, _WORTH_A_FORK = 9, 0.1
"""A fork spans so many stages, and is tried where those have this share of the gap."""
_MOST_FORKINGS = 4
_MOST_FORKED_COLUMNS = 250_000
"""A larger LP takes many minutes."""


def relative_gap(lower: float, upper: float) -> float:
    return (upper - lower) / max(abs(upper), abs(lower), 1.0) if math.isfinite(upper) else math.inf


def undominated(vertices: Vector, axis: int) -> Vector:
    """Drop each vertex that another passes on `axis` and equals elsewhere. More on that axis must never cost less."""
    ordered = vertices[np.argsort(-vertices[:, axis], kind="stable")]
    _, first = np.unique(np.delete(ordered, axis, axis=1).round(9) + 0.0, axis=0, return_index=True)
    # The solves at the vertices follow this order. They are quickest if the last coordinates change least often.
    return ordered[first][np.lexsort(ordered[first].T)]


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
        window: int | None = None,
    ) -> None:
        self._stages = [_split_stage(compacted(stage), split) for stage in stages]
        self._slopes = [_split_slopes(each, split) for each in slopes]
        self.vertices = vertices
        self._split = split
        self._initial = _split_state(initial, split)
        self.window = window or len(stages)
        """How many stages a tube solves as one."""
        self.value = math.inf
        self.hulls = [Hull.none(len(self._initial))] * (len(stages) - 1) + [_at(self._initial)]
        """By stage: the upper estimate of the cost-to-go after it."""
        self.faced = [[0] for _ in stages]
        """By stage: the vertices that the next tube must be ready for."""
        self._states: list[Vector] = []
        self._proven, self._excess = np.zeros((2, len(stages)))
        """By stage of the best tube: its worst cost, and how much of that the vertices newly faced may save."""
        self._forks: dict[range, float] = {}
        """By span of that tube: its proven cost with forks."""

    @property
    def solves_per_sweep(self) -> int:
        return sum(map(len, self.vertices))

    def tube_round(self, cuts: Sequence[Cuts], seconds: float, meanwhile: Callable[[], object]) -> bool:
        """Find a tube or mend the last while `meanwhile` runs, and prove it. Return whether more may be gained."""
        finder, count = TubeFinder(seconds), len(self._stages)
        if self._states and self.window < count:
            beside(meanwhile, lambda: on_all_cores(partial(self._mend, finder), self._dear_spans()), finder.cancelled)
        else:
            ends, faces = list(map(_within, cuts, self._slopes)), map(self._facing, range(count))
            try:
                find = partial(finder.in_windows, faces, self._initial, self.window, ends)
                tube = beside(meanwhile, find, finder.cancelled)
            except SolveError:
                return False  # Some problems have no tube. The hull's own rounds do without.
            self._proven[:] = self._prove(range(count), self._initial, tube, on_all_cores)
            self._states = tube.states
        self._add_up()
        return bool(self._excess.any())

    def mend_above(self, least_costs: Vector) -> None:
        """Have the next round mend the tube where it costs most above these costs of its stages.

        A window that ended on weak cuts leaves a dear stretch although every vertex was faced.
        """
        above = np.convolve(self._proven - least_costs, np.ones(_REACH) / _REACH)[_REACH // 2 :][: len(least_costs)]
        self._excess[:] = above.clip(0)

    def fork_round(self, least_costs: Vector, axis: int, seconds: float) -> bool:
        """Fork the finished tube where it costs most above the `least_costs` of its stages. Return whether it tried.

        It is forked in two ways: by the last vertex, and by the running total on `axis`.
        """
        if not self._states:
            return False
        above, length = self._proven - least_costs, min(_FORKED, len(self._stages))
        above[[t for span in self._forks for t in span]] = 0
        # The state has to part before the cost arises, so the later stages of a span count most.
        weighed = np.correlate(above, np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1) * 2.0))
        span = range(first := int(weighed.argmax()), first + length)
        if above[span].sum() <= max(_WORTH_A_FORK * (self.value - least_costs.sum()), 0):
            return False
        finder, ways = TubeFinder(seconds), (by_last_point, partial(by_running_total, axis=axis))
        costs = beside(lambda: None, lambda: on_all_cores(partial(self._forked, finder, span), ways), finder.cancelled)
        self._forks[span] = min(costs)
        self._add_up()
        return True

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
        program.skip_scaling()
        program.stay_near()
        values = []
        for vertex in self.vertices[t]:
            program.fix(stage.uncertain, vertex)
            values.append(program.value())
        return np.array(values)

    def _add_up(self) -> None:
        """Enter the tube's states in the hulls. From each, the cheapest way goes on by the tube or by a fork."""
        to_go = np.zeros(len(self._stages) + 1)
        for t in reversed(range(len(self._stages))):
            forked = (cost + to_go[span.stop] for span, cost in self._forks.items() if span.start == t)
            to_go[t] = min([self._proven[t] + to_go[t + 1], *forked])
        self.hulls[:-1] = map(Hull.adding, self.hulls[:-1], self._states, to_go[1:])
        self.value = min(self.value, float(to_go[0]))

    def _facing(self, t: int) -> Stage:
        return facing(self._stages[t], self._slopes[t], self.vertices[t][self.faced[t]])

    def _between(self, finder: TubeFinder, span: range, faces: Sequence[Stage]) -> tuple[Vector, Tube]:
        """Return the state before `span`, and a tube from there to the state after it."""
        start, end = self._states[span.start - 1] if span.start else self._initial, self._states[span[-1]]
        tube = finder.between(faces, start, end if span.stop < len(self._stages) else None)
        tube.states[-1] = end
        return start, tube

    def _forked(self, finder: TubeFinder, span: range, way: Callable[[list[Vector]], list[Shares]]) -> float:
        """Return the proven cost of `span` when it is forked in this way. It too is planned again for more vertices."""
        faced, best = {t: list(self.faced[t]) for t in span}, float(self._proven[span].sum())
        for _ in range(_MOST_FORKINGS):
            points = [self.vertices[t][faced[t]] for t in span]
            by_stage = zip(span, points, way(points), strict=True)
            faces = [facing(self._stages[t], self._slopes[t], own, shares) for t, own, shares in by_stage]
            if sum(len(each.cost) for each in faces) > _MOST_FORKED_COLUMNS:
                break
            try:
                start, tube = self._between(finder, span, faces)
            except SolveError:
                break
            if (tolerance := (best - sum(tube.costs)) / 20) <= _rounding(best):
                break
            hull, count = _at(tube.states[-1]), sum(map(len, faced.values()))
            for t, state in reversed(list(zip(span, [start, *tube.states], strict=False))):
                costs = np.array([self._values(t, node, hull) for node in nodes(state, len(start))])
                hull = Hull(nodes(state, len(start)), costs.max(axis=1))
                excess = (costs - costs[:, faced[t]].max(axis=1, keepdims=True)).max(axis=0)
                faced[t] += [int(excess.argmax())] * bool(excess.max() > tolerance)
            best = min(best, float(hull.values[0]))
            if sum(map(len, faced.values())) == count:
                break
        return best

    def _dear_spans(self) -> list[range]:
        """Return runs of stages around those with most excess. They can be mended side by side."""
        order, free, spans = np.argsort(-self._excess), np.ones(len(self._stages), bool), []
        before = np.cumsum(self._excess[order]) - self._excess[order]
        for t in order[before < _MENDED_SHARE * self._excess.sum()].tolist():
            if free[max(t - 1, 0) : t + 2].all():
                near = range(len(free))[max(t - _REACH, 0) : t + _REACH + 1]
                first = max((each + 1 for each in near if each < t and not free[each]), default=near.start)
                spans.append(
                    range(first, min((each for each in near if each > t and not free[each]), default=near.stop))
                )
                free[spans[-1]] = False
        return spans

    def _mend(self, finder: TubeFinder, span: range) -> None:
        """Find the tube anew between the ends of `span`, and keep it if it is proven cheaper."""
        try:
            start, tube = self._between(finder, span, list(map(self._facing, span)))
        except SolveError:
            self._excess[span] = 0
            return
        if sum(proven := self._prove(span, start, tube, map)) < self._proven[span].sum():
            self._states[span.start : span.stop], self._proven[span] = tube.states, proven

    def _prove(self, span: range, start: Vector, tube: Tube, mapping: Callable[..., Iterable[float]]) -> list[float]:
        """Return the worst cost of each stage of a tube.

        Of the vertices that cost more than it planned, the dearest and the one least like it are faced from now on.
        """
        starts, tolerance = [start, *tube.states], _rounding(sum(tube.costs)) / len(span) ** 0.5

        def worst(t: int) -> float:
            costs = self._values(t, starts[t - span.start], _at(starts[t - span.start + 1]))
            excess = costs - tube.costs[t - span.start]
            excess[self.faced[t]] = 0
            if len(dear := np.flatnonzero(excess > tolerance)):
                self.faced[t] += dear[near_and_far(self.vertices[t][dear], self.vertices[t][excess.argmax()])].tolist()
            self._excess[t] = excess[dear].max(initial=0)
            return float(costs.max())

        return list(mapping(worst, span))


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


def _rounding(cost: float) -> float:
    return 1e-5 * max(abs(cost), 1)


def _at(state: Vector) -> Hull:
    return Hull(state[None, :], np.zeros(1))
