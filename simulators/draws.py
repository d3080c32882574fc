"""Draw the random events of one seed's day."""

from scenarios.scenario import Scenario
from simulators.streams import Stream, random_stream


def drawn(scenario: Scenario, seed: int) -> Scenario:
    """Return the scenario with the events of that seed, in place of any that were drawn before.

    Each entry has its own stream and always takes two numbers from it. So a study that changes one range or probability
    changes no other draw, and keeps its seeds paired: an early draw stays early.
    """
    if not scenario.random_events:
        return scenario
    draws = []
    for member, event in enumerate(scenario.random_events):
        whether, when = random_stream(seed, Stream.EVENTS, member).random(2)
        period = event.first + int(when * (event.last - event.first + 1))
        draws.append(period if whether < event.probability and period < scenario.time.periods else None)
    return scenario.with_draws(tuple(draws))
