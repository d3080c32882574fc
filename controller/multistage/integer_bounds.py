"""The upper bound (49) where stages have integer decisions.

Vertex enumeration alone proves nothing for a MILP, whose worst case can lie inside the set. With the integer decisions
fixed the cost is convex, so over a region of the set it is greatest at a corner.

The cost-to-go is not convex, so a hull over all visited states would prove nothing. Under a contingency plan, which
settles every later integer decision by the regions into which the uncertainty falls, it is. Each plan has its hull.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.multistage.hull import Hull, LipschitzBounds, with_hull
from controller.multistage.program import Program, SolveError
from controller.multistage.stage import Stage, Vector, relaxed

Point = tuple[float, ...]
Region = frozenset[Point]
"""The convex hull of these corners."""

_MOST_REGIONS = 64


@dataclass(frozen=True)
class Cover:
    """Regions that together cover an uncertainty set, each with the choice that is taken in it."""

    choices: dict[Region, int]
    value: float
    """No point of the set costs more under its region's choice."""
    worst: Vector
    """Of the corners, the one whose best choice costs most."""


def cover(vertices: Vector, costs: Callable[[Point], Vector], tolerance: float) -> Cover:
    """Halve the dearest region until it is within `tolerance` of the worst corner. `costs` is by choice."""
    at = cache(costs)

    def dearest(region: Region) -> Vector:
        return np.array([at(corner) for corner in region]).max(axis=0)  # type: ignore[no-any-return]

    corners: list[Point] = list(map(tuple, vertices.tolist()))
    regions = {frozenset(corners): dearest(frozenset(corners))}
    for _ in range(_MOST_REGIONS):
        region = max(regions, key=lambda each: regions[each].min())
        if regions[region].min() <= max(at(corner).min() for corner in corners) + tolerance:
            break
        # Part two corners that want different choices. Any mix of both is a mix of their middle and one of them.
        one = max(sorted(region), key=lambda corner: at(corner)[regions[region].argmin()])
        other = max(sorted(region), key=lambda corner: at(corner)[at(one).argmin()])
        corners.append(tuple((a + b) / 2 for a, b in zip(one, other, strict=True)))
        del regions[region]
        for half in (region - {end} | {corners[-1]} for end in (one, other)):
            regions[half] = dearest(half)
    return Cover(
        choices={region: int(each.argmin()) for region, each in regions.items()},
        value=max(float(each.min()) for each in regions.values()),
        worst=np.array(max(corners, key=lambda corner: at(corner).min())),
    )


class _Choice(NamedTuple):
    integers: Point
    then: "_Plan"


@dataclass(eq=False)
class _Plan:
    choices: dict[Region, _Choice]
    costs: dict[Point, float] = field(default_factory=dict)
    """By state: no less than the plan's worst case from there."""
    program: Program | None = None
    """The stage before, with this plan's hull as its cost-to-go."""


@dataclass
class _Known:
    """What is known of one stage from one value of the state's integer part."""

    decisions: dict[Point, Point] = field(default_factory=dict)
    """Integer decisions that were tried, each with the integer part of the state that it leaves."""
    plans: list[_Plan] = field(default_factory=list)
    costs: dict[Point, float] = field(default_factory=dict)
    """By state: the least over the plans."""


