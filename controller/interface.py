"""What a controller must provide."""

from abc import ABC, abstractmethod

from scenarios.scenario import Scenario
from simulators.signals import Action, Observation


class Controller(ABC):
    """Decides once in each period. Subclass it and write `act`."""

    def reset(self, scenario: Scenario, seed: int) -> None:  # noqa: B027 (optional by design)
        """Prepare for a run. It is called once, before the first `act`."""

    @abstractmethod
    def act(self, observation: Observation) -> Action:
        """Return the changes for the period that starts now."""


class Trained(Controller):
    """A built-in controller whose results also depend on a policy."""

    @abstractmethod
    def policy_provenance(self) -> dict[str, str | int]:
        """Return what tells its policy from others for the same scenario."""
