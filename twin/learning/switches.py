"""Turn an agent's scores for the lines into switching that the referee allows."""

from collections.abc import Mapping

from scenarios.scenario import Scenario
from simulators.signals import Observation
from simulators.signals.news import observed_outages

_DECIDED = 0.5
"""A score nearer to 0 than this leaves its line alone, so that small noise uses up no operations."""


def legal_switching(
    scenario: Scenario, observation: Observation, scores: Mapping[str, float]
) -> tuple[list[str], list[str]]:
    """Return the lines to open and to close. A high score asks for a closed line, and a low one for an open line.

    The strongest wishes come first. Closing a loop opens its line of the lowest score, as in a branch exchange, if that
    score is lower. A wish that cannot be met, or for which too few operations are left, is dropped.
    """
    feeder, before = scenario.feeder, observation.closed_lines
    now = scenario.under(observed_outages(scenario, observation))
    workable = {
        name: scores[name]
        for name, switchable in zip(feeder.line_names, now.switchable, strict=True)
        if switchable and name in scores
    }
    closed = set(before)
    for line, score in sorted(workable.items(), key=lambda entry: -abs(entry[1])):
        if abs(score) <= _DECIDED or (score > 0) == (line in closed):
            continue
        after = closed ^ {line}
        if loop := feeder.find_loop((name in after for name in feeder.line_names), now.substations):
            weakest = min((name for name in workable if name in loop), key=workable.__getitem__, default=line)
            if workable[weakest] >= score:
                continue
            after.remove(weakest)
        if len(after ^ before) <= observation.switch_operations_left:
            closed = after
    return sorted(before - closed), sorted(closed - before)
