"""What the planning model asks of a kind of device."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations
from controller.model.parts import Part, Solved
from controller.multistage.stage import Stage
from scenarios.arrays import Bools, Floats
from scenarios.devices.kind import Bound, Inverter, Kind, value_of
from scenarios.events import BEFOREHAND
from scenarios.scenario import Scenario

Injections = Iterable[tuple[Expression, Expression]]
_Device = TypeVar("_Device")


class DeviceModel(Part, Generic[_Device]):
    """All the devices of one kind.

    A subclass sets `kind` and `powers`, and writes `declare`, `constraints` and `most_kva`. The defaults of the rest
    suit a source that costs nothing, has no state, and names its variables like its levers.
    `m.energised[bus]` is 1 where a bus is live, and the constraints must keep a device from feeding a dark one.
    """

    kind: ClassVar[Kind[Any]]
    powers: ClassVar[tuple[str, ...]]
    """Its variables that follow the weather within a period. Each has an entry for each device."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.devices: Sequence[_Device] = (devices := scenario.devices(self.kind))
        self.names = [each.name for each in devices]
        self.buses = [scenario.feeder.bus_index[each.bus] for each in devices]
        """By device: the place of its bus in the feeder."""

    def each(self, bound: Bound) -> Floats:
        """Return an attribute of every device, or a number as often."""
        return np.array([value_of(bound, device) for device in self.devices])

    @abstractmethod
    def most_kva(self) -> Iterable[float]:
        """Return, by device, the most that it can feed in or draw."""

    def injections(self, m: Model) -> Injections:
        """Return, by device, the kW and the kvar that it feeds into its bus.

        The default is (5) and (39): the first of `powers`, at an inverter's fixed power factor or else with no kvar.
        """
        pairs = zip(self.devices, m.component(self.powers[0]).values(), strict=True)
        return [(kw, device.kvar_per_kw * kw if isinstance(device, Inverter) else 0) for device, kw in pairs]

    def cost_per_hour(self, m: Model) -> Expression:
        """Return its part of the objective (1), in $/h."""
        return 0

    def dearest_per_kwh(self) -> float:
        """Return the highest price in `cost_per_hour`. Slacks cost far more than that."""
        return 0.0

    def slacks(self) -> Mapping[str, Sequence[str]]:
        """Return its variables that keep a stage feasible from any state, each with the limits that they relax."""
        return {}

    @classmethod
    def out(cls, scenario: Scenario, period: int = BEFOREHAND) -> Bools:
        """Return, by device, whether it is out of service."""
        if not cls.kind.out:
            return np.zeros(len(scenario.devices(cls.kind)), bool)
        return scenario.outages(period).out(cls.kind.name)

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        out = self.out(scenario, period)
        return self.with_outages(stage, columns, out) if out.any() else stage

    def with_outages(self, stage: Stage, columns: ColumnsByName, out: Bools) -> Stage:
        """Return the stage in which the devices that are `out` do nothing."""
        return stage.fixed(np.concatenate([columns[name][out] for name in self.powers]), 0.0)

    def switching_constraints(self, m: Model) -> Relations:
        """Yield what a model needs besides `constraints` when it chooses its own topology."""
        return iter(())

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        """Return the setting of each of the kind's levers, by device.

        Beside the variables, `solved` has `bus_voltage_pu`, the voltage that a slack source should hold at each bus,
        and by station `invitations`, `price_per_kwh` and `secure_kw`, the most that the grid can take.
        """
        return {one.name: solved[one.name].clip(self.each(one.low), self.each(one.high)) for one in self.kind.levers}

    def plan(self, solved: Solved) -> Mapping[str, float]:
        """Return its fields of the `Plan`."""
        return {}
