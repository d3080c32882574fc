"""The whole picture: the feeder, the stations and the roads side by side, between a line of readings and the key."""

import math

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.devices.stations import STATIONS
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.pages import counted, words
from twin.reports.replay import symbols
from twin.reports.replay.crews import CrewPins
from twin.reports.replay.drawing import Box, Drawing, Layer, Varying, choose, text_width
from twin.reports.replay.feeder_map import HALO, FeederMap
from twin.reports.replay.layout import automatic_places, fitted, given_places, line_routes, tree_layout
from twin.reports.replay.panel import Panel, device_tips
from twin.reports.replay.traffic_map import CARD_HEIGHT, CONGESTION, QUEUE, RoadMap, draw_stations
from twin.results.stocks import starting_stocks

_KEY_ROW = 25
_WIDTH, _TOP, _KEY_HEIGHT, _CARD_WIDTH = 1200, 54, 64, 144
_STRETCH = 1.9
"""A map may be this much out of proportion, to fill its panel."""
_MOST_READINGS = 400_000
"""The most frames times elements, which keeps the replay of any network to a few megabytes."""


def picture(day: Day) -> Drawing:
    scenario, feeder, stations = day.scenario, day.scenario.feeder, day.scenario.settings.stations
    has_roads = bool(scenario.traffic.network.roads)
    places = given_places([bus.position for bus in feeder.buses], feeder.end_table)
    tree = tree_layout(feeder) if places is None else None
    wanted = 60 + 29 * tree.places.imag.max() if tree else 120 + 12 * len(feeder.buses)
    roads_want = 200 + 16 * len(scenario.traffic.network.nodes) if has_roads else 0
    height = round(np.clip(max(wanted, min(roads_want, 620), len(stations) * (CARD_HEIGHT + 6)), 180, 660))
    crews = CrewPins(day)
    key_top = _TOP + height + crews.roster_height + 6
    third_row = bool(day.other_kinds or starting_stocks(scenario) or scenario.settings.crews)
    drawing = Drawing(_WIDTH, key_top + _KEY_HEIGHT + _KEY_ROW * third_row)
    wide = tree is None or np.ptp(tree.places.real) > 5
    left = Box(8, _TOP, (620 if wide else 530) if has_roads else _WIDTH - 16, height)
    if tree:
        inner = Box(left.left + 50, left.top + 18, left.width - 100, height - 36)
        places = fitted(tree.places, inner, np.inf, 125 + 60j)
    else:
        places = fitted(np.asarray(places), left.inset(26), _STRETCH)
    grid = Panel(drawing, left, places)
    routes = line_routes(feeder, places, tree, left)
    feeder_map = FeederMap(day, grid, routes)
    on_feeder = [grid.attach(feeder.bus_index[each.bus], feeder_map.radius + 1, 1) for each in stations]
    _heading(drawing, 20, "Feeder", _grid_readings(day))
    if has_roads:
        cards = Box(left.left + left.width + 8, _TOP, _CARD_WIDTH if stations else 0, height)
        right = Box(cards.left + cards.width + 12, _TOP, _WIDTH - cards.left - cards.width - 20, height)
        on_roads = _roads(day, drawing, right, crews)
        for index, tip in enumerate(device_tips(day, STATIONS)):
            symbols.station(drawing, on_feeder[index], index, tip)
            symbols.station(drawing, on_roads[index], index, tip)
        if stations:
            draw_stations(day, grid, cards, on_feeder, on_roads)
            _heading(drawing, cards.left, "Stations", _texts("{:,.0f} kW from EVs", day.by_step("stations", "p_kw")))
    feeder_map.sources()
    feeder_map.labels()
    crews.on_feeder(drawing, routes)
    crews.roster(drawing, _TOP + height)
    _key(day, drawing, key_top)
    return drawing


def frames(day: Day) -> Ints:
    """Return the grid steps to replay: all, or for a large run evenly spaced ones and those that change the feeder."""
    feeder = day.scenario.feeder
    elements = len(feeder.buses) + len(feeder.lines) + len(day.scenario.traffic.network.roads)
    stride = math.ceil(day.steps * elements / _MOST_READINGS)
    state = np.hstack([np.nan_to_num(day.slacks, nan=-1), day.by_step("lines", "closed"), day.out_of_service("line")])
    changes = np.flatnonzero(np.diff(state, axis=0).any(axis=1)) + 1
    return np.unique(np.concatenate([np.arange(0, day.steps, stride), changes, [day.steps - 1]]))


