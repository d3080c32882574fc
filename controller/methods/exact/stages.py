"""The MILP of a period, whose state also holds the switches, the running generators and the operations left."""

from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.parts import StateKind
from controller.model.stage import StageModel
from controller.multistage.stage import Stage, with_columns, with_rows
from scenarios.arrays import Floats
from scenarios.scenario import Scenario


class SwitchingStages:
    """The state is that of `model`, then the closed lines, the running generators and the operations left."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.model = StageModel(scenario, switching=True)

    def stage(self, period: int, price_per_kwh: Floats) -> Stage:
        """Return the stage of `period` at its forecast."""
        model, scenario = self.model, self.model.scenario.during(period)
        stage, stuck = model.stage(period, price_per_kwh), ~scenario.switchable
        stage = stage.fixed(model.columns["closed"][stuck], scenario.initially_closed[stuck])
        stage = stage.fixed(model.columns["choosing"], 1.0)
        stage, left = with_columns(stage, np.zeros(1), scenario.settings.grid.max_switch_operations, integer=True)
        # (12), (13): the count is exact, so that no operation is given up without moving a switch.
        operated, both = model.columns["operated"], model.named("closed", "was_closed")
        each = np.eye(len(operated))
        stage = with_rows(stage, -np.inf, 0, (each, operated), (-np.hstack([each, each]), both))
        stage = with_rows(stage, -np.inf, 2, (each, operated), (np.hstack([each, each]), both))
        spent = np.ones((1, len(operated) + 1)), np.append(operated, left)
        stage = with_rows(stage, 0, 0, spent, (-np.ones((1, 1)), model.columns["operations_left"]))
        return replace(
            stage,
            incoming=np.append(stage.incoming, model.named("was_closed", "was_running", "operations_left")),
            outgoing=np.concatenate([stage.outgoing, model.named("closed", "running"), left]),
        )

    def initial_state(self) -> Floats:
        scenario, initial = self.scenario, Configuration.initial(self.scenario)
        operations = [scenario.settings.grid.max_switch_operations]
        return np.concatenate([self.model.initial_state(), initial.closed, initial.running(scenario), operations])

    def state_names(self) -> list[str]:
        return [
            *self.model.state_names(),
            *(f"closed {name}" for name in self.scenario.feeder.line_names),
            *(f"running {generator.name}" for generator in self.scenario.settings.generators),
            "operations left",
        ]

    def lipschitz_bounds(self) -> Floats:
        """Return the slopes of the hull (49) by period, direction and entry; infinite where none is proven.

        Only the bounds of the ramps are taken from the model.
        """
        periods, ramps = self.scenario.time.periods, self.model.state_entries(StateKind.RAMP)
        slopes = np.full((periods, 2, len(self.state_names())), np.inf)
        for period in range(periods):
            proven = self.model.lipschitz_bounds(periods - 1 - period)
            slopes[period][:, ramps] = proven.up[ramps], proven.down[ramps]
        return slopes
