"""Traffic alone on Sioux Falls, beside UXsim and at ten times the size: python benchmarks/traffic.py [FOLDER]

FOLDER holds SiouxFalls_net.tntp and SiouxFalls_trips.tntp. UXsim comes with the extra `benchmarks`. Times are those of
the processor. Trips leave for one hour, and two are simulated. In the twin a tenth of them are single EVs.
"""

import argparse
import math
import statistics
import tempfile
import time
import tracemalloc
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import tomli_w

import twin
from scenarios.builtin import builtin_path
from scenarios.roads import Road, RoadNetwork, Route, route_trips
from simulators.signals import TrafficCommand, initial_levers
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data" / "tntp" / "SiouxFalls"
METRES_A_SECOND = 20.0
EVEN = {"drivers.behaviour": "ideal"}


def sioux_falls(folder: Path, overrides: dict[str, object]) -> twin.Scenario:
    files = {"network": str(folder / "SiouxFalls_net.tntp"), "demand": str(folder / "SiouxFalls_trips.tntp")}
    roads = {"time_unit": "min", "demand_scale": 0.1, "demand_profile": [1] * 4 + [0] * 4, "routes_per_pair": 1}
    grid = {"network": str(builtin_path("ieee33").with_name("feeder.m")), "substation": "available"}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "sioux_falls.toml"
        path.write_text(tomli_w.dumps({"format": 1, "time": {"periods": 8}, "grid": grid, "roads": files | roads}))
        return twin.load(path, overrides)


def ours(scenario: twin.Scenario) -> tuple[float, float, float]:
    """Return the seconds, with the set-up; the vehicle hours; and the vehicles that arrived."""
    started = time.process_time()
    traffic, weather = TrafficSimulator(scenario, 0), WeatherSimulator(scenario, 0)
    command, hours, arrived = TrafficCommand.of(initial_levers(scenario)), 0.0, 0.0
    for period in range(scenario.time.periods):
        conditions = weather.step(period)
        for _ in range(scenario.time.steps_per_period):
            reading = traffic.step(conditions, command, scenario.outages(period))
            hours, arrived = hours + reading.vehicle_hours, arrived + reading.arrived
    return time.process_time() - started, hours, arrived


def theirs(scenario: twin.Scenario, cpp: bool, platoon: int = 5) -> tuple[float, float, float]:
    """The same on the same routes. UXsim is spared its logs, and its set-up is not timed."""
    quiet = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "vehicle_logging_timestep_interval": -1}
    world = import_module("uxsim").World(deltan=platoon, tmax=7200, random_seed=0, cpp=cpp, **quiet)
    traffic = scenario.traffic
    for node in traffic.network.nodes:
        world.addNode(str(node), 0, 0)
    for name, road in zip(traffic.network.road_names, traffic.network.roads, strict=True):
        # With a reaction time of 1 s, these lanes and this jam density give the road's own capacity.
        flow, lanes = road.capacity_per_hour / 3600, lanes_of(road)
        density = 1 / (METRES_A_SECOND * (1 / flow - 1 / lanes))
        shape = {"free_flow_speed": METRES_A_SECOND, "number_of_lanes": lanes, "jam_density": density}
        length = road.free_flow_minutes * 60 * METRES_A_SECOND
        world.addLink(name, str(road.from_node), str(road.to_node), length, merge_priority=flow, **shape)
    departures = []
    for index, pair in enumerate(traffic.pairs):
        route = [traffic.network.road_names[road] for road in traffic.routes[pair.routes[0]].roads]
        count, phase = round(pair.trips_per_hour / platoon), index * (5**0.5 - 1) / 2 % 1
        for number in range(count):
            leaves = platoon * math.floor((number + phase) / count * 3600 / platoon)
            departures.append((world.addVehicle(str(pair.origin), str(pair.destination), leaves), leaves))
            departures[-1][0].enforce_route(route)
    started = time.process_time()
    world.exec_simulation()
    seconds = time.process_time() - started
    hours = sum(each.travel_time if each.state == "end" else 7200 - leaves for each, leaves in departures) / 3600
    return seconds, platoon * hours, platoon * sum(each.state == "end" for each, _ in departures)


def lanes_of(road: Road) -> int:
    return math.ceil(road.capacity_per_hour / 3600 / 0.75)


def with_their_origins(scenario: twin.Scenario) -> twin.Scenario:
    """UXsim has one queue at each origin, and serves it before through traffic. So does a very wide connector."""
    traffic, roads = scenario.traffic, scenario.traffic.network.roads
    connector = {node: len(roads) + index for index, node in enumerate(traffic.network.nodes)}
    network = RoadNetwork(roads + tuple(Road(-node, node, 1e7, 0) for node in connector))
    routes = [Route.along(network, each.pair, (connector[each.nodes[0]], *each.roads)) for each in traffic.routes]
    return replace(scenario, traffic=replace(traffic, network=network, routes=tuple(routes)))