def _roads(day: Day, drawing: Drawing, box: Box, crews: CrewPins) -> list[complex]:
    """Draw the roads with the crews on them, and return the place of each station on them."""
    network = day.scenario.traffic.network
    index = {node: number for number, node in enumerate(network.nodes)}
    ends = np.array([(index[road.from_node], index[road.to_node]) for road in network.roads])
    given = given_places([network.positions.get(node) for node in network.nodes], ends)
    if given is None:
        places = fitted(automatic_places(len(index), ends), box.inset(34), 1.4, 160 + 160j)
    else:
        places = fitted(given, box.inset(26), _STRETCH)
    panel = Panel(drawing, box, places)
    road_map = RoadMap(day, panel, ends)
    stations = [panel.attach(index[each.node], road_map.radius, -1) for each in day.scenario.settings.stations]
    road_map.labels()
    crews.on_roads(drawing, places - 1j * road_map.radius, road_map.routes)
    driving = "{0:,.0f} vehicles driving, " if day.has_flows else "flows are not modelled; "
    columns = (day.by_step("roads", "vehicles"), day.by_step("roads", "entry_queue"))
    _heading(drawing, box.left + 24, "Roads", _texts(driving + "{1:,.0f} waiting to enter", *columns))
    return stations


def _grid_readings(day: Day) -> Varying:
    slacks = day.slacks
    loads = _texts("{:,.0f} of {:,.0f} kW served", day.by_step("buses", "served_kw"), day.by_step("buses", "demand_kw"))
    texts = [
        f"{load}; {counted(len(np.unique(row[np.isfinite(row)])), 'island')}, "
        f"{counted(np.isnan(row).sum(), 'dark bus', 'dark buses')}"
        for load, row in zip(loads.values, slacks, strict=True)
    ]
    return choose(loads.codes, *texts)


def _texts(pattern: str, *columns: Floats) -> Varying:
    totals = np.column_stack([column.sum(axis=1) for column in columns]).round() + 0.0
    return choose(np.arange(len(totals)), *(pattern.format(*row) for row in totals.tolist()))


def _heading(drawing: Drawing, x: float, title: str, readings: Varying) -> None:
    drawing.text(x, 18, title, 15, font_weight="bold")
    drawing.text(x, 38, readings, 13, fill=colours.MUTED)


def _key(day: Day, drawing: Drawing, top: float) -> None:
    """Draw the key under the maps. The later kinds of device, the gauges and the crews get a third row."""
    rule = np.array([20, drawing.width - 20]) + 1j * top
    symbols.stroke(drawing, Layer.BACK, rule, stroke=colours.RULE, stroke_width=1)
    row = _KeyRow(drawing, top + 20)
    at = row.entry("islands", 42)
    for step, colour in enumerate(colours.ISLANDS[:3]):
        symbols.bus(drawing, at + 15 * (step - 1), 6, False, colour, np.ones(1))
    symbols.bus(drawing, row.entry("dark", 14), 6, False, colours.DARK, np.ones(1))
    for label, square, level in (
        ("load served", False, 1),
        ("partly shed", False, 0.5),
        ("shed", False, 0),
        ("critical load", True, 1),
    ):
        symbols.bus(drawing, row.entry(label, 14), 6, square, colours.ISLANDS[0], np.full(1, float(level)))
    dashed = {"stroke": colours.FAINT, "stroke_width": 1.4, "stroke_dasharray": "4 4"}
    row.line("open line, narrowed road" if day.has_flows else "open line", **dashed)
    symbols.cross(drawing, row.entry("damaged, out of service", 14), 5)
    symbols.dot(drawing, Layer.HALOS, row.entry("outside its limits"), 6, None, fill="none", stroke_width=5, **HALO)
    row = _KeyRow(drawing, top + 20 + _KEY_ROW)
    for kind in ("generator", "renewable", "substation"):
        symbols.source(drawing, kind, row.entry(kind), colours.ISLANDS[0])
    if day.scenario.settings.stations:
        symbols.station(drawing, row.entry("V2G station"), 0)
    if day.has_flows:
        for label, colour in CONGESTION.items():
            row.line("free road (width: flow)" if label == "free" else label, stroke=colour, stroke_width=5)
        symbols.dot(drawing, Layer.HALOS, row.entry("queue to enter"), 8, None, **QUEUE)
    row = _KeyRow(drawing, top + 20 + 2 * _KEY_ROW)
    for other in day.other_kinds:
        symbols.source(drawing, other.name, row.entry(words(other.name)), colours.ISLANDS[0])
    if stocks := starting_stocks(day.scenario):
        symbols.gauge(drawing, row.entry(", ".join(each.label.lower() for each in stocks), 6), np.full(1, 0.6))
    for activity in colours.CREWS if day.scenario.settings.crews else ():
        symbols.crew(drawing, row.entry(f"crew {activity}"), activity)


class _KeyRow:
    def __init__(self, drawing: Drawing, y: float) -> None:
        self._drawing, self._x, self._y = drawing, 20.0, y

    def entry(self, label: str, width: float = 18) -> complex:
        """Write a label, and return the middle of the place before it."""
        at = complex(self._x + width / 2, self._y)
        self._drawing.text(self._x + width + 6, self._y, label, 12, fill=colours.MUTED)
        self._x += width + text_width(label, 12) + 18
        return at

    def line(self, label: str, **style: object) -> None:
        symbols.stroke(self._drawing, Layer.LINKS, self.entry(label, 24) + np.array([-12, 12]), None, **style)