class Contingencies:
    """The upper bound from all contingency plans found so far. It is proven if the Lipschitz bounds in `slopes` are.

    By stage, direction and entry, those give the most that the cost-to-go can grow for each unit by which the entry is
    higher, or lower, while the integer decisions stay as they are.
    """

    def __init__(self, stages: Sequence[Stage], vertices: Sequence[Vector], slopes: Vector) -> None:
        self.slopes = slopes
        self._stages = stages
        self._vertices = vertices
        self._whole = stages[0].integer[stages[0].outgoing]
        self._known: dict[tuple[int, Point], _Known] = defaultdict(_Known)
        self._end = _Plan({})

    def worst(self, number: int, state: Vector, slack: float) -> Vector:
        """(46): return the point of the stage's set at which the bound is highest."""
        choices = self._choices(number, state)
        return self._cover(number, state, choices, slack).worst if choices else self._vertices[number][0]

    def at(self, number: int, state: Vector) -> float:
        """Return the bound on a stage and all after it, from a state that was given to `learn`."""
        return self._from(number, state).costs.get(tuple(state), np.inf)

    def learn(self, number: int, state: Vector, values: Vector, slack: float, tolerance: float) -> bool:
        """Bound the stage from `state`, where `values` is a good decision. Return whether anything was gained.

        A cover may be `slack` above its worst corner, and a gain below `tolerance` counts as none.
        """
        stage, known, key = self._stages[number], self._from(number, state), tuple(state)
        before, tried = self.at(number, state), len(known.decisions)
        known.decisions[tuple(values[stage.integer].round())] = tuple(values[stage.outgoing][self._whole].round())
        known.costs.setdefault(key, np.inf)
        for plan in known.plans:
            self._assess(number, plan, state)
        if choices := self._choices(number, state):
            found = self._cover(number, state, choices, slack)
            if found.value < known.costs[key] - tolerance:
                known.plans.append(_Plan({region: choices[each] for region, each in found.choices.items()}))
                for visited in known.costs:
                    self._assess(number, known.plans[-1], np.array(visited))
        # A plan that is best nowhere is offered no more. Plans that lead to it keep it, and stay valid.
        known.plans = [
            plan for plan in known.plans if any(cost <= known.costs[each] for each, cost in plan.costs.items())
        ]
        return known.costs[key] < before - tolerance or len(known.decisions) > tried

    def _from(self, number: int, state: Vector) -> _Known:
        return self._known[number, tuple(state[self._whole])]

    def _choices(self, number: int, state: Vector) -> list[_Choice]:
        last = number == len(self._stages) - 1
        return [
            _Choice(integers, plan)
            for integers, left in self._from(number, state).decisions.items()
            for plan in ([self._end] if last else self._known[number + 1, left].plans)
        ]

    def _cover(self, number: int, state: Vector, choices: list[_Choice], slack: float) -> Cover:
        def costs(point: Point) -> Vector:
            return np.array([self._cost(number, state, point, choice) for choice in choices])

        return cover(self._vertices[number], costs, slack)

    def _assess(self, number: int, plan: _Plan, state: Vector) -> None:
        corners = {(corner, choice) for region, choice in plan.choices.items() for corner in region}
        ordered = sorted(corners, key=lambda each: (each[1].integers, each[0]))
        cost, key = max(self._cost(number, state, *each) for each in ordered), tuple(state)
        if cost < plan.costs.get(key, np.inf):
            plan.costs[key], plan.program = cost, None
            best = self._from(number, state).costs
            best[key] = min(best[key], cost)

    def _cost(self, number: int, state: Vector, point: Point, choice: _Choice) -> float:
        stage, then = self._stages[number], choice.then
        if then.program is None:
            then.program = Program(self._with_hull(number, then), f"the upper bound of stage {number}")
        then.program.fix(np.flatnonzero(stage.integer), choice.integers)
        then.program.fix(stage.incoming, state)
        then.program.fix(stage.uncertain, point)
        try:
            return then.program.solve().value
        except SolveError:
            # These integer decisions do not serve here. Infinity is a true upper bound whatever the cause.
            then.program = None
            return np.inf

    def _with_hull(self, number: int, plan: _Plan) -> Stage:
        """Return the stage with the plan's hull as its cost-to-go. The plan settles the integer part of the state."""
        stage, free = self._stages[number], ~self._whole
        if plan is self._end:
            return relaxed(stage)
        hull = Hull(np.array(list(plan.costs))[:, free], np.array(list(plan.costs.values())))
        slopes = LipschitzBounds(*self.slopes[number][:, free])
        return with_hull(replace(stage, outgoing=stage.outgoing[free]), hull, slopes)
