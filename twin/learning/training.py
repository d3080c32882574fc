"""What keeps the figures of a training honest: the scale of its rewards, its own seeds, and warnings of loopholes."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.errors import bad_input
from scenarios.scenario import Scenario

FIRST_TRAINING_SEED = 2 * 10**15
"""It is beyond the seeds that a study accepts, and short of those of roll-outs."""


def dollars_per_reward(scenario: Scenario) -> float:
    """Return what it costs to shed all the forecast load by plan, in the mean period. Raises `InputError`."""
    load_kw = np.array([max(load.load_kw, 0) for load in scenario.loads.values()])
    weighted_kw = float((scenario.load_profiles.by_bus.mean(axis=0) * load_kw) @ scenario.priority)
    if (dollars := scenario.settings.costs.shed_per_kwh * weighted_kw * scenario.time.period_hours) > 0:
        return dollars
    cause = "shedding all the load costs nothing in this scenario, so there is no scale"
    raise bad_input(scenario.name, "scaled_reward", cause, "Leave it out, or give the loads a priority and a price.")


def loopholes(scenario: Scenario, cost: str, action_names: Sequence[str], *, training_seeds: bool) -> Iterator[str]:
    """Yield each way in which an agent's figures could look better here than the agent is."""
    sets_prices = any(name.startswith("price_per_kwh[") for name in action_names)
    if cost != "score":
        pay = {"total": ", and gains by paying drivers more", "social": ", and pays drivers for free"}[cost]
        yield (
            f"under the cost '{cost}' an agent breaks limits for free{pay if sets_prices else ''}. "
            "Set format=2 in the scenario, and choose the cost 'score'."
        )
    elif sets_prices and not scenario.settings.costs.compensation_weight:
        yield (
            "costs.compensation_weight is 0, so an agent pays drivers any price for free. "
            "Set format=2 in the scenario, or that key to 1."
        )
    if training_seeds and (scenario.renewable_history or scenario.traffic_history):
        yield (
            "every seed takes its weather from the same days of uncertainty.history, so a study of this scenario "
            "meets weather that the agent was trained on. Study it with a history of other days."
        )
