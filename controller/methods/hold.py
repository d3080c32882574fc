"""The controller that does nothing."""

from controller.interface import Controller
from simulators.signals import Action, Observation


class Hold(Controller):
    """Leaves every lever as the scenario sets it, so the grid's own protection does all the balancing."""

    def act(self, observation: Observation) -> Action:
        return Action()
