"""The online problem (51): the measured state, a few periods at their forecasts, then the trained cuts."""

from dataclasses import dataclass

import numpy as np

from controller.model.losses import estimate_losses
from controller.model.measuring import Inbound, StateMeter
from controller.model.stage_model import StageModel
from controller.multistage.joining import chain
from controller.multistage.program import Program
from controller.rddp.policy import Policy
from controller.rddp.reserve import Reserve
from scenarios.arrays import Bools, Floats
from simulators.signals import Observation

_MOST_ROUNDS = 4
_SETTLED_KW = 0.5


@dataclass(frozen=True)
class Decision:
    """The first period of a solved lookahead."""

    values: Floats
    """By column of the stage."""
    reserve_kw: Floats
    """By station: generation held back in case it falls short. It is counted in `generator_kw` and in `extra_kw`."""
    inbound: Inbound


class Lookahead:
    def __init__(self, model: StageModel, policy: Policy) -> None:
        self._model = model
        self._policy = policy
        self._meter = StateMeter(model)
        self._reserve = Reserve(model)
        self._planned: Floats | None = None
        self._stages = [
            model.tidied(policy.schedule.stage(model, period, prices))
            for period, prices in enumerate(policy.price_per_kwh)
        ]

    def decide(self, observation: Observation) -> Decision:
        """Solve, then mend what the linear model cannot know beforehand (losses, reserve, queues) and solve again."""
        if self._planned is not None:
            self._reserve.learn(self._planned, observation)
        inbound = self._meter.inbound(observation.positions)
        model, program = self._model, self._program(observation, inbound)
        extra, width = model.named("extra_kw", "extra_kvar"), len(self._stages[0].cost)
        reserve_kw = np.zeros(len(self._reserve.buses))
        values = program.solve().values[:width]
        for _ in range(_MOST_ROUNDS):
            idle, wanted_kw = self._idle_queues(values), self._reserve.size_kw(values)
            drawn = estimate_losses(model, values)
            np.add.at(drawn, self._reserve.buses, wanted_kw)
            if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
                break
            reserve_kw = wanted_kw
            program.fix(model.columns["next_queue"][idle], 0.0)
            program.fix(extra, drawn)
            values = program.solve().values[:width]
        self._planned = values
        return Decision(values, reserve_kw, inbound)

    def _program(self, observation: Observation, inbound: Inbound) -> Program:
        # A new program for each period keeps a decision from depending on the solves before it.
        first, forecast = observation.period, observation.forecast
        stages = self._stages[first : first + self._model.scenario.settings.planning.lookahead_periods]
        points = np.column_stack([forecast.renewable_kw, forecast.ev_demand, forecast.other_demand])
        window = chain(stages)
        window = window.fixed(window.uncertain, points[: len(stages)].ravel())
        program = Program(window.fixed(window.incoming, self._meter.state(observation, inbound)), f"period {first}")
        program.add(self._policy.cuts[first + len(stages) - 1])
        return program

    def _idle_queues(self, values: Floats) -> Bools:
        """Find stations where the plan keeps EVs waiting beside free plugs, which no station does."""
        return (values[self._model.columns["next_queue"]] > 1e-3) & (free_plugs(self._model, values) > 0.5)


def free_plugs(model: StageModel, values: Floats) -> Floats:
    """Return, by station, the plugs that a plan leaves free at the end of its period."""
    sessions, columns = model.sessions, model.columns
    staying, starting = values[columns["staying"]], values[columns["starting"]]
    return np.array(
        [
            station.plugs - staying[slots[0]] - sessions.staying(s, 0) * starting[s]
            for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True))
        ]
    )
