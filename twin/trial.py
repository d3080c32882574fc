"""Try an action on the AC grid before committing to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from types import MappingProxyType
from weakref import WeakKeyDictionary

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices import LEVERS, READINGS
from scenarios.devices.kind import HUGE, values_of
from scenarios.errors import bad_input, suggest
from scenarios.scenario import Scenario
from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.interface import PowerFlow
from simulators.grid.protection import TRIP
from simulators.grid.simulator import GridSimulator
from simulators.grid.violations import VIOLATIONS
from simulators.network_state import NetworkState
from simulators.signals import CREW_LEVER, NO_LINE, Action, Conditions, Measurements, Observation, initial_levers
from twin.cosim.observer import Observer
from twin.cosim.referee import Referee, RefusedError, entries, number

_IDLE_FLOWS: WeakKeyDictionary[Scenario, PowerFlow] = WeakKeyDictionary()
"""A flow keeps the models that it has built. A trial takes its flow out of here, so no two threads share one."""


@dataclass(frozen=True, kw_only=True)
class Trial(Measurements):
    """The first grid step of a period, as it would be under an action."""

    refusals: Mapping[str, str]
    """By lever: why it would be refused. The other fields show the grid with that lever as it was."""
    violations: Mapping[str, str]
    """By kind (`voltage`, `line_loading`, `generator`, `blackout` or `protection_trip`): where, and how."""
    switch_operations: int
    shedding_cost: float
    """In $, if the whole period were like this step; as are the next."""
    curtailment_cost: float
    violations_cost: float = 0.0
    fuel_cost: float = 0.0

    @property
    def ok(self) -> bool:
        """Whether nothing is refused and no limit is broken or trips anything. Load may still be shed."""
        return not (self.refusals or self.violations)


def try_action(
    scenario: Scenario, observation: Observation, action: Action, *, offered_kw: Mapping[str, float] | None = None
) -> Trial:
    """Return what the referee and the AC grid would make of `action` in the first grid step after `observation`.

    It reads its arguments only, so it neither moves the plant nor knows the future. Traffic is not simulated: the EVs
    now on a plug stay as long as they said, and no other plugs in, unless `offered_kw` gives a station's power.
    With `grid.switching_minutes` the action's switching is judged, but its lines have not moved yet in that step.
    An attached simulator's load stays as it was last read.
    A line that would trip only because its overload has lasted shows as overloaded.
    Raises `InputError` if the arguments do not belong together.
    """
    check_fit(scenario, observation)
    offered = _offered_kw(scenario, observation, {} if offered_kw is None else offered_kw)
    network, referee = NetworkState.observed(scenario, observation), Referee(scenario)
    # The advice on routes has no bearing on a trial. A crew's line may be whole by now, so it is not judged again.
    present = replace(observation.levers, route_shares={}, ev_route_shares={}, crew_targets={})
    sent = map(observation.levers.crew_targets.get, (crew.name for crew in scenario.settings.crews))
    targets = np.array([scenario.feeder.find_line(line) if line else NO_LINE for line in sent], float)
    levers = {**referee.judge(present, network, initial_levers(scenario)).levers, CREW_LEVER: targets}
    orders = referee.judge(action, network, levers)
    network.switch(orders.closed, observation.minute)
    flow = _IDLE_FLOWS.pop(scenario, None) or power_flow_for(scenario.feeder)
    simulator = GridSimulator(scenario, flow)
    simulator.restore(observation)
    grid = simulator.step(_conditions(scenario, observation), orders.levers, network, offered)
    _IDLE_FLOWS[scenario] = flow
    broken: dict[str, list[str]] = {}
    for event in grid.events:
        if event.kind in (*VIOLATIONS, "blackout", TRIP):
            broken.setdefault(event.kind, []).append(f"{event.target}: {event.reason}")
    return Trial(
        refusals=orders.refusals,
        violations=MappingProxyType({kind: "; ".join(reasons) for kind, reasons in broken.items()}),
        switch_operations=orders.operations,
        shedding_cost=float(grid.devices["shedding_per_hour"].sum()) * scenario.time.period_hours,
        curtailment_cost=float(grid.devices["curtailment_per_hour"].sum()) * scenario.time.period_hours,
        fuel_cost=float(grid.devices["fuel_per_hour"].sum()) * scenario.time.period_hours,
        violations_cost=grid.violations_per_hour * scenario.time.period_hours,
        **Observer(scenario).measurements(grid),
    )


def check_fit(scenario: object, observation: object) -> None:
    mend = "Call try_action(scenario, observation, action), with the scenario that reset was given."
    if not isinstance(scenario, Scenario) or not isinstance(observation, Observation):
        cause = (
            f"it takes a Scenario and an Observation, not {type(scenario).__name__} and {type(observation).__name__}"
        )
        raise bad_input("", "try_action", cause, mend)
    settings = scenario.settings
    named = (
        (observation.generator_kw, settings.generators),
        (observation.renewable_kw, settings.renewables),
        (observation.stations, settings.stations),
    )
    if (
        any(list(seen) != [each.name for each in elements] for seen, elements in named)
        or any(set(getattr(observation.levers, lever.name)) - set(scenario.names(kind.name)) for kind, lever in LEVERS)
        or not _has_the_stocks(scenario, observation)
        or observation.load_kw.keys() != scenario.feeder.bus_index.keys()
        or not observation.closed_lines <= set(scenario.feeder.line_names)
    ):
        raise bad_input("", "try_action", "the observation is of another scenario", mend)


def _has_the_stocks(scenario: Scenario, observation: Observation) -> bool:
    """Return whether it tells what every tank and battery holds, and of no other."""
    for kind, reading in READINGS:
        if reading.stock:
            devices = scenario.devices(kind)
            holders = compress(devices, ~np.isnan(values_of(reading.start or 0, devices)))
            if set(getattr(observation, reading.name)) != {each.name for each in holders}:
                return False
    return True


def _conditions(scenario: Scenario, observation: Observation) -> Conditions:
    buses, forecast = scenario.feeder.buses, observation.forecast
    return Conditions(
        period=observation.period,
        load_kw=np.array([observation.load_kw[bus.id] for bus in buses], float),
        load_kvar=np.array(
            [observation.load_kvar.get(bus.id, bus.load_kvar * forecast.load_factor[0]) for bus in buses]
        ),
        renewable_kw=np.array(list(observation.renewable_kw.values()), float),
        ev_demand=forecast.ev_demand[0],
        other_demand=forecast.other_demand[0],
        forecast=forecast,
        extra_load_kw=np.array([observation.extra_load_kw.get(bus.id, 0.0) for bus in buses]),
        extra_load_kvar=np.array([observation.extra_load_kvar.get(bus.id, 0.0) for bus in buses]),
    )


def _offered_kw(scenario: Scenario, observation: Observation, given: Mapping[str, float]) -> Floats:
    step = scenario.time.grid_step_minutes
    offered = {
        station.name: station.plug_kw * sum(min(left / step, 1) for left in reading.minutes_left)
        for station, reading in zip(scenario.settings.stations, observation.stations.values(), strict=True)
    }
    try:
        for name, kw in entries(given):
            if name not in offered:
                raise bad_input("", "offered_kw", f"there is no station {name!r}", suggest(name, offered))
            offered[name] = number(name, kw, 0, HUGE)
    except RefusedError as refusal:
        raise bad_input("", "offered_kw", str(refusal), "Give kW by station.") from None
    return np.array(list(offered.values()), float)
