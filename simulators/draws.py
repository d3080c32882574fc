"""Draw the storm's damage and the random events of one seed's day."""

import numpy as np

from scenarios.events import BEFOREHAND, Change
from scenarios.restoration import StormChances
from scenarios.scenario import Scenario
from simulators.streams import Stream, random_stream


def drawn(scenario: Scenario, seed: int) -> Scenario:
    """Return the scenario with the events of that seed, in place of any that were drawn before.

    Each entry has its own stream and always takes two numbers from it. So a study that changes one range or probability
    changes no other draw, and keeps its seeds paired: an early draw stays early.
    """
    if not (scenario.random_events or scenario.storm):
        return scenario
    draws = []
    for member, event in enumerate(scenario.random_events):
        whether, when = random_stream(seed, Stream.EVENTS, member).random(2)
        period = event.first + int(when * (event.last - event.first + 1))
        draws.append(period if whether < event.probability and period < scenario.time.periods else None)
    return scenario.with_draws(tuple(draws), _damage(scenario, scenario.storm, seed) if scenario.storm else None)


def _damage(scenario: Scenario, chances: StormChances, seed: int) -> tuple[Change, ...]:
    """Each line and road takes one number, whatever its chance. So a stronger storm only adds to a seed's damage."""
    ends = [frozenset((road.from_node, road.to_node)) for road in scenario.traffic.network.roads]
    streets = {street: number for number, street in enumerate(dict.fromkeys(ends))}
    by_line = random_stream(seed, Stream.STORM, 0).random(len(chances.lines))
    by_road = random_stream(seed, Stream.STORM, 1).random(len(streets))[[streets[each] for each in ends]]
    hit = {"line": (by_line < chances.lines) & ~scenario.damaged, "road": by_road < chances.roads}
    notice = BEFOREHAND if scenario.storm_is_announced else 0
    return tuple(
        Change(0, element, index, 0.0, notice) for element, own in hit.items() for index in np.flatnonzero(own).tolist()
    )
