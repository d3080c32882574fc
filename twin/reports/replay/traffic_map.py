"""The map of the roads, and the stations' cards that tie it to the feeder."""

from collections import Counter

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.devices.stations import STATIONS
from twin.reports import colours
from twin.reports.charts import shortened
from twin.reports.day import Day
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Box, Drawing, Layer, Points, Tip, Varying, choose, each, shown, text_width
from twin.reports.replay.panel import Panel, device_tips

DENSITIES = (0.7, 1.05, 2.0)
CONGESTION = {"free": "#b4c0cb", "near capacity": "#e9b44c", "queueing": colours.VERMILION, "jammed": "#5e1a00"}
QUEUE = {"fill": colours.TROUBLE, "fill_opacity": 0.3}
CARD_HEIGHT = 70
_WIDTHS = 6
_ROW_HEIGHT = 22


class RoadMap:
    """The roads: flow by width, congestion by colour, closures, and the queues that wait to enter."""

    def __init__(self, day: Day, panel: Panel, ends: Ints) -> None:
        self._day, self._panel, self._drawing = day, panel, panel.drawing
        self._network = day.scenario.traffic.network
        self._numbered = panel.spacing >= 34 and max(len(str(node)) for node in self._network.nodes) <= 3
        self.radius = 10.0 if self._numbered else float(np.clip(panel.spacing * 0.15, 1, 4))
        self.routes: dict[str, Points] = {}
        """By road: where it begins and ends on the map."""
        self._roads(ends)
        self._nodes(ends)

    def _roads(self, ends: Ints) -> None:
        day, flow = self._day, self._day.road_flow_per_hour
        widest = float(np.clip(self._panel.spacing * 0.11, 2.2, 7))
        widths = np.linspace(widest / 4.5, widest, _WIDTHS).tolist()
        # Flows are smoothed over a period, as EVs pass one by one and would make the widths flicker.
        means = np.repeat(day.period_means(np.nan_to_num(flow)), day.time.steps_per_period, axis=0)
        width = np.round(means / max(means.max(), 1e-9) * (_WIDTHS - 1)).clip(0)
        congestion, closed = np.digitize(np.nan_to_num(day.road_density), DENSITIES), day.out_of_service("road")
        left = day.capacity_left("road")
        # A jam lets little through, and must not vanish for that.
        width = np.where(congestion >= 2, np.maximum(width, _WIDTHS // 2), width)
        vehicles = day.by_step("roads", "vehicles")
        pairs, seen = Counter(map(tuple, ends.tolist())), Counter[tuple[int, int]]()
        for road, (first, last) in enumerate(ends.tolist()):
            start, end = self._panel.places[[first, last]]
            way = (end - start) / max(abs(end - start), 1e-9)
            lane = seen[first, last] + (0.5 if (last, first) in pairs else 0)
            seen[first, last] += 1
            route = np.array([start, end]) + 1j * way * lane * (widest + 0.8)
            colour, name = choose(congestion[:, road], *CONGESTION.values()), self._network.road_names[road]
            readings = {"{} vehicles an hour": flow[:, road], "{} vehicles on it": vehicles[:, road]}
            readings |= {"{}% of its capacity left": 100 * left[:, road]} if (left[:, road] < 1).any() else {}
            style = {"stroke": colour, "stroke_width": choose(width[:, road], *widths), "data_road": name}
            style["stroke_dasharray"] = choose(left[:, road] < 1, "none", "6 4")
            symbols.stroke(self._drawing, Layer.LINKS, route, Tip(f"Road {name}", readings), **style)
            self._panel.space.trace(route)
            self.routes[name] = route
            if self._numbered and (last, first) not in pairs and abs(end - start) > 40:
                head = route[0] + 0.62 * (end - start) + way * np.array([8, -5 + 7j, -5 - 7j])
                self._drawing.add(Layer.LINKS, "path", None, d=symbols.path(head) + "z", fill=colour)
            symbols.cross(self._drawing, route.mean(), 5, shown(closed[:, road]))

    def _nodes(self, ends: Ints) -> None:
        waiting = np.zeros((len(self._network.nodes), self._day.steps))
        np.add.at(waiting, ends[:, 0], self._day.by_step("roads", "entry_queue").T)
        for node, at, queue in zip(self._network.nodes, self._panel.places.tolist(), waiting, strict=True):
            halo = np.where(queue >= 3, self.radius + np.sqrt(queue.clip(0)).clip(3, self.radius + 6).round(), 0)
            symbols.dot(self._drawing, Layer.HALOS, at, each(halo), None, display=shown(halo > 0), **QUEUE)
            tip = Tip(f"Node {node}", {"{} vehicles waiting to enter": queue} if queue.any() else {})
            outline = {"fill": colours.PAPER, "stroke": colours.MUTED, "stroke_width": min(self.radius / 3, 1.2)}
            symbols.dot(self._drawing, Layer.SYMBOLS, at, self.radius, tip, **outline)
            self._panel.space.take(at, 2 * self.radius + 2, 2 * self.radius + 2)
            if self._numbered:
                self._drawing.text(at.real, at.imag, str(node), 11 if len(str(node)) < 3 else 9, text_anchor="middle")

    def labels(self) -> None:
        if not self._numbered and self._panel.spacing >= 18:
            for node, at in zip(self._network.nodes, self._panel.places.tolist(), strict=True):
                self._panel.label(at, str(node), self.radius + 2.5, 9.5, fill=colours.MUTED)


def draw_stations(day: Day, grid: Panel, box: Box, on_feeder: list[complex], on_roads: list[complex]) -> None:
    """Draw a card for each station. If they are too many, draw a row for each of those that gave the most energy."""
    drawing = grid.drawing
    stations, tips, out = day.scenario.settings.stations, device_tips(day, STATIONS), day.out_of_service("station")
    power, plugged, queued = (day.by_step("stations", column) for column in ("p_kw", "plugged", "queued"))
    height = CARD_HEIGHT if len(stations) * (CARD_HEIGHT + 6) <= box.height else _ROW_HEIGHT
    listed = np.argsort(-power.sum(axis=0), kind="stable")[: int(box.height // (height + 2))].tolist()
    listed.sort(key=lambda index: on_feeder[index].imag + on_roads[index].imag)
    pitch = min(box.height / max(len(listed), 1), height + 44)
    for rank, index in enumerate(listed):
        middle = box.centre.imag + (rank - (len(listed) - 1) / 2) * pitch
        card, giving = Box(box.left, middle - height / 2, box.width, height), power[:, index] >= 0.5
        opacity = choose(giving, 0.3, 1 if height == CARD_HEIGHT else 0.6)
        grid.space.trace(_tie(drawing, complex(card.left, middle), on_feeder[index], opacity))
        _tie(drawing, complex(card.left + card.width, middle), on_roads[index], opacity)
        frame = {"x": card.left, "y": card.top, "width": card.width, "height": height, "rx": 7, "fill": "#fffaf0"}
        drawing.add(Layer.LINKS, "rect", tips[index], stroke=choose(giving, colours.RULE, colours.V2G), **frame)
        first = card.top + (17 if height == CARD_HEIGHT else height / 2)
        symbols.station(drawing, complex(card.left + 17, first), index)
        for at in (complex(card.left + 17, first), on_feeder[index], on_roads[index]):
            symbols.cross(drawing, at, 6, shown(out[:, index]))
        kw = each(power[:, index].round() + 0.0, "{:,.0f} kW".format)
        room = card.width - 42 - (0 if height == CARD_HEIGHT else text_width(kw.values[-1], 11) + 4)
        drawing.text(card.left + 32, first, _fitting(stations[index].name, room), 12, font_weight="bold")
        if height == CARD_HEIGHT:
            drawing.text(card.left + 9, card.top + 38, kw, 12)
            _occupancy(drawing, card, stations[index].plugs, plugged[:, index], queued[:, index])
        else:
            drawing.text(card.left + card.width - 6, first, kw, 11, text_anchor="end")


def _occupancy(drawing: Drawing, card: Box, plugs: int, plugged: Floats, queued: Floats) -> None:
    left, right = card.left + 9, card.left + card.width - 9
    bar = {"x": left, "y": card.top + 53, "height": 7, "rx": 3.5, "pointer_events": "none"}
    length = card.width - 18 - text_width(f"{plugs}/{plugs} plugs", 10.5) - 2
    drawing.add(Layer.SYMBOLS, "rect", None, width=length, fill="#eadfc8", **bar)
    drawing.add(Layer.SYMBOLS, "rect", None, width=each(plugged / plugs * length), fill=colours.V2G, **bar)
    in_use = each(plugged, lambda count: f"{count:.0f}/{plugs} plugs")
    drawing.text(right, card.top + 56.5, in_use, 10.5, text_anchor="end", fill=colours.MUTED)
    colour = choose(queued > 0, colours.MUTED, "#a84300")
    drawing.text(right, card.top + 38, each(queued, "{:,.0f} queued".format), 10.5, text_anchor="end", fill=colour)


def _tie(drawing: Drawing, start: complex, end: complex, opacity: Varying) -> Points:
    along = np.linspace(0, 1, 25)
    curve: Points = start + (end - start).real * along + 1j * (end - start).imag * along**2 * (3 - 2 * along)
    dotted = {"stroke_width": 1.8, "stroke_dasharray": "0.1 4.5", "stroke_linecap": "round"}
    symbols.stroke(drawing, Layer.BACK, curve, None, stroke="#b97f00", stroke_opacity=opacity, **dotted)
    return curve


def _fitting(name: str, room: float) -> str:
    options = (shortened(name, most) for most in range(24, 2, -1))
    return next((text for text in options if text_width(text, 12.6) <= room), "…")
