"""`hold`: the controller that does nothing."""

from controller.interface import Controller, Options, Progress
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation


class Hold(Controller):
    """Leaves every lever as the scenario sets it, so the grid's own protection does all the balancing."""

    def act(self, observation: Observation) -> Action:
        return Action()


def build(scenario: Scenario, options: Options, progress: Progress) -> Controller:
    return Hold()
