"""Resolve a scenario's roads and trips."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

from scenarios import limits, road_files
from scenarios.errors import WHOLE_FILE, InputWarning, bad_input, suggest
from scenarios.reading import Reading
from scenarios.road_settings import Roads
from scenarios.road_steps import LONGEST_STEP_SECONDS, cell_count, choose_step_seconds
from scenarios.roads import Node, RoadNetwork, Traffic
from scenarios.routing import quickest_minutes, route_trips

_PLAUSIBLE_TRIP_MINUTES = (0.5, 360)

ByPair = Mapping[tuple[Node, Node], float]


def read_traffic(reading: Reading) -> Traffic:
    roads = reading.settings.roads
    if roads is None:
        return Traffic()
    network, nodes = road_files.read_network(reading, roads)
    _check_stations(reading, network)
    trips: ByPair = road_files.read_trips(reading, roads, network, nodes)
    path = str(reading.path(roads.demand))
    limits.PAIRS.check(len(trips), path)
    if staying := sum(count for (origin, destination), count in trips.items() if origin == destination):
        _warn(f"{path}: {staying:g} trips end where they start, use no road and are left out")
    minutes = quickest_minutes(network, [pair for pair in trips if pair[0] != pair[1]])
    trips = _reachable(path, roads, {pair: trips[pair] for pair in minutes}, minutes)
    # The quickest routes alone, at the longest step, show most excesses before any route is searched.
    longest = roads.step_seconds or LONGEST_STEP_SECONDS
    _check_cells(reading, cell_count(Traffic(network), longest) + sum(minutes[pair] for pair in trips) * 60 / longest)
    scaled = {pair: count * roads.demand_scale for pair, count in trips.items()}
    traffic = route_trips(network, scaled, roads.routes_per_pair)
    step = roads.step_seconds or choose_step_seconds(traffic, reading.settings.time.grid_step_seconds)
    _check_cells(reading, cell_count(traffic, step))
    _check_trip_time(reading, roads, trips, minutes)
    return replace(traffic, network=replace(network, notes=(*network.notes, f"simulated in steps of {step} s")))


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _check_stations(reading: Reading, network: RoadNetwork) -> None:
    nodes, known = network.nodes, set(network.nodes)
    for position, station in enumerate(reading.settings.stations):
        if station.node not in known:
            mend = f"Their nodes run from {nodes[0]} to {nodes[-1]}."
            if isinstance(station.node, str):
                mend = "Write a number without quotes." if station.node.isdecimal() else suggest(station.node, nodes)
            reading.note(("stations", position, "node"), f"the roads have no node {station.node!r}", mend)


def _reachable(path: str, roads: Roads, trips: ByPair, minutes: ByPair) -> ByPair:
    stranded = [pair for pair in trips if math.isinf(minutes[pair])]
    if not stranded:
        return trips
    listed = ", ".join(f"{origin} to {destination}" for origin, destination in stranded[:5])
    lost = f"{sum(trips[pair] for pair in stranded):,.6g} of {sum(trips.values()):,.6g} trips"
    cause = f"no route leads from {listed}{f' and {len(stranded) - 5:,} more' if len(stranded) > 5 else ''} ({lost})"
    if len(stranded) == len(trips):
        raise bad_input(path, WHOLE_FILE, cause, "Add roads; each is one-way unless its file says otherwise.")
    if roads.unreachable == "refuse":
        mend = 'Add roads, remove those trips, or set roads.unreachable = "drop".'
        raise bad_input(path, f"Origin {stranded[0][0]}", cause, mend)
    _warn(f"{path}: {cause}; they are left out")
    return {pair: count for pair, count in trips.items() if not math.isinf(minutes[pair])}


def _check_cells(reading: Reading, count: float) -> None:
    if not limits.CELLS.allows(count):
        raise reading.document.error(("roads", "network"), limits.CELLS.cause(count), limits.CELLS.mend)


def _check_trip_time(reading: Reading, roads: Roads, trips: ByPair, minutes: ByPair) -> None:
    if not trips:
        return
    mean = sum(count * minutes[pair] for pair, count in trips.items()) / sum(trips.values())
    shown = f"{mean * 60:.2g} s" if mean < 1 else f"{mean:.1f} min" if mean < 120 else f"{mean / 60:,.1f} h"
    shortest, longest = _PLAUSIBLE_TRIP_MINUTES
    if mean > longest or (roads.time_unit and mean < shortest):
        doubt = f'is roads.time_unit = "{roads.time_unit}" right?' if roads.time_unit else "check the units"
        _warn(f"{reading.path(roads.network)}: the mean trip takes {shown} at free flow; {doubt}")
