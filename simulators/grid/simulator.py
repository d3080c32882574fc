"""The grid, stepped through time: it asks the devices for their limits, settles each island, and reads the outcome."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices import counterparts
from scenarios.scenario import Scenario
from simulators.devices.device import Demands, Devices, Dispatch, Infeeds, Sources, StepInputs
from simulators.grid.balancing import Balancer, OperatingPoint
from simulators.grid.islands import DispatchLimits, Island, IslandFinder
from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.ac import NotConvergedError, PowerFlow
from simulators.network_state import NetworkState
from simulators.signals import Conditions, Event, GridReading, Levers, Observation

VIOLATIONS = ("voltage", "line_loading", "generator")
"""The kinds of broken limit. The last is that of any source."""

_NOTICEABLE_KW = 0.1
_TOLERANCE_KW = 0.05
_Happening = tuple[str, str, str]
"""An event's kind, its target and the reason."""


class GridSimulator:
    """Each call of `step` solves the next grid step."""

    def __init__(self, scenario: Scenario, power_flow: PowerFlow | None = None) -> None:
        feeder = scenario.feeder
        self._scenario = scenario
        self._devices = [devices(scenario) for devices in counterparts(Devices).values()]  # type: ignore[type-abstract]
        self._balancer = Balancer(power_flow or power_flow_for(feeder), len(feeder.buses))
        self._rating_kva = np.array([line.rating_kva or np.nan for line in feeder.lines])
        self._islands = IslandFinder(feeder)
        self._groups: dict[type, _Group] = {}
        self._steps = 0
        self._ongoing: set[tuple[str, str]] = set()

    def restore(self, observation: Observation) -> None:
        """Put the devices into the state that an observation shows."""
        for devices in self._devices:
            devices.restore(observation)

    def step(self, conditions: Conditions, levers: Levers, network: NetworkState, offered_kw: Floats) -> GridReading:
        """Solve one step, in which the stations offer `offered_kw`."""
        time, closed = self._scenario.time, network.closed
        inputs = StepInputs(
            conditions, levers, network.outages, offered_kw, (self._steps + 1) % time.steps_per_period == 0
        )
        limits = self._limits(inputs)
        islands = self._islands.live(closed, network.now.substations, limits)
        try:
            point = self._balancer.settle(closed, islands, limits)
        except NotConvergedError:
            point = self._balancer.settle(
                closed, [each for each in islands if self._holds(closed, each, limits)], limits
            )
        flow, minute = point.flow, self._steps * time.grid_step_minutes
        loading_percent = 100 * flow.line_kva_at_1_pu / self._rating_kva
        happenings = [
            *self._shortages(islands, limits, point),
            *self._network_violations(flow.vm_pu, loading_percent),
            *self._source_violations(limits.sources, point),
        ]
        connected, slack_id = np.zeros(len(flow.vm_pu), bool), np.full(len(flow.vm_pu), np.nan)
        for island in islands:
            connected[island.buses] = True
            if island.slack_bus in flow.slack_kva:
                slack_id[island.buses] = self._scenario.feeder.buses[island.slack_bus].id
        self._steps += 1
        return GridReading(
            minute=minute,
            closed=closed,
            vm_pu=flow.vm_pu,
            va_degree=flow.va_degree,
            injection_kw=point.injection_kva.real,
            injection_kvar=point.injection_kva.imag,
            island=slack_id,
            line_kw=flow.line_kw,
            loading_percent=loading_percent,
            devices=self._advance(inputs, point, connected),
            substation_kw=point.substation_kw,
            losses_kw=flow.losses_kw,
            violations=frozenset(kind for kind, _, _ in happenings if kind in VIOLATIONS),
            events=self._onsets(minute, happenings),
        )

    def _limits(self, inputs: StepInputs) -> DispatchLimits:
        stated = {devices: devices.limits(inputs) for devices in self._devices}
        if not self._groups:
            for role in (Sources, Infeeds, Demands):
                self._groups[role] = _Group([each for each, limits in stated.items() if type(limits) is role], role)
        groups = self._groups.values()
        return DispatchLimits(*(group.joined(stated) for group in groups), *(group.bus for group in groups))

    def _holds(self, closed: Bools, island: Island, limits: DispatchLimits) -> bool:
        """One diverging island fails the whole flow, so each is tried alone."""
        try:
            self._balancer.settle(closed, [island], limits)
        except NotConvergedError:
            return False
        return True

    def _advance(self, inputs: StepInputs, point: OperatingPoint, connected: Bools) -> dict[str, Floats]:
        """Tell the devices what became of them, and return their readings."""
        readings: dict[str, Floats] = {}
        powers = (point.source_kva, point.infeed_kva, point.demand_kva)
        for group, kva in zip(self._groups.values(), powers, strict=True):
            for devices, own in group.places.items():
                dispatch = Dispatch(kva.real[own].copy(), kva.imag[own].copy(), connected[group.bus[own]])
                devices.advance(inputs, dispatch)
                readings |= devices.read(inputs, dispatch)
        return readings

    def _shortages(
        self, islands: Sequence[Island], limits: DispatchLimits, point: OperatingPoint
    ) -> Iterator[_Happening]:
        for island in islands:
            name = f"island of bus {self._scenario.feeder.buses[island.slack_bus].id}"
            if island.slack_bus not in point.flow.slack_kva:
                yield "blackout", name, "its power flow does not converge"
            elif (short_kw := (limits.demands.kw - point.demand_kva.real)[island.demands].sum()) > _NOTICEABLE_KW:
                yield "emergency_shedding", name, f"its sources are at their limits, and {short_kw:.1f} kW are cut"

    def _network_violations(self, vm_pu: Floats, loading_percent: Floats) -> Iterator[_Happening]:
        """Yield the worst voltage and the worst loading, where they are outside their limits."""
        feeder, (low, high) = self._scenario.feeder, self._scenario.settings.grid.voltage_pu
        outside = np.nan_to_num(np.maximum(low - vm_pu, vm_pu - high))
        if outside.max() > 1e-6:
            bus = int(outside.argmax())
            yield "voltage", f"bus {feeder.buses[bus].id}", f"{vm_pu[bus]:.4f} pu is outside {low:g} to {high:g}"
        loading = np.nan_to_num(loading_percent)
        if loading.max(initial=0) > 100 + 1e-4:
            yield "line_loading", feeder.line_names[loading.argmax()], f"loaded to {loading.max():.1f}%"

    def _source_violations(self, sources: Sources, point: OperatingPoint) -> Iterator[_Happening]:
        """Yield each source that could not keep its ramp, its range or its reactive limit."""
        limits = (each.tolist() for each in (sources.low_kw, sources.high_kw, sources.limit_kvar, sources.may_stop))
        outputs = zip(self._groups[Sources].names, point.source_kva.tolist(), *limits, strict=True)
        for name, kva, low_kw, high_kw, limit_kvar, may_stop in outputs:
            if not ((kva.real == 0 and may_stop) or low_kw - _TOLERANCE_KW <= kva.real <= high_kw + _TOLERANCE_KW):
                allowed = f"{low_kw:.1f} to {high_kw:.1f} kW"
                yield "generator", name, f"gives {kva.real:.1f} kW where its ramp and range allow {allowed}"
            elif abs(kva.imag) > limit_kvar + _TOLERANCE_KW:
                yield "generator", name, f"gives {kva.imag:.1f} kvar, past its limit of {limit_kvar:g}"

    def _onsets(self, minute: float, happenings: list[_Happening]) -> tuple[Event, ...]:
        """A condition that lasts is one event, at its first step."""
        events = tuple(Event(minute, *happening) for happening in happenings if happening[:2] not in self._ongoing)
        self._ongoing = {happening[:2] for happening in happenings}
        return events


class _Group:
    """The kinds of device that state one type of limits, and their places in the joined arrays."""

    def __init__(self, kinds: Sequence[Devices[Any]], role: type[Sources | Infeeds]) -> None:
        self.bus = np.array(
            [each.scenario.feeder.bus_index[one.bus] for each in kinds for one in each.devices], np.intp
        )
        self.names = [one.name for each in kinds for one in each.devices]
        starts = accumulate((len(each.devices) for each in kinds), initial=0)
        self.places = {each: slice(*ends) for each, ends in zip(kinds, pairwise(starts), strict=True)}
        self._role = role

    def joined(self, stated: dict[Devices[Any], Sources | Infeeds]) -> Any:
        rows = np.empty((len(self._role._fields), len(self.bus)))
        for devices, own in self.places.items():
            for row, values in zip(rows, stated[devices], strict=True):
                row[own] = values
        return self._role(*rows)
