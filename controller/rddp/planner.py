"""What `rddp` and its rivals do in each period."""

from controller.model.stage_model import StageModel
from controller.rddp.actions import Translator
from controller.rddp.day_ahead import DayAhead
from controller.rddp.horizon import Horizon
from controller.rddp.lookahead import Lookahead
from controller.rddp.reconfiguring import Reconfigurer
from simulators.signals import Action, Observation


class Planner:
    """Keeps to the day's prices, leaves its schedule only where that pays, and plans the rest. It serves one run."""

    def __init__(self, model: StageModel, day_ahead: DayAhead, horizon: Horizon) -> None:
        self._model = model
        self._prices = day_ahead.price_per_kwh
        self._lookahead = Lookahead(model, day_ahead, horizon)
        self._reconfigurer = Reconfigurer(model, day_ahead, self._lookahead)

    def act(self, observation: Observation) -> Action:
        decision = self._lookahead.decide(observation, self._reconfigurer.course(observation))
        self._reconfigurer.expect(observation, decision.values)
        return Translator(self._model, decision, self._prices[observation.period]).action(observation)
