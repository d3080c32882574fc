"""Find linear rules window by window, since one LP for a long horizon grows far faster than the horizon."""

from collections.abc import Callable

import numpy as np

from controller.multistage.counterpart import Counterpart, RobustProblem
from controller.multistage.program import SolveError
from controller.multistage.rules import Rule, excess, limits, total_cost
from controller.multistage.stage import Vector

_TOLERANCE = 1e-6


def find_rules(
    problem: RobustProblem, initial: Vector, length: int, done: Callable[[int], object] = lambda _: None
) -> tuple[list[Rule], Vector]:
    """Return each stage's rule, and the slopes of the later cost in the state that it leaves.

    The last quarter of a window only prepares for what follows, and is solved again with the next.
    """
    stages, rules, slopes = problem.stages, list[Rule](), np.zeros((len(problem.stages), len(initial)))
    while (first := len(rules)) < len(stages):
        window = range(len(stages))[first : first + length]
        start = rules[-1].of(stages[first - 1].outgoing) if rules else Rule(initial, {})
        spent = total_cost(stages[:first], rules)
        try:
            found, own = Counterpart(problem, window, start, spent, elastic=False).solve()
        except SolveError:
            found, own = Counterpart(problem, window, start, spent, elastic=True).solve()
        slopes[window[:-1]] = own
        rules += found if window.stop == len(stages) else found[: max(1, 3 * length // 4)]
        done(len(rules))
    return rules, slopes


def first_breach(problem: RobustProblem, rules: list[Rule]) -> int | None:
    """Return the first stage whose rule passes a limit at any vertex. It uses none of the LP's own reasoning."""
    for number, (stage, rule) in enumerate(zip(problem.stages, rules, strict=True)):
        size = 1 + abs(limits(stage)[0]) @ np.abs(rule.constant)
        if (excess(stage, rule, problem.groups) > _TOLERANCE * size).any():
            return number
    return None


def worst_cost(problem: RobustProblem, rules: list[Rule]) -> float:
    return float(total_cost(problem.stages, rules).most(np.eye(1), problem.groups)[0])
