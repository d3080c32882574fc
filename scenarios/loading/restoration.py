"""Resolve `[storm]`, `[[crews]]` and `[repairs]`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from scenarios.arrays import Bools, frozen
from scenarios.errors import suggest, warn
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader
from scenarios.restoration import StormChances, Worksites
from scenarios.roads import Node, quickest_minutes
from scenarios.scenario import Scenario
from scenarios.settings.restoration import Repairs, Storm

_Value = TypeVar("_Value")
_MOST_NAMED = 5


def add_storm(loader: Loader, scenario: Scenario) -> Scenario:
    if not (storm := loader.settings.storm) or not loader.sound(("storm",)):
        return scenario
    lines = _by_name(loader, scenario, ("storm", "line_probability"), "line", storm.line_probability)
    roads = _by_name(loader, scenario, ("storm", "road_probability"), "road", storm.road_probability)
    if any(storm.road_probability.values()) and not loader.settings.roads:
        loader.note(("storm", "road_probability"), "the scenario has no roads", "Add [roads], or remove this key.")
    by_wind = _chance_by_wind(loader, storm)
    chances = StormChances(
        frozen(np.array([by_wind if each is None else each for each in lines], float)),
        frozen(np.array([each or 0.0 for each in roads], float)),
    )
    if not (loader.problems or chances.lines[~scenario.damaged].any() or chances.roads.any()):
        warn(f"{loader.document.file.path}: the storm can damage nothing, since all its chances are 0")
    return replace(scenario, storm=chances)


def add_crews(loader: Loader, scenario: Scenario) -> Scenario:
    """Return `scenario`, which has its storm and its events, with its worksites. Raises `InputError`."""
    settings, path = loader.settings, loader.document.file.path
    if not settings.crews:
        if settings.repairs != Repairs():
            warn(f"{path}: [repairs] has no effect, since there are no [[crews]]")
        return scenario
    _check_crews(loader, scenario)
    repairs, usual = settings.repairs, Repairs().hours["default"]
    hours = [each or usual for each in _by_name(loader, scenario, ("repairs", "hours"), "line", repairs.hours)]
    for name, node in repairs.nodes.items():
        _check_node(loader, scenario, ("repairs", "nodes", name), node)
    nodes = _by_name(loader, scenario, ("repairs", "nodes"), "line", repairs.nodes)
    if settings.roads and not loader.problems:
        nodes = _completed(loader, scenario, nodes)
    if loader.problems:
        raise loader.error()
    _warn_of_unreachable(path, scenario, nodes)
    return replace(scenario, worksites=Worksites(tuple(nodes), frozen(np.array(hours))))


def _by_name(
    loader: Loader, scenario: Scenario, key: Key, element: str, given: Mapping[str, _Value]
) -> list[_Value | None]:
    """Return, for each line or road, what a table by name gives it, or its `default`."""
    names = scenario.names(element)
    find = scenario.feeder.find_line if element == "line" else scenario.traffic.network.find_road
    values = [given.get("default")] * len(names)
    spelt: dict[int, str] = {}
    for name in (name for name in given if name != "default" and (names or not loader.problems)):
        if (index := find(name)) is None:
            loader.note((*key, name), f"there is no {element} '{name}'", suggest(name, names))
        elif index in spelt:
            loader.note((*key, name), f"'{spelt[index]}' is the same {element}", "Keep one of the two.")
        else:
            values[index], spelt[index] = given[name], name
    return values


def _chance_by_wind(loader: Loader, storm: Storm) -> float:
    if storm.wind_m_s is None:
        if storm.fragility:
            loader.note(("storm", "fragility"), "there is no wind speed to read it at", "Add wind_m_s, or remove it.")
        return 0.0
    if not storm.fragility:
        mend = "Add fragility, with points [m/s, probability] such as [[20, 0], [40, 0.2], [60, 1]]."
        loader.note(("storm", "wind_m_s"), "nothing says how likely a line is to fail in this wind", mend)
        return 0.0
    if "default" in storm.line_probability:
        mend = "Remove one of the two. Beside the wind, line_probability can still name single lines."
        loader.note(("storm", "line_probability"), "wind_m_s also gives the chance of all lines", mend)
    speeds, chances = zip(*storm.fragility, strict=True)
    if storm.wind_m_s > speeds[-1] and chances[-1] < 1:
        cause = f"the fragility curve ends at {speeds[-1]:g} m/s, so a line's chance stays at {chances[-1]:g}"
        warn(loader.document.problem(("storm", "wind_m_s"), cause, "Extend the curve, or check the unit."))
    return float(np.interp(storm.wind_m_s, speeds, chances))


def _check_crews(loader: Loader, scenario: Scenario) -> None:
    seen: Counter[str] = Counter()
    for position, crew in enumerate(loader.settings.crews):
        if seen[crew.name]:
            loader.note(("crews", position, "name"), f"'{crew.name}' is used twice", "Give each its own name.")
        seen[crew.name] += 1
        if crew.node is not None:
            _check_node(loader, scenario, ("crews", position, "node"), crew.node)
        elif loader.settings.roads:
            loader.note(("crews", position, "node"), "this is required, but missing", "Add the node of its depot.")


def _check_node(loader: Loader, scenario: Scenario, key: Key, node: Node) -> None:
    nodes = scenario.traffic.network.nodes
    if not loader.settings.roads:
        loader.note(key, "the scenario has no roads", "Add [roads], or remove the node: crews then arrive at once.")
    elif node not in nodes:
        same = [each for each in nodes if str(each) == str(node)]
        mend = f"Write {same[0]!r}." if same else suggest(node, nodes)
        loader.note(key, f"the roads have no node {node!r}", mend)


def _at_risk(scenario: Scenario) -> Bools:
    """Return, by line, whether it is damaged at some time for some seed."""
    lines = scenario.damaged | (scenario.storm.lines > 0 if scenario.storm else False)
    lines[[each.index for each in scenario.events if each.kind == "line_damage"]] = True
    lines[[index for each in scenario.random_events if each.kind == "line_damage" for index in each.indices]] = True
    return lines


def _completed(loader: Loader, scenario: Scenario, given: list[Node | None]) -> list[Node | None]:
    """Give each line without a node the nearest by coordinates, or else that of the nearest station."""
    at_risk, names = _at_risk(scenario), scenario.feeder.line_names
    placed = [_first(*own) for own in zip(given, _nearest_by_coordinates(scenario), strict=True)]
    if not (unplaced := [name for name, node, own in zip(names, placed, at_risk, strict=True) if own and node is None]):
        return placed
    nodes = [_first(*own) for own in zip(placed, _nearest_station(scenario), strict=True)]
    cause = f"the feeder and the roads have no coordinates in common that place {_some(unplaced)} on the roads"
    mend = f'Give the road node of each, as in repairs.nodes = {{ "{unplaced[0]}" = NODE }}.'
    if any(own and node is None for node, own in zip(nodes, at_risk, strict=True)):
        loader.note(("repairs", "nodes"), cause, mend)
    else:
        warn(f"{loader.document.file.path}: {cause}, so crews drive to the nearest station along the feeder. {mend}")
    return nodes


def _first(node: Node | None, other: Node | None) -> Node | None:
    return other if node is None else node


def _nearest_by_coordinates(scenario: Scenario) -> Iterator[Node | None]:
    """Yield the node nearest to each line's middle. Two maps that do not overlap are in different coordinates."""
    network, feeder = scenario.traffic.network, scenario.feeder
    nodes = [node for node in network.nodes if node in network.positions]
    places = np.array([network.positions[node] for node in nodes], float).reshape(-1, 2)
    buses = np.array([bus.position or (np.nan, np.nan) for bus in feeder.buses], float)
    middles = buses[feeder.end_table].mean(axis=1)
    known = ~np.isnan(middles).any(axis=1)
    if not (nodes and known.any() and _on_the_map(middles[known], places)):
        yield from [None] * len(middles)
        return
    # A degree of longitude is shorter than one of latitude. Metres are never so few on a map of a feeder.
    degrees = (np.abs(places) <= (180, 90)).all() and np.ptp(places, axis=0).max() < 1
    scale = (np.cos(np.radians(places[:, 1].mean())) if degrees else 1, 1)
    nearest = KDTree(places * scale).query(np.nan_to_num(middles) * scale)[1]
    yield from (nodes[index] if own else None for index, own in zip(np.atleast_1d(nearest), known, strict=True))


