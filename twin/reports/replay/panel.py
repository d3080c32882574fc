"""One of the two maps, and how things are attached to its nodes."""

import numpy as np

from twin.reports import colours
from twin.reports.plotting import shortened
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Drawing, Layer
from twin.reports.replay.map_layout import spacing
from twin.reports.replay.space import BESIDE, RIGHT_FIRST, Box, Points, Space, text_width


class Panel:
    def __init__(self, drawing: Drawing, box: Box, places: Points) -> None:
        self.drawing, self.places, self.space = drawing, places, Space(box)
        self.spacing = spacing(places)

    def attach(self, node: int, radius: float, towards: int = 0) -> complex:
        """Return a place for a symbol near a node, with a stem drawn to it: right if `towards` is 1, left if -1."""
        at, side = complex(self.places[node]), symbols.BADGE + 3
        wanted = [way for way in RIGHT_FIRST if way.real == towards] if towards else []
        found = self.space.place(at, side, side, [radius + 6, radius + 16], wanted) or self.space.place(
            at, side, side, [radius + gap for gap in (6, 16, 28, 42)]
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
        ways = [-way.conjugate() for way in BESIDE] if left_first else BESIDE
        at = self.space.place(near, text_width(text, size) + 2, size + 2, (gap, gap + 3), ways)
        if at is not None:
            halo = {"stroke": colours.PAPER, "stroke_width": 3, "paint_order": "stroke", "stroke_linejoin": "round"}
            self.drawing.text(at.real, at.imag, text, size, text_anchor="middle", **halo, **style)
