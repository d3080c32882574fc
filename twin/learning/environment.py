"""The environment. Importing this module registers it with Gymnasium."""

import os
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any, get_args

import gymnasium
import numpy as np

from controller.interface import Controller
from scenarios.devices import LISTED
from scenarios.errors import bad_input, suggest, warn
from scenarios.scenario import Scenario
from scenarios.settings.general import Evaluation
from simulators.grid.power_flow import SOLVERS, power_flow_for
from simulators.signals import Action, Observation
from twin.arguments import check_choice, scenario_of, whole
from twin.cosim.world import Setup
from twin.learning.actions import Actions
from twin.learning.compact_actions import CompactActions
from twin.learning.compact_features import CompactFeatures
from twin.learning.episode import Episode
from twin.learning.features import Features, Vector
from twin.learning.training import FIRST_TRAINING_SEED, dollars_per_reward, loopholes
from twin.plugins.attachment import GivenAttach, attachment_of
from twin.remote.messages import to_json
from twin.result import Result
from twin.results.accounts import accounts

ID = "V2GTwin-v0"
_COSTS = get_args(Evaluation.model_fields["reward_cost"].annotation)


class Environment(gymnasium.Env[Vector, Vector | Action]):
    """A step is a period of the mosaik loop, and an episode is a day. `twin.make_env` explains the arguments."""

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        *,
        cost: str | None = None,
        forecast_periods: int = 4,
        levers: Collection[str] | None = None,
        grid_solver: str | None = None,
        attach: GivenAttach = None,
        compact_actions: bool = False,
        compact_observations: bool = False,
        scaled_reward: bool = False,
        training_seeds: bool = False,
        render_mode: str | None = None,  # Libraries pass it to every environment. Nothing is rendered.
    ) -> None:
        if cost is not None and cost not in _COSTS:
            raise bad_input("", "cost", f"{cost!r} is not a cost", suggest(cost, _COSTS))
        periods = whole("forecast_periods", forecast_periods, 0, cause="is not a number of periods")
        aids = {
            "compact_actions": compact_actions,
            "compact_observations": compact_observations,
            "scaled_reward": scaled_reward,
            "training_seeds": training_seeds,
        }
        for name, given in aids.items():
            if not isinstance(given, bool | np.bool_):
                raise bad_input("", name, f"{given!r} is neither True nor False", "Give one of the two.")
        self._scenario = scenario_of(scenario)
        if grid_solver is not None:
            check_choice("grid_solver", grid_solver, SOLVERS, "grid solver")
            grid_solver = power_flow_for(self._scenario.feeder, grid_solver).name
        self._setup = Setup(grid_solver=grid_solver, attach=attachment_of(attach))
        self._training_seeds = training_seeds
        self._cost = cost or self._scenario.settings.evaluation.reward_cost
        self.dollars_per_reward = dollars_per_reward(self._scenario) if scaled_reward else 1.0
        """A reward times this is minus the period's cost in $."""
        self._features = (CompactFeatures if compact_observations else Features)(self._scenario, periods)
        self._actions = (CompactActions if compact_actions else Actions)(self._scenario, levers)
        if any(aids.values()):  # Programs that were written for the plain environment may treat a warning as an error.
            for loophole in loopholes(self._scenario, self._cost, self._actions.names, training_seeds=training_seeds):
                warn(loophole)
        self.observation_names, self.action_names = self._features.names, self._actions.names
        self.observation_space = gymnasium.spaces.Box(0, 1, (len(self.observation_names),), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.action_names),), np.float32)
        self.result: Result | None = None
        """That of the last finished episode. It outlasts `reset`, which vector environments call unasked."""
        self._episode: Episode | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """Start the day of `seed`, or else of a seed drawn from the environment's own random stream.

        With `training_seeds` the day is always drawn, and `seed` only starts that stream.
        """
        if options:
            raise bad_input("", "options", "reset takes no options", "Give them to twin.make_env.")
        super().reset(seed=seed)
        self.close()
        day = int(self.np_random.integers(2**31)) if seed is None or self._training_seeds else seed
        setup = replace(self._setup, seed=day + FIRST_TRAINING_SEED * bool(self._training_seeds))
        self._episode = Episode(self._scenario, setup)
        self._when_collected = weakref.finalize(self, self._episode.abandon)
        with self._closing_on_error():
            given, self._seen = self._episode.start()
        return self._features.encode(self._seen), {"seed": given, "observation": PortableObservation.of(self._seen)}

    def step(self, action: Vector | Action) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Play one period. Raises `InputError`, which leaves the episode as it was, or `RunFailedError`."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first.")
        decoded = self._actions.decode(action, self._seen, self._scenario)
        with self._closing_on_error():
            steps, after = self._episode.play(decoded)
        info = accounts(self._scenario, steps)
        info["refusals"] = dict(steps[0].orders.refusals)
        reward = -info["cost"][self._cost] / self.dollars_per_reward
        if isinstance(after, Observation):
            self._seen = after
            info["observation"] = PortableObservation.of(self._seen)
            return self._features.encode(self._seen), reward, False, False, info
        # The day's end belongs to the problem, and the agent can see it coming: that is termination, not truncation.
        self.result = after
        self.close()
        return self._features.encode_end(self._seen), reward, True, False, info | {"observation": None}

    def close(self) -> None:
        """End the episode that is under way, if any. `reset` can still start another."""
        episode, self._episode = self._episode, None
        if episode:
            self._when_collected.detach()
            episode.close()

    def as_controller(self, policy: Callable[[Vector], object]) -> Controller:
        """Return a controller that shows `policy` this environment's vectors, and takes what `step` would take."""
        if not callable(policy):
            mend = "Give a function from an observation vector to an action vector."
            raise bad_input("", "policy", f"this {type(policy).__name__} cannot be called", mend)
        return Agent(policy, self._scenario, self._features, self._actions)

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """After Ctrl-C the loop's answer would otherwise be taken for that of the next step."""
        try:
            yield
        except BaseException:
            self.close()
            raise


