"""A scenario's roads, trips and closures in UXsim, and the twin with UXsim's assumptions."""

import math
import statistics
import time
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import uxsim

import twin
from benchmarks.traffic.outcome import Outcome, closures, departures, step_ends
from scenarios.roads import Road, RoadNetwork, Route

NAME = f"UXsim {version('uxsim')}"
EACH_MINUTE = {"duo_update_time": 60, "duo_update_weight": 0.1}
"""Its drivers then follow the travel times as the twin's do. By default, half of them swing round every 10 minutes."""

_METRES_A_SECOND = 20.0
_QUIET = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "vehicle_logging_timestep_interval": -1}


def simulate(scenario: twin.Scenario, seed: int = 0, platoon: int = 5, **options: Any) -> Outcome:
    """Drivers reroute if the scenario's do. UXsim is spared its logs, and its set-up is not timed."""
    traffic, ends = scenario.traffic, step_ends(scenario)
    world = uxsim.World(deltan=platoon, tmax=ends[-1], random_seed=seed, cpp=True, **_QUIET | options)
    for node in traffic.network.nodes:
        world.addNode(str(node), 0, 0)
    names = traffic.network.road_names
    links = [_link(world, name, road) for name, road in zip(names, traffic.network.roads, strict=True)]
    vehicles = []
    for pair, second in departures(scenario, platoon):
        leaves = platoon * math.floor(second / platoon)
        vehicles.append((world.addVehicle(str(pair.origin), str(pair.destination), leaves), leaves))
        if not scenario.settings.drivers.reroute_share:
            vehicles[-1][0].enforce_route([names[road] for road in traffic.routes[pair.routes[0]].roads])
    started = time.process_time()
    _run(world, links, scenario)
    seconds = time.process_time() - started
    trips = [(at, at + each.travel_time if each.state == "end" else math.inf, platoon) for each, at in vehicles]
    steps = (ends // platoon - 1).astype(int)
    entered = np.column_stack([np.array(link.cum_arrival)[steps] for link in links])
    left = np.column_stack([np.array(link.cum_departure)[steps] for link in links])
    return Outcome.of_trips(scenario, seconds, np.array(trips), (entered, left))


def with_its_origins(scenario: twin.Scenario) -> twin.Scenario:
    """UXsim has one queue at each origin, and serves it before through traffic. So does a very wide connector."""
    traffic, roads = scenario.traffic, scenario.traffic.network.roads
    connector = {node: len(roads) + index for index, node in enumerate(traffic.network.nodes)}
    network = RoadNetwork(roads + tuple(Road(-node, node, 1e7, 0) for node in connector))
    routes = [Route.along(network, each.pair, (connector[each.nodes[0]], *each.roads)) for each in traffic.routes]
    pairs = tuple(replace(pair, origin=-pair.origin) for pair in traffic.pairs)
    return replace(scenario, traffic=replace(traffic, network=network, pairs=pairs, routes=tuple(routes)))


def with_its_waves(scenario: twin.Scenario) -> twin.Scenario:
    """In UXsim the wave speed follows from a road's lanes and capacity. Take the median road's."""
    share = statistics.median(
        3600 * _lanes(each) / each.capacity_per_hour - 1 for each in scenario.traffic.network.roads
    )
    roads = scenario.settings.roads.model_copy(update={"wave_speed_share": share})
    return scenario.with_tables(roads=roads)


def _lanes(road: Road) -> int:
    return math.ceil(road.capacity_per_hour / 3600 / 0.75)


def _link(world: Any, name: str, road: Road) -> Any:
    """With a reaction time of 1 s, these lanes and this jam density give the road's own capacity."""
    flow, lanes = road.capacity_per_hour / 3600, _lanes(road)
    density = 1 / (_METRES_A_SECOND * (1 / flow - 1 / lanes))
    shape = {"free_flow_speed": _METRES_A_SECOND, "number_of_lanes": lanes, "jam_density": density}
    length = road.free_flow_minutes * 60 * _METRES_A_SECOND
    return world.addLink(name, str(road.from_node), str(road.to_node), length, merge_priority=flow, **shape)


def _run(world: Any, links: list[Any], scenario: twin.Scenario) -> None:
    intakes, before = [link.capacity_in for link in links], [False] * len(links)
    for second, closed in closures(scenario):
        if closed != before:
            world.exec_simulation(until_t=second)
            for link, intake, is_closed in zip(links, intakes, closed, strict=True):
                link.capacity_in = 0 if is_closed else intake
        before = closed
    world.exec_simulation()
