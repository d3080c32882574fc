"""What `rddp` and its rivals do in each period."""

from dataclasses import replace

from controller.model.beliefs import Beliefs
from controller.model.stage_model import StageModel
from controller.rddp.actions import Translator
from controller.rddp.day_ahead import DayAhead
from controller.rddp.horizon import Horizon
from controller.rddp.lookahead import Lookahead
from controller.rddp.reconfiguring import Reconfigurer
from controller.rddp.repricing import Repricer
from simulators.signals import Action, Observation


class Planner:
    """Leaves the day's prices and schedule only for an event or a gain, and plans the rest. It serves one run."""

    def __init__(self, model: StageModel, day_ahead: DayAhead, horizon: Horizon) -> None:
        self._model = model
        self._day_ahead = day_ahead
        self._beliefs = Beliefs(model.scenario)
        self._repricer = Repricer(model.scenario, day_ahead.price_per_kwh)
        self._lookahead = Lookahead(model, day_ahead, horizon)
        self._reconfigurer = Reconfigurer(model, day_ahead, self._lookahead)

    def act(self, observation: Observation) -> Action:
        if self._beliefs.learn(observation):
            self._heed(observation.period)
        observation, period = self._beliefs.usable(observation), observation.period
        decision = self._lookahead.decide(observation, self._reconfigurer.course(observation))
        self._reconfigurer.expect(observation, decision.values)
        return Translator(self._model.at(period), decision, self._day_ahead.price_per_kwh[period]).action(observation)

    def _heed(self, period: int) -> None:
        """Take news of events into the model and the prices."""
        believed = self._beliefs.scenario
        self._model = self._model.expecting(believed)
        self._day_ahead = replace(self._day_ahead, price_per_kwh=self._repricer.prices(believed, period))
        self._lookahead.heed(self._model, self._day_ahead)
        self._reconfigurer.heed(self._model, self._day_ahead)
