"""The controller that follows a trained policy."""

from controller.interface import Trained
from controller.model.stage_model import StageModel
from controller.rddp.actions import Translator
from controller.rddp.lookahead import Lookahead
from controller.rddp.policy import Policy
from controller.rddp.reconfiguring import Reconfigurer
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation


class Rddp(Trained):
    """Keeps to the policy's prices, leaves its schedule only where that pays, and plans the rest in each period."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def policy_provenance(self) -> dict[str, str | int]:
        report = self.policy.report
        return {
            "fingerprint": self.policy.fingerprint,
            "iterations": report.iterations,
            "stopped_by": report.stopped_by,
        }

    def reset(self, scenario: Scenario, seed: int) -> None:
        self._model = StageModel(scenario)
        if self.policy.differences(scenario) or list(self.policy.state_names) != self._model.state_names():
            raise ValueError("the policy was trained for another scenario")
        self._lookahead = Lookahead(self._model, self.policy)
        self._reconfigurer = Reconfigurer(self._model, self.policy, self._lookahead)

    def act(self, observation: Observation) -> Action:
        decision = self._lookahead.decide(observation, self._reconfigurer.course(observation))
        self._reconfigurer.expect(observation, decision.values)
        return Translator(self._model, decision, self.policy.price_per_kwh[observation.period]).action(observation)