class Agent(Controller):
    """It keeps the scales that it learnt with, so in another scenario a higher load still looks higher."""

    def __init__(
        self, policy: Callable[[Vector], object], scenario: Scenario, features: Features, actions: Actions
    ) -> None:
        self._policy = policy
        self._scenario = scenario
        self._layout = _layout(scenario)
        self._features = features
        self._actions = actions

    def reset(self, scenario: Scenario, seed: int) -> None:
        if parts := [name for name, part in _layout(scenario).items() if part != self._layout[name]]:
            cause = f"the agent's environment has other {', '.join(parts)}, so its vectors do not fit"
            raise bad_input(scenario.name, "controller", cause, "Use the as_controller of an environment like this.")
        self._scenario = scenario

    def act(self, observation: Observation) -> Action:
        return self._actions.decode(self._policy(self._features.encode(observation)), observation, self._scenario)


class PortableObservation(Observation):
    """Its mappings are plain dicts, as read-only views cannot be pickled, and equal arrays make it equal."""

    @classmethod
    def of(cls, observation: Observation) -> "PortableObservation":
        fields = _with_dicts(observation)
        fields["phase_voltage_pu"] = {bus: dict(phases) for bus, phases in observation.phase_voltage_pu.items()}
        fields["levers"] = replace(observation.levers, **_with_dicts(observation.levers))
        return cls(**fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observation) and to_json(self) == to_json(other)


def _with_dicts(signal: object) -> dict[str, Any]:
    """A view's own `copy` is many times quicker than `dict`."""
    mappings = (MappingProxyType, dict)
    return {name: value.copy() if isinstance(value, mappings) else value for name, value in vars(signal).items()}


def _layout(scenario: Scenario) -> dict[str, object]:
    """Return what the entries of the two vectors stand for."""
    return {
        "buses": list(scenario.feeder.bus_index),
        "lines": scenario.feeder.line_names,
        **{kind.table: scenario.names(kind.name) for kind in LISTED},
        "stations": [(each.name, each.node) for each in scenario.settings.stations],
        "roads": scenario.traffic.network.road_names,
        "routes": [route.roads for route in scenario.traffic.routes],
    }


gymnasium.register(ID, f"{__name__}:{Environment.__name__}")
