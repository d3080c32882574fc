"""What the grid asks of a kind of device. Balancing sees nothing of a device but the limits that it states."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices.kind import Kind
from scenarios.events import Outages
from scenarios.scenario import Scenario
from simulators.signals import Conditions, Levers, Observation

D = TypeVar("D")
ByDevice = Any
"""An array by device, or one value for all of them."""
Happening = tuple[str, str, str]
"""An event's kind, its target and the reason."""
EMPTY_KW = 0.02
"""A stock that cannot keep up this power for a grid step is empty. Balancing leaves less than that in a slack's."""


@dataclass(frozen=True)
class StepInputs:
    conditions: Conditions
    levers: Levers
    outages: Outages
    offered_kw: Floats
    """By station: what the plugged EVs could give."""
    ends_period: bool


class Sources(NamedTuple):
    """Devices that follow a set-point, and leave it within their range to balance their island. Below 0 they draw."""

    set_kw: ByDevice
    low_kw: ByDevice
    high_kw: ByDevice
    set_kvar: ByDevice = 0.0
    limit_kvar: ByDevice = 0.0
    """The most reactive power that it can give or absorb."""
    running: ByDevice = True
    may_stop: ByDevice = True
    """Whether it can fall to 0 whatever its range, as it must if its island is dark."""
    forms_grid: ByDevice = False
    size_kw: ByDevice = 0.0
    """Without a substation, the largest running source that forms a grid is its island's slack."""
    voltage_pu: ByDevice = 1.0
    """What it holds as the slack."""
    holds_voltage: ByDevice = False
    """Whether it holds that voltage with its reactive power also when it is not the slack."""
    stock_kw: ByDevice = np.inf
    """The power that would empty its tank or store in this step; and next the intake that would fill it.

    A slack can be forced out of its range, but never past these two: it stops instead.
    """
    room_kw: ByDevice = np.inf


class Infeeds(NamedTuple):
    """Devices that feed in a given power. Where the sources cannot take a surplus, the lowest `merit` is cut first."""

    kw: ByDevice
    kvar: ByDevice = 0.0
    merit: ByDevice = 0.0


class Demands(NamedTuple):
    """Devices that draw a given power. Where the sources cannot meet a deficit, the lowest `merit` is shed first."""

    kw: ByDevice
    kvar: ByDevice = 0.0
    merit: ByDevice = 0.0
    blocks: ByDevice = 0.0
    """Into how many equal blocks that power is divided, which are shed whole. With 0 any part can be shed."""


class Dispatch(NamedTuple):
    """What became of the devices in a grid step. For `Demands` the powers are those that were drawn."""

    kw: Floats
    kvar: Floats
    connected: Bools
    """Whether its bus would be live if no island had collapsed, nothing had tripped, and no stock had run out since the
    period began."""
    tripped: Bools
    """Whether its own protection has stopped it."""
    running: Bools
    """Whether its bus was live, and it was neither off nor stopped."""
    exhausted: Bools
    """Whether it had to stop because the flow took more than its `stock_kw`."""
    by_voltage_kw: Floats
    """For the network's own loads: how much more they wanted at their voltage than at 1 pu."""
    kept: Floats
    """For `Demands`: the share of what they asked for that was not shed."""


class Devices(ABC, Generic[D]):
    """All the devices of one kind, for one run. Arrays follow the scenario's order."""

    kind: ClassVar[Kind[Any]]

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.devices: tuple[D, ...] = scenario.devices(self.kind)
        self._attributes: dict[str, Floats] = {}

    def each(self, attribute: str) -> Floats:
        """Return that attribute of every device."""
        if attribute not in self._attributes:
            self._attributes[attribute] = np.array([getattr(device, attribute) for device in self.devices], float)
        return self._attributes[attribute]

    @abstractmethod
    def limits(self, step: StepInputs) -> Sources | Infeeds | Demands:
        """Return what the devices can do in this step. It is of the same type in every step."""

    @abstractmethod
    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        """Return each of the kind's readings by its name, but those of the traffic. `advance` has been called."""

    def advance(self, step: StepInputs, dispatch: Dispatch) -> None:
        """Move the devices' state, if they have any, to the end of the step."""

    def happenings(self) -> Iterable[Happening]:
        """Return what the log of events should tell of the step. `advance` has been called."""
        return ()

    def restore(self, observation: Observation) -> None:
        """Take that state from an observation, so that an action can be tried from there."""
