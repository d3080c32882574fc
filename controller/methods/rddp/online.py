"""The controllers that follow a policy trained on a schedule."""

from abc import abstractmethod
from typing import Generic, TypeVar

from controller.interface import Trained
from controller.model.stage import StageModel
from controller.planning.lookahead import CutHorizon, Horizon
from controller.planning.planner import Planner
from controller.store.policy import Policy, ScheduledPolicy
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation

_Policy = TypeVar("_Policy", bound=ScheduledPolicy)


class Following(Trained, Generic[_Policy]):
    def __init__(self, policy: _Policy) -> None:
        self.policy = policy

    @abstractmethod
    def horizon(self, model: StageModel) -> Horizon:
        """Return the policy's view of the future, for one run."""

    def policy_provenance(self) -> dict[str, str | int]:
        return self.policy.provenance()

    def fits(self, scenario: Scenario) -> bool:
        return self.policy.fits(StageModel(scenario))

    def reset(self, scenario: Scenario, seed: int) -> None:
        if not self.policy.fits(model := StageModel(scenario)):
            raise ValueError("the policy was trained for another scenario")
        self._planner = Planner(model, self.policy, self.horizon(model))

    def act(self, observation: Observation) -> Action:
        return self._planner.act(observation)


class Rddp(Following[Policy]):
    def horizon(self, model: StageModel) -> Horizon:
        return CutHorizon(model.scenario, self.policy.cuts, self.policy.starts)
