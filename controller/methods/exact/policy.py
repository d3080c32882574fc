"""A policy over all topologies, and its controller, which solves (51) as a MILP and so switches as the cuts advise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.interface import Trained
from controller.methods.exact.stages import SwitchingStages
from controller.model.stage import stage_model
from controller.model.uncertainty import forecast_points
from controller.multistage.integer_cuts import MOST_DEPTH, Digits, exact_program
from controller.multistage.program import Cuts
from controller.multistage.stage import Stage, relaxed
from controller.planning.day_ahead import Repricer
from controller.planning.margins import Decision, Margins
from controller.planning.planner import Beliefs, action_for
from controller.planning.predictor import Predictor
from controller.store.files import Arrays, cut_arrays, read_cuts, read_table, require
from controller.store.policy import Policy
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation

_OPERATION_PRICE = 0.01
"""In $: among plans of equal cost, the switches stay."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SwitchingPolicy(Policy):
    cuts: tuple[Cuts, ...]
    """By period: the cost-to-go after it, over the state and then its digits."""
    depth: int | None
    """The digits of each continuous state. It is None where no state is binarised."""

    @property
    def fingerprint(self) -> str:
        return self._hash((self.method, self.depth), self.cuts)

    def controller(self) -> Trained:
        return FreeSwitching(self)

    def fits(self, scenario: Scenario) -> bool:
        stages = SwitchingStages(scenario)
        if self.differences(scenario) or list(self.state_names) != stages.state_names():
            return False
        if self.price_per_kwh.shape != (scenario.time.periods, len(scenario.settings.stations)):
            return False
        return self.stage(stages, 0, self.price_per_kwh[0]).outgoing.shape == self.cuts[0].slopes.shape[1:]

    def stage(self, stages: SwitchingStages, period: int, price_per_kwh: Floats) -> Stage:
        """Return a period's stage, with the digits that the cuts price."""
        stage = stages.stage(period, price_per_kwh)
        return stage if self.depth is None else Digits.of(stage, self.depth).leaving(stage)

    def header(self) -> dict[str, Any]:
        return super().header() | {"depth": self.depth}

    def arrays(self) -> dict[str, Any]:
        return {"price_per_kwh": self.price_per_kwh} | cut_arrays(self.cuts, len(self.state_names))

    @classmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        depth, prices = header["depth"], read_table(arrays, "price_per_kwh")
        require(depth is None or (isinstance(depth, int) and 0 <= depth <= MOST_DEPTH))
        require(arrays["cut_slopes"].shape[1] >= len(header["state_names"]))
        return {"depth": depth, "cuts": read_cuts(arrays, len(prices)), "price_per_kwh": prices}


class FreeSwitching(Trained):
    """Keeps to the policy's prices unless an event moves them, and plans everything else anew in each period."""

    def __init__(self, policy: SwitchingPolicy) -> None:
        self.policy = policy

    def policy_provenance(self) -> dict[str, str | int]:
        return self.policy.provenance()

    def reset(self, scenario: Scenario, seed: int) -> None:
        if not self.policy.fits(scenario):
            raise ValueError("the policy was trained for another scenario")
        self._stages = SwitchingStages(scenario)
        self._margins = Margins(self._stages.model)
        self._beliefs = Beliefs(self._stages.model.scenario)
        self._prices = self.policy.price_per_kwh
        self._repricer = Repricer(stage_model(self._beliefs.scenario), self._prices)
        self._predictor = Predictor(self._stages.model)

    def act(self, observation: Observation) -> Action:
        return self._predictor.act(observation, self._decide)

    def _decide(self, observation: Observation) -> Action:
        period = observation.period
        if self._beliefs.learn(observation):
            self._stages.model = self._stages.model.expecting(self._beliefs.scenario)
            self._prices = self._repricer.prices(self._beliefs.scenario, period)
        model, observation = self._stages.model.at(period), self._beliefs.usable(observation)
        stage = model.tidied(self.policy.stage(self._stages, period, self._prices[period]))
        stage.cost[model.columns["operated"]] += _OPERATION_PRICE
        switches, stuck = self._switches(observation), np.flatnonzero(~model.scenario.switchable)
        stage = stage.fixed(model.columns["closed"][stuck], switches[stuck])
        state = np.append(model.measured_state(observation), switches)
        point = forecast_points(model.scenario, observation.forecast)[0]
        decision = self._solve(stage.fixed(stage.incoming, state).fixed(stage.uncertain, point), observation)
        return action_for(model, observation, decision, self._prices[period], self._beliefs.crew_targets)

    def _switches(self, observation: Observation) -> Floats:
        """Return the integer part of the state. Whether a generator ran matters only if it has a minimum."""
        scenario = self._stages.scenario
        closed = [name in observation.closed_lines for name in scenario.feeder.line_names]
        running = [observation.generator_kw[each.name] > 0 for each in scenario.settings.generators]
        return np.array([*closed, *running, observation.switch_operations_left], float)

    def _solve(self, stage: Stage, observation: Observation) -> Decision:
        """Choose the configuration, then hold it while losses, reserve and queues settle."""
        period = observation.period
        model, cuts, name = self._stages.model, self.policy.cuts[period], f"period {period}"
        values = exact_program(stage, cuts, name).solve().values
        chosen = model.named("closed", "energised", "running", "root")
        stage = stage.fixed(chosen, values[chosen].round()).fixed(model.columns["choosing"], 0.0)
        # Only the digits of continuous states are still to be chosen.
        program = exact_program(stage if self.policy.depth else relaxed(stage), cuts, name)
        acceptance = model.drivers.acceptance(self._prices[period])
        return self._margins.settle(model.scenario.during(period), observation, acceptance, program)
