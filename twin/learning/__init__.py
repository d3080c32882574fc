"""The twin as a Gymnasium environment. docs/guides/gymnasium.md describes it."""

import os
from collections.abc import Collection
from typing import TYPE_CHECKING, Literal, cast

if TYPE_CHECKING:
    from scenarios.scenario import Scenario
    from twin.learning.environment import Environment
    from twin.plugins.attachment import GivenAttach


def make_env(
    scenario: "Scenario | str | os.PathLike[str]",
    *,
    cost: Literal["total", "social", "score"] | None = None,
    forecast_periods: int = 4,
    levers: Collection[str] | None = None,
    grid_solver: Literal["pandapower", "pgm", "opendss"] | None = None,
    attach: "GivenAttach" = None,
    compact_actions: bool = False,
    compact_observations: bool = False,
    scaled_reward: bool = False,
    training_seeds: bool = False,
) -> "Environment":
    """Return a Gymnasium environment in which a step is a period and an episode is a day. Raises `InputError`.

    The reward is minus the period's `cost`, which by default is the scenario's `evaluation.reward_cost`. The agent sees
    forecasts for `forecast_periods` after the present one, and works all levers, or those named in `levers`:
    "switching", and the other fields of `Action`. `grid_solver` and `attach` are as in `twin.run`.

    The last four arguments are for training. With `compact_actions` one entry works a lever of many devices, and with
    `compact_observations` one entry sums up many elements. `scaled_reward` divides the reward by the environment's
    `dollars_per_reward`, while `info` and `result` stay in $. With `training_seeds` every day has a seed that no study
    can have. With any of the four, an `InputWarning` tells of each loophole that the cost or the scenario leaves open.
    """
    try:
        import gymnasium
    except ModuleNotFoundError as error:
        if error.name != "gymnasium":
            raise
        message = "twin.make_env needs Gymnasium. Install the extra: pip install 'v2g-twin[gym]'"
        raise ModuleNotFoundError(message, name=error.name) from None
    from twin.learning.environment import ID

    # Only `make` gives an environment the spec from which checkers and vector environments build more of its kind.
    made = gymnasium.make(
        ID,
        scenario=scenario,
        cost=cost,
        forecast_periods=forecast_periods,
        levers=levers,
        grid_solver=grid_solver,
        attach=attach,
        compact_actions=compact_actions,
        compact_observations=compact_observations,
        scaled_reward=scaled_reward,
        training_seeds=training_seeds,
    )
    return cast("Environment", made.unwrapped)
