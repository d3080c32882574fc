"""The key under the maps."""

import numpy as np

from twin.reports import colours
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Drawing, Layer
from twin.reports.replay.feeder_map import HALO
from twin.reports.replay.road_map import CONGESTION, QUEUE
from twin.reports.replay.space import text_width

ROW_HEIGHT = 25


class _Row:
    def __init__(self, drawing: Drawing, y: float) -> None:
        self._drawing, self._x, self._y = drawing, 20.0, y

    def entry(self, label: str, width: float = 18) -> complex:
        """Write a label, and return the middle of the place before it."""
        at = complex(self._x + width / 2, self._y)
        self._drawing.text(self._x + width + 6, self._y, label, 12, fill=colours.MUTED)
        self._x += width + text_width(label, 12) + 18
        return at

    def line(self, label: str, **style: object) -> complex:
        at = self.entry(label, 24)
        symbols.stroke(self._drawing, Layer.LINKS, at + np.array([-12, 12]), None, **style)
        return at


def draw_key(drawing: Drawing, top: float, stations: bool, flows: bool) -> None:
    rule = np.array([20, drawing.width - 20]) + 1j * top
    symbols.stroke(drawing, Layer.BACK, rule, stroke=colours.RULE, stroke_width=1)
    row = _Row(drawing, top + 20)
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
    row.line("open line, narrowed road" if flows else "open line", **dashed)
    symbols.cross(drawing, row.entry("damaged, out of service", 14), 5)
    symbols.dot(drawing, Layer.HALOS, row.entry("outside its limits"), 6, None, fill="none", stroke_width=5, **HALO)
    row = _Row(drawing, top + 20 + ROW_HEIGHT)
    for kind in ("generator", "renewable", "substation"):
        symbols.source(drawing, kind, row.entry(kind), colours.ISLANDS[0])
    if stations:
        symbols.station(drawing, row.entry("V2G station"), 0)
    if flows:
        for label, colour in CONGESTION.items():
            row.line("free road (width: flow)" if label == "free" else label, stroke=colour, stroke_width=5)
        symbols.dot(drawing, Layer.HALOS, row.entry("queue to enter"), 8, None, **QUEUE)