def with_their_waves(scenario: twin.Scenario) -> twin.Scenario:
    """In UXsim the wave speed follows from a road's lanes and capacity. Take the median road's."""
    share = statistics.median(
        3600 * lanes_of(each) / each.capacity_per_hour - 1 for each in scenario.traffic.network.roads
    )
    roads = scenario.settings.roads.model_copy(update={"wave_speed_share": share})
    return replace(scenario, settings=scenario.settings.model_copy(update={"roads": roads}))


def typical(measure, *arguments) -> tuple[float, ...]:
    return tuple(map(statistics.median, zip(*(measure(*arguments) for _ in range(5)), strict=True)))


def compare(title: str, scenario: twin.Scenario, others: dict[str, tuple[float, ...]]) -> None:
    traffic = scenario.traffic
    trips = sum(pair.trips_per_hour for pair in traffic.pairs)
    free = sum(pair.trips_per_hour * traffic.routes[pair.routes[0]].minutes[-1] for pair in traffic.pairs) / 60
    rows = {"The twin, with even departures": typical(ours, scenario)} | others
    base = next(iter(rows.values()))[0]
    print(f"{title}: {trips:,.0f} trips, which take {free:,.1f} vehicle hours at free flow.\n")
    print("| | Seconds | Over the twin's | Vehicle hours | Delay a trip, s | Arrived |\n|---|" + "---:|" * 5)
    for label, (seconds, hours, arrived) in rows.items():
        delay = round(3600 * (hours - free) / trips, 1) + 0.0
        print(f"| {label} | {seconds:.3f} | {seconds / base:.1f} | {hours:,.1f} | {delay:.1f} | {arrived:,.0f} |")
    print(flush=True)


def beside_uxsim(folder: Path) -> None:
    light, heavy = (sioux_falls(folder, EVEN | {"roads.demand_scale": scale}) for scale in (0.1, 0.3))
    rows = {"The twin, with drivers left to chance": typical(ours, sioux_falls(folder, {}))}
    if not find_spec("uxsim"):
        print("UXsim is not installed; the extra `benchmarks` has it.\n")
        return compare("A tenth of the demand", light, rows)
    cpp = f"UXsim {version('uxsim')}, C++"
    rows[f"{cpp}, platoons of 5"] = typical(theirs, light, True)
    rows[f"{cpp}, single vehicles"] = theirs(light, True, 1)
    rows[f"UXsim {version('uxsim')}, Python, platoons of 5"] = theirs(light, False)
    compare("A tenth of the demand", light, rows)
    rows = {
        "The twin, with UXsim's origins": ours(with_their_origins(heavy)),
        "The twin, with UXsim's origins and wave speed": ours(with_their_origins(with_their_waves(heavy))),
        f"{cpp}, platoons of 5": theirs(heavy, True),
    }
    return compare("Three tenths, with queues", heavy, rows)


def tenfold_roads(scenario: twin.Scenario) -> twin.Scenario:
    """Ten copies of the town, with their own routes, that share the same vehicles out."""
    traffic, offsets = scenario.traffic, range(0, 1000, 100)
    roads = [
        replace(road, from_node=road.from_node + offset, to_node=road.to_node + offset)
        for offset in offsets
        for road in traffic.network.roads
    ]
    trips = {
        (pair.origin + offset, pair.destination + offset): pair.trips_per_hour / 10
        for offset in offsets
        for pair in traffic.pairs
    }
    return replace(scenario, traffic=route_trips(RoadNetwork(tuple(roads)), trips, 1))


def at_ten_times(folder: Path) -> None:
    base = sioux_falls(folder, {})
    sizes = {
        "As it is": base,
        "Ten times the vehicles": sioux_falls(folder, {"roads.demand_scale": 1, "roads.capacity_scale": 10}),
        "Ten times the roads and routes": tenfold_roads(base),
    }
    print("| Traffic alone | Seconds (ratio) | Most allocated, MB (ratio) |\n|---|---:|---:|")
    first = None
    for label, scenario in sizes.items():
        seconds = typical(ours, scenario)[0]
        tracemalloc.start()
        ours(scenario)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        first = first or (seconds, megabytes)
        print(f"| {label} | {seconds:.2f} ({seconds / first[0]:.1f}) | {megabytes:.1f} ({megabytes / first[1]:.1f}) |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=PUBLIC)
    data = parser.parse_args().folder.resolve()
    if (data / "SiouxFalls_net.tntp").exists():
        beside_uxsim(data)
        at_ten_times(data)
    else:
        print(f"{data} does not hold Sioux Falls, which github.com/bstabler/TransportationNetworks has.")