def _on_the_map(points: np.ndarray, places: np.ndarray) -> bool:
    """Return whether most points lie within the box around `places`, widened by half its size."""
    margin = np.ptp(places, axis=0).max() / 2
    inside = (points >= places.min(axis=0) - margin) & (points <= places.max(axis=0) + margin)
    return bool(inside.all(axis=1).mean() >= 0.5)


def _nearest_station(scenario: Scenario) -> Iterator[Node | None]:
    """Yield, by line, the node of the station that is the fewest lines away."""
    feeder = scenario.feeder
    node_at = {feeder.bus_index[each.bus]: each.node for each in reversed(scenario.settings.stations)}
    graph = nx.Graph(feeder.ends)
    graph.add_nodes_from(node_at)
    paths = nx.multi_source_dijkstra_path(graph, sorted(node_at)) if node_at else {}
    for ends in feeder.ends:
        ways = [paths[bus] for bus in ends if bus in paths]
        yield node_at[min(ways, key=len)[0]] if ways else None


def _warn_of_unreachable(path: str, scenario: Scenario, nodes: list[Node | None]) -> None:
    lines = zip(scenario.feeder.line_names, nodes, _at_risk(scenario), strict=True)
    sites = {name: node for name, node, own in lines if own and node is not None}
    depots = {crew.node for crew in scenario.settings.crews if crew.node is not None}
    minutes = quickest_minutes(scenario.traffic.network, {(each, site) for each in depots for site in sites.values()})
    reached = depots | {site for (_, site), each in minutes.items() if np.isfinite(each)}
    if cut_off := [name for name, node in sites.items() if node not in reached]:
        warn(f"{path}: no road leads from a depot to {_some(cut_off)}, so no crew can get there")
    if not _at_risk(scenario).any():
        warn(f"{path}: the crews have nothing to do, since no line can be damaged")


def _some(lines: list[str]) -> str:
    more = f" and {len(lines) - _MOST_NAMED:,} more" * (len(lines) > _MOST_NAMED)
    return f"line{'s' * (len(lines) > 1)} {', '.join(lines[:_MOST_NAMED])}{more}"
