"""A trained agent as a controller."""

from collections.abc import Callable

from controller.interface import Controller
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation
from twin.learning.actions import Actions
from twin.learning.features import Features, Vector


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


def _layout(scenario: Scenario) -> dict[str, object]:
    """Return what the entries of the two vectors stand for."""
    settings = scenario.settings
    return {
        "buses": list(scenario.feeder.bus_index),
        "lines": scenario.feeder.line_names,
        "generators": [each.name for each in settings.generators],
        "renewables": [each.name for each in settings.renewables],
        "stations": [(each.name, each.node) for each in settings.stations],
        "roads": scenario.traffic.network.road_names,
        "routes": [route.roads for route in scenario.traffic.routes],
    }
