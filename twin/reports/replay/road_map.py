"""The roads: flow by width, congestion by colour, closures, and the queues that wait to enter."""

from collections import Counter

import numpy as np

from scenarios.arrays import Ints
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Layer, Tip, choose, each, shown
from twin.reports.replay.panel import Panel

DENSITIES = (0.7, 1.05, 2.0)
CONGESTION = {"free": "#b4c0cb", "near capacity": "#e9b44c", "queueing": colours.VERMILION, "jammed": "#5e1a00"}
QUEUE = {"fill": colours.TROUBLE, "fill_opacity": 0.3}
_WIDTHS = 6


class RoadMap:
    def __init__(self, day: Day, panel: Panel, ends: Ints) -> None:
        self._day, self._panel, self._drawing = day, panel, panel.drawing
        self._network = day.scenario.traffic.network
        self._numbered = panel.spacing >= 34 and max(len(str(node)) for node in self._network.nodes) <= 3
        self.radius = 10.0 if self._numbered else float(np.clip(panel.spacing * 0.15, 1, 4))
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
