"""The grid, stepped through time: it asks the devices for their limits, settles each island, and reads the outcome."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices import counterparts
from scenarios.devices.loads import LOADS
from scenarios.scenario import Scenario
from simulators.devices.device import Demands, Devices, Dispatch, Happening, Infeeds, Sources, StepInputs
from simulators.grid.balancing import Balancer, LineStates, OperatingPoint
from simulators.grid.islands import DispatchLimits, Island, IslandFinder
from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.interface import Flow, PowerFlow
from simulators.grid.protection import Relays
from simulators.grid.violations import Violations, phase_troubles
from simulators.grid.voltage_control import VoltageControl
from simulators.network_state import NetworkState
from simulators.signals import Conditions, Event, GridReading, Levers, Observation

_NOTICEABLE_KW = 0.1
_ROUNDING_KW = 1e-4
"""The power flow gives a slack's power no more exactly than this."""


class GridSimulator:
    """Each call of `step` solves the next grid step."""

    def __init__(self, scenario: Scenario, power_flow: PowerFlow | None = None) -> None:
        feeder = scenario.feeder
        self._scenario = scenario
        self._devices = [devices(scenario) for devices in counterparts(Devices).values()]  # type: ignore[type-abstract]
        self._balancer = Balancer(power_flow or power_flow_for(feeder), len(feeder.buses))
        self._islands, self._islands_but_for_trips = IslandFinder(feeder), IslandFinder(feeder)
        self._voltage_control = VoltageControl()
        self._groups: dict[type, _Group] = {}
        self._absent: dict[str, Floats] = {}
        """The readings of the kinds that have no device, which are asked in the first step only."""
        self._stopped_at_first: frozenset[str] = frozenset()
        self._steps = 0
        self._connected: Bools = np.zeros(len(feeder.buses), bool)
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
        operations = [*network.work(minute), *relays.begin(minute)]
        exhausted, overfull = np.zeros((2, len(stated.source_bus)), bool)
        # Each round opens a line or stops a source, so a cascade ends.
        while True:
            limits = relays.without_stopped(stated).without(exhausted | overfull)
            islands = self._islands.live(network.closed, supplying, limits)
            settle = partial(self._balancer.settle, LineStates(network.closed, network.outages.lines), islands)
            point = self._voltage_control.settle(settle, islands, limits)
            above = point.source_kva.real > stated.sources.stock_kw + _ROUNDING_KW
            below = point.source_kva.real < -stated.sources.room_kw - _ROUNDING_KW
            if np.count_nonzero(above | below):
                exhausted, overfull = exhausted | above, overfull | below
                continue
            loading_percent = 100 * point.flow.line_kva_at_1_pu / scenario.feeder.ratings_kva
            if not (trips := relays.trip(minute, network, limits, point, loading_percent)):
                break
            operations += trips
        relays.end(limits, point, loading_percent)
        violations, flow = Violations(scenario, limits, point, loading_percent), point.flow
        broken = list(violations.described(self._groups[Sources].names))
        self._note_connected(network, stated, exhausted)
        slack_bus = np.full(len(flow.vm_pu), np.nan)
        for island in islands:
            if island.slack_bus in flow.slack_kva:
                slack_bus[island.buses] = island.slack_bus
        readings = self._advance(inputs, limits, point, exhausted)
        uneven = list(phase_troubles(scenario, self._groups[Sources].names, islands, limits, flow))
        lasting = [*self._stops(exhausted, overfull), *self._shortages(islands, limits, point), *broken, *uneven]
        own = [Event(minute, *happening) for devices in self._devices for happening in devices.happenings()]
        self._steps += 1
        self._devices = [devices for devices in self._devices if devices.devices]
        return GridReading(
            minute=minute,
            closed=network.closed,
            vm_pu=flow.vm_pu,
            va_degree=flow.va_degree,
            injection_kw=point.injection_kva.real,
            injection_kvar=point.injection_kva.imag,
            island=slack_bus,
            phase_vm_pu=flow.phases.vm_pu if flow.phases else None,
            phase_va_degree=flow.phases.va_degree if flow.phases else None,
            line_kw=flow.line_kw,
            loading_percent=loading_percent,
            devices=readings,
            substation_kw=point.substation_kw,
            losses_kw=flow.losses_kw,
            violations=frozenset(kind for kind, _, _ in broken),
            violations_per_hour=violations.cost_per_hour(islands) if broken else 0.0,
            phase_troubles=frozenset(kind for kind, _, _ in uneven),
            blackout=bool(point.collapsed),
            tripped=relays.stopped_names.union(compress(scenario.feeder.line_names, network.tripped.tolist())),
            reconnecting=relays.due_names,
            events=(*operations, *own, *self._onsets(minute, lasting)),
        )

    def _limits(self, inputs: StepInputs) -> DispatchLimits:
        """The first limits also tell which kinds are sources, and so which have relays."""
        stated = {devices: devices.limits(inputs) for devices in self._devices}
        if not self._groups:
            for role in (Sources, Infeeds, Demands):
                self._groups[role] = _Group([each for each, limits in stated.items() if type(limits) is role], role)
            names = [*self._groups[Sources].names, *self._groups[Infeeds].names]
            self._relays = Relays(self._scenario, names, self._stopped_at_first)
            self._loads = next(own for each, own in self._groups[Demands].places.items() if each.kind is LOADS)
            units = phases.units if (phases := self._scenario.feeder.phases) else {}
            buses = zip(names, np.append(self._groups[Sources].bus, self._groups[Infeeds].bus), strict=True)
            self._units = {name: k for k, (name, bus) in enumerate(buses) if name in units and units[name].bus == bus}
        groups = self._groups.values()
        joined, at = (group.joined(stated) for group in groups), (group.bus for group in groups)
        return DispatchLimits(*joined, *at, loads=self._loads, units=self._units)  # type: ignore[misc]

    def _note_connected(self, network: NetworkState, stated: DispatchLimits, exhausted: Bools) -> None:
        """Find the buses whose load was meant to be served: those that had a source in this period, but for trips.

        Switching starts that anew. A source that is exhausted is none, unless a trip in its island may be the cause.
        """
        closed, supplying = network.closed | network.tripped, network.now.substations
        islands = self._islands_but_for_trips.live(closed, supplying, stated)
        if np.count_nonzero(exhausted):
            hit = np.zeros_like(self._connected)
            hit[np.append(stated.source_bus, stated.infeed_bus)[self._relays.stopped]] = True
            hit[[start for start, _ in compress(self._scenario.feeder.ends, network.tripped)]] = True
            lacking = exhausted.copy()
            for island in islands:
                lacking[island.sources] &= not hit[island.buses].any()
            islands = self._islands_but_for_trips.live(closed, supplying, stated.without(lacking))
        time = self._scenario.time
        if not self._steps % time.steps_per_period or network.switched_minute == self._steps * time.grid_step_minutes:
            self._connected[:] = False
        for island in islands:
            self._connected[island.buses] = True

    def _advance(
        self, inputs: StepInputs, limits: DispatchLimits, point: OperatingPoint, exhausted: Bools
    ) -> dict[str, Floats]:
        """Tell the devices what became of them, and return their readings."""
        readings = self._absent.copy()
        powers = (point.source_kva, point.infeed_kva, point.demand_kva.copy())
        by_voltage_kw = np.zeros(len(point.demand_kva))
        if (change_kva := point.flow.load_change_kva) is not None:
            powers[2][limits.loads] += change_kva
            by_voltage_kw[limits.loads] = change_kva.real + self._starved_kw(point.flow, change_kva.real)
        stopped, sources, live = self._relays.stopped, len(point.source_kva), ~np.isnan(point.flow.vm_pu)
        trips = (stopped[:sources], stopped[sources:], np.zeros(len(point.demand_kva), bool))
        for (role, group), kva, tripped in zip(self._groups.items(), powers, trips, strict=True):
            on, spent = (
                (limits.sources.running > 0, exhausted) if role is Sources else (~tripped, np.zeros(len(kva), bool))
            )
            running, connected = on & live[group.bus], self._connected[group.bus]
            wanted_kw = by_voltage_kw if role is Demands else np.zeros(len(kva))
            kept = _kept_shares(limits.demands, point, running) if role is Demands else np.ones(len(kva))
            whole = Dispatch(kva.real.copy(), kva.imag.copy(), connected, tripped, running, spent, wanted_kw, kept)
            for devices, own in group.places.items():
                if devices.devices or not self._steps:
                    dispatch = Dispatch._make([values[own] for values in whole])
                    devices.advance(inputs, dispatch)
                    readings |= (read := devices.read(inputs, dispatch))
                    self._absent |= {} if devices.devices else read
        return readings

    def _starved_kw(self, flow: Flow, change_kw: Floats) -> Floats:
        """Return, by bus, the part of its load's fall that counts as shed, and not as a smaller demand.

        That is all on a dark phase, and the share of the rest that comes from a voltage below the band.
        """
        cut_off_kw = flow.phases.cut_off_kw if flow.phases else 0.0
        low_pu, lowest_pu = min(self._scenario.settings.grid.voltage_pu[0], 1.0), flow.range_pu[0]
        below = np.divide(low_pu - lowest_pu, 1 - lowest_pu, out=np.zeros(len(change_kw)), where=lowest_pu < low_pu)
        return np.asarray(cut_off_kw + below * np.maximum(-change_kw - cut_off_kw, 0))

    def _stops(self, exhausted: Bools, overfull: Bools) -> Iterator[Happening]:
        for stopped, reason in (
            (exhausted, "what it has left cannot cover its island's losses"),
            (overfull, "it cannot take up its island's surplus"),
        ):
            yield from (("source_stopped", name, reason) for name in compress(self._groups[Sources].names, stopped))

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


def _kept_shares(demands: Demands, point: OperatingPoint, live: Bools) -> Floats:
    """A demand of nothing is met wherever its bus is live."""
    asked_kva = np.abs(demands.kw + 1j * demands.kvar)
    return np.asarray(np.divide(np.abs(point.demand_kva), asked_kva, live.astype(float), where=asked_kva > 0))


class _Group:
    """The kinds of device that state one type of limits, and their places in the joined arrays."""

    def __init__(self, kinds: Sequence[Devices[Any]], role: type[Sources | Infeeds | Demands]) -> None:
        self.bus = np.array(
            [each.scenario.feeder.bus_index[one.bus] for each in kinds for one in each.devices], np.intp
        )
        self.names = [one.name for each in kinds for one in each.devices]
        starts = accumulate((len(each.devices) for each in kinds), initial=0)
        self.places = {each: slice(*ends) for each, ends in zip(kinds, pairwise(starts), strict=True)}
        self._role = role

    def joined(self, stated: dict[Devices[Any], Sources | Infeeds | Demands]) -> Any:
        rows = np.empty((len(self._role._fields), len(self.bus)))
        for devices, own in self.places.items():
            for field, values in enumerate(stated.get(devices, ())):
                rows[field, own] = values
        return self._role(*rows)
