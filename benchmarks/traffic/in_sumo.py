"""A scenario's trips and closures in SUMO, on the `.net.xml` file from which the twin has read its roads."""

import math
import resource
import subprocess
import tempfile
from importlib.metadata import version
from itertools import chain, compress
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, parse

import numpy as np
import sumo
import sumolib

import twin
from benchmarks.traffic.outcome import Outcome, closures, departures, step_ends
from scenarios.arrays import Floats

NAME = f"SUMO {version('eclipse-sumo')}"
STEADY = {"sigma": "0", "speedDev": "0"}
"""Drivers who do not dawdle, and who all drive at the limit."""
NOT_GIVING_WAY = {"jmIgnoreFoeProb": "1", "jmIgnoreFoeSpeed": "100", "jmIgnoreJunctionFoeProb": "1"}
"""Drivers who pass through each other in a junction, as those of the twin and of UXsim do."""

_RULES = {
    "--device.rerouting.probability": 1,
    "--device.rerouting.period": 60,
    # Those who have no way on at the moment of a closure would block their lane for five minutes.
    "--time-to-teleport.disconnected": 1,
    # Drivers who do not give way would be taken off the road.
    "--collision.action": "none",
}


def call(program: str, folder: Path, *arguments: object) -> None:
    command = [Path(sumo.SUMO_HOME) / "bin" / program, "--xml-validation", "never", "--no-warnings", *arguments]
    subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)


def write(path: Path, root: str, children: list[Element]) -> None:
    element = Element(root)
    element.extend(children)
    ElementTree(element).write(path)


def simulate(scenario: twin.Scenario, network: Path, seed: int = 0, drivers: dict[str, str] | None = None) -> Outcome:
    """All drivers reroute each minute. `drivers` has attributes of their vehicle type; the rest are SUMO's defaults."""
    edges, ends = _edge_ids(scenario, network), step_ends(scenario)
    wanted = sorted(departures(scenario), key=lambda each: each[1])
    trips = [
        Element(
            "trip",
            {"id": str(index), "depart": f"{second:.2f}", "departLane": "best", "departSpeed": "max"},
            fromJunction=str(pair.origin),
            toJunction=str(pair.destination),
        )
        for index, (pair, second) in enumerate(wanted)
    ]
    counting = Element("edgeData", id="roads", file="roads.xml", period=str(scenario.time.grid_step_seconds))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write(folder / "trips.xml", "routes", [Element("vType", drivers or {}, id="DEFAULT_VEHTYPE"), *trips])
        write(folder / "more.xml", "additional", [counting, *_rerouters(scenario, edges)])
        files = ("-n", network, "-r", "trips.xml", "-a", "more.xml", "--junction-taz")
        outputs = ("--tripinfo-output", "arrivals.xml", "--statistic-output", "totals.xml", "--no-step-log")
        started = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        call("sumo", folder, *files, *chain(*_RULES.items()), *outputs, "--end", ends[-1], "--seed", seed)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - started
        arrivals = {
            int(each.get("id")): float(each.get("arrival")) for each in parse(folder / "arrivals.xml").getroot()
        }
        teleports = int(parse(folder / "totals.xml").find("teleports").get("total"))
        counts = parse(folder / "roads.xml").getroot()
    table = np.array([(second, arrivals.get(index, math.inf), 1) for index, (_, second) in enumerate(wanted)])
    roads = _counted(counts, edges, "departed", "entered"), _counted(counts, edges, "arrived", "left")
    return Outcome.of_trips(scenario, seconds, table, roads, teleports)


def _edge_ids(scenario: twin.Scenario, network: Path) -> list[str]:
    edges = sumolib.net.readNet(str(network)).getEdges()
    by_ends = {(edge.getFromNode().getID(), edge.getToNode().getID()): edge.getID() for edge in edges}
    return [by_ends[str(road.from_node), str(road.to_node)] for road in scenario.traffic.network.roads]


def _rerouters(scenario: twin.Scenario, edges: list[str]) -> list[Element]:
    """As in the twin, every driver knows of a closure by the next road."""
    rerouter = Element("rerouter", id="closures", edges=" ".join(edges))
    for second, closed in closures(scenario):
        if any(closed):
            end = second + round(scenario.time.period_hours * 3600)
            interval = SubElement(rerouter, "interval", begin=str(second), end=str(end))
            for edge in compress(edges, closed):
                SubElement(interval, "closingReroute", id=edge, disallow="all")
    return [rerouter] if len(rerouter) else []


def _counted(intervals: Element, edges: list[str], *names: str) -> Floats:
    rows = [{each.get("id"): sum(int(each.get(name)) for name in names) for each in row} for row in intervals]
    return np.cumsum([[row[edge] for edge in edges] for row in rows], axis=0, dtype=float)
