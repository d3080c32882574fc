"""What the two maps share: finding free room for symbols and labels, and the tips of devices."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from scenarios.devices.kind import Kind
from scenarios.devices.stations import STATIONS
from twin.reports import colours
from twin.reports.charts import shortened
from twin.reports.day import Day
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Box, Drawing, Layer, Points, Tip, text_width
from twin.reports.replay.layout import spacing

_SOLID = 1000
"""What it costs to cover a pixel of a symbol or a label; one of a line costs 1."""
_RIGHT_FIRST = (1, -1, 1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j, -1j, 1j)
_BESIDE = (1, -1, 1 - 0.6j, -1 - 0.6j, 1 + 0.6j, -1 + 0.6j, -1j, 1j)
"""The directions to try for a label, which must stay nearer to their own node than to the next one above or below."""
_TIPS = {
    "generators": {"p_kw": "{} kW", "fuel_l": "{} l left"},
    "batteries": {"p_kw": "{} kW given", "stored_kwh": "{} kWh stored"},
    "renewables": {"p_kw": "{} kW used", "available_kw": "{} kW available"},
    "stations": {"p_kw": "{} kW taken", "plugged": "{} plugged in", "queued": "{} queued", "price_per_kwh": "{} $/kWh"},
}
"""The columns that a device's tip shows, with their labels. That of any other kind shows all its columns."""


class Space:
    """What is taken of one panel, pixel by pixel."""

    def __init__(self, box: Box) -> None:
        self._corner = complex(box.left, box.top)
        self._taken = np.zeros((int(box.height), int(box.width)), np.int32)

    def take(self, centre: complex, width: float, height: float) -> None:
        self._taken[self._window(centre, width, height)] = _SOLID

    def trace(self, points: Points) -> None:
        """Note a line through `points`, which labels avoid where they can."""
        along = np.append(0, np.cumsum(np.abs(np.diff(points))))
        pixels = np.interp(np.arange(0, along[-1]), along, points) - self._corner
        rows, columns = self._taken.shape
        at = pixels.imag.astype(int).clip(0, rows - 1), pixels.real.astype(int).clip(0, columns - 1)
        self._taken[at] = np.maximum(self._taken[at], 1)

    def place(
        self,
        near: complex,
        width: float,
        height: float,
        gaps: Iterable[float],
        directions: Iterable[complex] = _RIGHT_FIRST,
    ) -> complex | None:
        """Take the best free place at one of `gaps` from `near`, and return its centre; None if there is none."""
        best, least = None, float(_SOLID)
        rows, columns = self._taken.shape
        for rank, (gap, side) in enumerate((gap, side) for gap in gaps for side in directions):
            if least <= rank:
                break
            reach = gap / abs(side)
            centre = near + complex(side.real * (reach + width / 2), side.imag * (reach + height / 2))
            at = centre - self._corner
            if width / 2 <= at.real <= columns - width / 2 and height / 2 <= at.imag <= rows - height / 2:
                cost = rank + int(self._taken[self._window(centre, width, height)].sum())
                if cost < least:
                    best, least = centre, cost
        if best is not None:
            self.take(best, width, height)
        return best

    def _window(self, centre: complex, width: float, height: float) -> tuple[slice, slice]:
        at = centre - self._corner
        return (
            slice(max(round(at.imag - height / 2), 0), max(round(at.imag + height / 2), 0)),
            slice(max(round(at.real - width / 2), 0), max(round(at.real + width / 2), 0)),
        )


class Panel:
    """A map in `box`, whose nodes are at `places`."""

    def __init__(self, drawing: Drawing, box: Box, places: Points) -> None:
        self.drawing, self.places, self.space = drawing, places, Space(box)
        self.spacing = spacing(places)

    def attach(self, node: int, radius: float, towards: int = 0, wider: float = 0) -> complex:
        """Return a place for a symbol near a node, with a stem drawn to it: right if `towards` is 1, left if -1."""
        at, side = complex(self.places[node]), symbols.BADGE + 3
        wanted = [way for way in _RIGHT_FIRST if way.real == towards] if towards else []
        found = self.space.place(at, side + wider, side, [radius + 6, radius + 16], wanted) or self.space.place(
            at, side + wider, side, [radius + gap for gap in (6, 16, 28, 42)]
        )
        if found is None:
            return at
        symbols.stroke(self.drawing, Layer.HALOS, np.array([at, found]), stroke=colours.MUTED, stroke_width=1)
        self.space.trace(np.array([at, found]))
        return found

    def label(
        self, near: complex, text: str, gap: float, size: float, left_first: bool = False, **style: object
    ) -> None:
        """Write `text` beside a place, or leave it to the place's tip if there is no room."""
        text = shortened(text, 16)
        directions = [-way.conjugate() for way in _BESIDE] if left_first else _BESIDE
        at = self.space.place(near, text_width(text, size) + 2, size + 2, (gap, gap + 3), directions)
        if at is not None:
            halo = {"stroke": colours.PAPER, "stroke_width": 3, "paint_order": "stroke", "stroke_linejoin": "round"}
            self.drawing.text(at.real, at.imag, text, size, text_anchor="middle", **halo, **style)


def device_tips(day: Day, kind: Kind[Any]) -> list[Tip]:
    """Return what pointing at each device of a kind tells."""
    declared = {each.column: f"{each.column}: {{}} {each.unit}" for each in kind.readings if each.column}
    labels, table = _TIPS.get(kind.table, declared), getattr(day.result, kind.table)
    columns = {label: day.by_step(kind.table, column) for column, label in labels.items() if column in table}
    return [
        Tip(
            f"{shortened(device.name, 80)} at bus {device.bus}"
            + (f" and node {device.node}" if kind is STATIONS else ""),
            {label: values[:, index] for label, values in columns.items() if np.isfinite(values[:, index]).any()},
        )
        for index, device in enumerate(day.scenario.devices(kind))
    ]
