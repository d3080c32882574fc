"""A planner that is trained anew for the damage of each seed, as `storm.announced` asks."""

from collections.abc import Callable
from dataclasses import replace

from controller.interface import Clairvoyant, Controller, Trained
from scenarios.scenario import Scenario
from simulators.signals import Action, Forecast, Observation


class ForEachStorm(Trained, Clairvoyant):
    """Builds its controller when it is given the scenario of a day, which holds that day's damage."""

    def __init__(self, build: Callable[[Scenario], Controller]) -> None:
        self._build = build
        self._controller: Controller | None = None
        self._day: Forecast | None = None

    def foresee(self, day: Forecast) -> None:
        self._day = day

    def reset(self, scenario: Scenario, seed: int) -> None:
        self._controller = self._build(replace(scenario, storm=None))
        if self._day and isinstance(self._controller, Clairvoyant):
            self._controller.foresee(self._day)
        self._controller.reset(scenario, seed)

    def act(self, observation: Observation) -> Action:
        assert self._controller
        return self._controller.act(observation)

    def bounds(self) -> dict[str, float] | None:
        return self._controller.bounds() if isinstance(self._controller, Clairvoyant) else None

    def policy_provenance(self) -> dict[str, str | int]:
        return self._controller.policy_provenance() if isinstance(self._controller, Trained) else {}
