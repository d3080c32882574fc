"""The grid, stepped through time: it asks the devices for their limits, settles each island, and reads the outcome."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices import counterparts
from scenarios.scenario import Scenario
from simulators.devices.device import Demands, Devices, Dispatch, Infeeds, Sources, StepInputs
from simulators.grid.balancing import Balancer, OperatingPoint
from simulators.grid.islands import DispatchLimits, Island, IslandFinder
from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.ac import PowerFlow
from simulators.grid.protection import Relays
from simulators.grid.violations import Happening, Violations
from simulators.network_state import NetworkState
from simulators.signals import Conditions, Event, GridReading, Levers, Observation

_NOTICEABLE_KW = 0.1


class GridSimulator:
    """Each call of `step` solves the next grid step."""

    def __init__(self, scenario: Scenario, power_flow: PowerFlow | None = None) -> None:
        feeder = scenario.feeder
        self._scenario = scenario
        self._devices = [devices(scenario) for devices in counterparts(Devices).values()]  # type: ignore[type-abstract]
        self._balancer = Balancer(power_flow or power_flow_for(feeder), len(feeder.buses))
        self._islands, self._islands_but_for_trips = IslandFinder(feeder), IslandFinder(feeder)
        self._groups: dict[type, _Group] = {}
        self._stopped_at_first: frozenset[str] = frozenset()
        self._steps = 0
        self._ongoing: set[tuple[str, str]] = set()

    def restore(self, observation: Observation) -> None:
        """Put the devices into the state that an observation shows. It must come before the first step."""
        self._stopped_at_first = observation.tripped - observation.reconnecting
        for devices in self._devices:
            devices.restore(observation)

    def step(self, conditions: Conditions, levers: Levers, network: NetworkState, offered_kw: Floats) -> GridReading:
        """Solve one step, in which the stations offer `offered_kw`. A line that trips is opened in `network`."""
        scenario, time = self._scenario, self._scenario.time
        inputs = StepInputs(
            conditions, levers, network.outages, offered_kw, (self._steps + 1) % time.steps_per_period == 0
        )
        stated, minute = self._limits(inputs), self._steps * time.grid_step_minutes
        relays, supplying = self._relays, network.now.substations
        operations = relays.begin(minute)
        # Each round opens a line or stops a source, so a cascade ends.
        while True:
            limits = relays.without_stopped(stated)
            islands = self._islands.live(network.closed, supplying, limits)
            point = self._balancer.settle(network.closed, islands, limits)
            loading_percent = 100 * point.flow.line_kva_at_1_pu / scenario.feeder.ratings_kva
            if not (trips := relays.trip(minute, network, limits, point, loading_percent)):
                break
            operations += trips
        relays.end(limits, point, loading_percent)
        violations, flow = Violations(scenario, limits, point, loading_percent), point.flow
        broken = list(violations.described(self._groups[Sources].names))
        connected, slack_id = np.zeros(len(flow.vm_pu), bool), np.full(len(flow.vm_pu), np.nan)
        for island in self._islands_but_for_trips.live(network.closed | network.tripped, supplying, stated):
            connected[island.buses] = True
        for island in islands:
            if island.slack_bus in flow.slack_kva:
                slack_id[island.buses] = scenario.feeder.buses[island.slack_bus].id
        self._steps += 1
        return GridReading(
            minute=minute,
            closed=network.closed,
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
            violations=frozenset(kind for kind, _, _ in broken),
            violations_per_hour=violations.cost_per_hour(islands) if broken else 0.0,
            blackout=bool(point.collapsed),
            tripped=relays.stopped_names.union(compress(scenario.feeder.line_names, network.tripped)),
            reconnecting=relays.due_names,
            events=(*operations, *self._onsets(minute, [*self._shortages(islands, limits, point), *broken])),
        )

    def _limits(self, inputs: StepInputs) -> DispatchLimits:
        """The first limits also tell which kinds are sources, and so which have relays."""
        stated = {devices: devices.limits(inputs) for devices in self._devices}
        if not self._groups:
            for role in (Sources, Infeeds, Demands):
                self._groups[role] = _Group([each for each, limits in stated.items() if type(limits) is role], role)
            names = [*self._groups[Sources].names, *self._groups[Infeeds].names]
            self._relays = Relays(self._scenario, names, self._stopped_at_first)
        groups = self._groups.values()
        return DispatchLimits(*(group.joined(stated) for group in groups), *(group.bus for group in groups))

    def _advance(self, inputs: StepInputs, point: OperatingPoint, connected: Bools) -> dict[str, Floats]:
        """Tell the devices what became of them, and return their readings."""
        readings: dict[str, Floats] = {}
        powers = (point.source_kva, point.infeed_kva, point.demand_kva)
        trips = (*np.split(self._relays.stopped, [len(point.source_kva)]), np.zeros(len(point.demand_kva), bool))
        for group, kva, tripped in zip(self._groups.values(), powers, trips, strict=True):
            for devices, own in group.places.items():
                dispatch = Dispatch(kva.real[own].copy(), kva.imag[own].copy(), connected[group.bus[own]], tripped[own])
                devices.advance(inputs, dispatch)
                readings |= devices.read(inputs, dispatch)
        return readings

    def _shortages(
        self, islands: Sequence[Island], limits: DispatchLimits, point: OperatingPoint
    ) -> Iterator[Happening]:
        for island in islands:
            name = f"island of bus {self._scenario.feeder.buses[island.slack_bus].id}"
            short_kw = (limits.demands.kw - point.demand_kva.real)[island.demands].sum()
            if island.slack_bus not in point.flow.slack_kva:
                yield "blackout", name, "its power flow does not converge whatever is cut, so it is dark"
            elif island.slack_bus in point.collapsed:
                spare_kw = (limits.infeeds.kw - point.infeed_kva.real)[island.infeeds].sum()
                cuts = f"{short_kw:.1f} kW of load" + f" and {spare_kw:.1f} kW of infeed" * bool(spare_kw > 0)
                yield "blackout", name, f"its power flow does not converge until {cuts} are cut"
            elif short_kw > _NOTICEABLE_KW:
                yield "emergency_shedding", name, f"its sources are at their limits, and {short_kw:.1f} kW are cut"

    def _onsets(self, minute: float, happenings: list[Happening]) -> tuple[Event, ...]:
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
