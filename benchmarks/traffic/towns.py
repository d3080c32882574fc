"""Road networks that are built with SUMO's own programs, so that SUMO and the twin read the same file."""

import csv
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from xml.etree.ElementTree import Element

import twin
from benchmarks.traffic import in_sumo
from benchmarks.traffic.cases import EVEN, one_hour, sioux_falls
from scenarios.roads import Node

_HOURS = 4
_CLOSED_MINUTES = (15, 45)
_METRES_A_SECOND = 20.0
_TRIPS_TO_A_LANE = 9000
"""Of Sioux Falls' published capacities, this much becomes one lane. That leaves a fifth of the city: 1 to 3 lanes."""


@dataclass(frozen=True)
class Town:
    name: str
    network: Path
    trips: dict[tuple[Node, Node], float]
    """Only their proportions count."""
    stations: tuple[Node, ...]
    closed: tuple[Node, Node]
    """The ends of a street that is closed both ways for half of the hour."""
    demands: tuple[int, int]
    """Trips an hour, in free flow and in congestion."""

    def scenario(self, trips: float, overrides: dict[str, object] | None = None) -> twin.Scenario:
        demand = self.network.with_name("trips.csv")
        with demand.open("w", newline="") as file:
            csv.writer(file).writerows(
                [("origin", "destination", "trips"), *((*at, n) for at, n in self.trips.items())]
            )
        roads = {"network": str(self.network), "demand": str(demand), "demand_scale": trips / sum(self.trips.values())}
        stations = [{"name": f"at{node}", "node": node, "bus": 2, "plugs": 1, "plug_kw": 20} for node in self.stations]
        both_ways = [f"{one}-{other}" for one, other in permutations(self.closed)]
        kinds = zip(("road_closure", "road_reopening"), _CLOSED_MINUTES, strict=True)
        events = [{"kind": kind, "at": minute, "target": both_ways} for kind, minute in kinds]
        overrides = EVEN | {"time.grid_step_minutes": 1, "roads.v2g_share": 0.5} | (overrides or {})
        return one_hour(roads, _HOURS, overrides, stations=stations, events=events)


def grid_town(folder: Path) -> Town:
    """Five streets by five, with blocks of 500 m and netgenerate's defaults: one lane at 50 km/h, and right of way."""
    in_sumo.call("netgenerate", folder, "--grid", "--grid.number", 5, "--grid.length", 500, "-o", "town.net.xml")
    nodes = [f"{column}{row}" for column in "ABCDE" for row in range(5)]
    trips = dict.fromkeys(permutations(nodes, 2), 1.0)
    return Town("A grid of streets", folder / "town.net.xml", trips, ("C2", "B3", "E0"), ("C2", "D2"), (1200, 12_000))


def small_sioux_falls(folder: Path, public: Path) -> Town:
    """Its own roads, free-flow times and pattern of trips, with fewer lanes. `public` holds the TNTP files."""
    traffic = sioux_falls(public, 1, overrides={"roads.nodes": str(public / "SiouxFalls_node.tntp")}).traffic
    # The coordinates only give the junctions their shapes, as each road is told its length.
    nodes = [Element("node", id=str(at), x=str(x), y=str(y)) for at, (x, y) in traffic.network.positions.items()]
    edges = [
        Element(
            "edge",
            {"id": name, "from": str(road.from_node), "to": str(road.to_node), "speed": str(_METRES_A_SECOND)},
            length=str(road.free_flow_minutes * 60 * _METRES_A_SECOND),
            numLanes=str(round(road.capacity_per_hour / _TRIPS_TO_A_LANE)),
        )
        for name, road in zip(traffic.network.road_names, traffic.network.roads, strict=True)
    ]
    in_sumo.write(folder / "nodes.xml", "nodes", nodes)
    in_sumo.write(folder / "edges.xml", "edges", edges)
    in_sumo.call("netconvert", folder, "-n", "nodes.xml", "-e", "edges.xml", "--proj.utm", "-o", "city.net.xml")
    trips = {(pair.origin, pair.destination): pair.trips_per_hour for pair in traffic.pairs}
    return Town("Sioux Falls", folder / "city.net.xml", trips, (16, 15, 11), (10, 15), (3600, 30_000))
