"""Solve the planning model on small scenarios."""

import numpy as np

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import chain


class Day:
    """All periods solved as one LP at the initial topology. Indexing by a variable gives it by period."""

    def __init__(self, scenario, price=0.0, configuration=None):
        self.model = model = StageModel(scenario)
        initial = Configuration.initial(scenario)
        chosen = [initial] + [configuration or initial] * scenario.time.periods
        prices = np.full(len(scenario.settings.stations), price)
        stages = [
            model.configured(model.stage(period, prices), chosen[period + 1], chosen[period])
            for period in range(scenario.time.periods)
        ]
        whole = chain(stages)
        solution = Program(whole.fixed(whole.incoming, model.initial_state()), "the day").solve()
        self.cost = solution.value
        self.values = solution.values.reshape(len(stages), -1)

    def __getitem__(self, variable):
        return self.values[:, self.model.columns[variable]]
