"""What a stage is made of: parts, which bring variables and constraints, and the states that they carry over."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from numpy.typing import ArrayLike

from controller.model.compiler import ColumnsByName, Model, Relations
from controller.multistage.stage import Stage
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation

NEGLIGIBLE = 1e-4
"""In kW or vehicles. A solution's values below this are the solver's noise."""

Solved = Mapping[str, Floats]
"""The solution of one stage, by the name of the variable."""


class StateKind(Enum):
    RAMP = auto()
    """An output of the period before, which limits that of the next."""
    FLOW = auto()
    """Something that passes through and leaves by itself, as vehicles and sessions do."""
    STOCK = auto()
    """Something that stays until it is used, as stored energy does."""


@dataclass(frozen=True, kw_only=True)
class State:
    """A vector that one period hands on to the next."""

    kind: StateKind
    incoming: str
    """The variable that holds it at the start of a period."""
    outgoing: str
    """The variable that holds it at the end."""
    names: Sequence[str]
    """What each entry means. A stored policy keeps these beside its cuts."""
    unit: str = ""
    """That of a stock, in which the training's report gives its level and its worth."""
    start: ArrayLike = 0.0
    """Its value at the start of the run."""
    span: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)
    """For a stock: the least and the most that it is foreseen to hold."""
    measure: Callable[[Observation], ArrayLike]
    """Returns its value in the plant, within the bounds of `incoming`."""
    lipschitz: Callable[[float, int], tuple[ArrayLike, ArrayLike]]
    """Returns the most that the cost-to-go can rise when an entry goes up by one, and when it goes down by one.

    It is given the cost of a kW of slack for a period, and the number of periods to come. Upper bounds are only as
    valid as these. To prove one, let a policy copy that of the other state and make up the difference at a known price.
    """


class Part(ABC):
    """A share of the model: one kind of device, the roads, or the sessions at the stations.

    One object serves all periods and whatever events come to pass, so a method that depends on events is given the
    scenario that holds them.
    """

    @abstractmethod
    def declare(self, m: Model) -> None:
        """Add its variables and parameters to `m`."""

    @abstractmethod
    def constraints(self, m: Model) -> Relations:
        """Yield its constraints. They may use the variables of the network and of every other part."""

    def states(self) -> list[State]:
        return []

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        """Return the stage with what is particular to `period`, such as outages."""
        return stage

    def tidied(self, stage: Stage, columns: ColumnsByName, tie_break: float) -> Stage:
        """Return the stage with its preferences among plans of equal cost. `tie_break` is a small cost for a kW."""
        return stage
