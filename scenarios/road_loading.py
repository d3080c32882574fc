"""Resolve a scenario's roads and trips."""

import warnings
from dataclasses import replace

from scenarios.errors import InputWarning, bad_input
from scenarios.readers import tntp
from scenarios.reading import Reading
from scenarios.roads import Traffic, route_trips


def read_traffic(reading: Reading) -> Traffic:
    roads = reading.settings.roads
    if roads is None:
        return Traffic()
    network = tntp.read_network(
        reading.file(("roads", "network"), roads.network), roads.time_unit, roads.capacity_scale
    )
    if roads.nodes:
        network = replace(network, positions=tntp.read_positions(reading.file(("roads", "nodes"), roads.nodes)))
    for position, station in enumerate(reading.settings.stations):
        if station.node not in network.nodes:
            mend = f"Their nodes run from {network.nodes[0]} to {network.nodes[-1]}."
            reading.note(("stations", position, "node"), f"the roads have no node {station.node}", mend)
    table = reading.file(("roads", "demand"), roads.demand)
    trips = tntp.read_trips(table, network)
    if staying := sum(count for (origin, destination), count in trips.items() if origin == destination):
        message = f"{table.path}: {staying:g} trips end where they start, use no road and are left out"
        warnings.warn(message, InputWarning, stacklevel=2)
    moving = {pair: count * roads.demand_scale for pair, count in trips.items() if pair[0] != pair[1]}
    traffic = route_trips(network, moving, roads.routes_per_pair)
    if stranded := [f"{pair.origin} to {pair.destination}" for pair in traffic.pairs if not pair.routes]:
        cause = f"no route leads from {', '.join(stranded[:5])}{' and others' if len(stranded) > 5 else ''}"
        raise bad_input(table.path, f"Origin {stranded[0].split()[0]}", cause, "Add roads, or remove those trips.")
    return traffic
