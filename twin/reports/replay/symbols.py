"""The shapes that the maps and their key share."""

from collections.abc import Callable
from string import ascii_uppercase

import numpy as np

from scenarios.arrays import Floats
from twin.reports import colours
from twin.reports.replay.drawing import Drawing, Layer, Points, Tip, Varying, choose, each

BADGE = 18
"""The side of a source's or a station's symbol."""
_SHAPES = {
    "generator": ("m-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0", "m-5 0q2.5-6 5 0t5 0"),
    "renewable": ("m0-10l10 10l-10 10l-10-10z", "m0 .5v-5.5m0 5.5l4 3m-4-3l-4 3"),
    "battery": ("m-7-8h4v-2h6v2h4v18h-14z", "m1.5-4l-4 5.5h5l-4 5.5"),
    "substation": ("m-9-9h18v18h-18z", "m-9-9l18 18m0-18l-18 18m0-9l9-9l9 9l-9 9z"),
}
"""Each has an outline, and a sign within it."""
GAUGE = 7
"""The room that a gauge takes, to the right of its source's symbol."""
PIN_LENGTH = 21
"""From the point of a crew's pin to the middle of its head."""
_LETTER = {"text_anchor": "middle", "font_weight": "bold"}
_HEXAGON = "m-10 0l5-9h10l5 9l-5 9h-10z"


def path(points: Points) -> str:
    return "M" + "L".join(f"{point.real:.1f} {point.imag:.1f}" for point in np.asarray(points).tolist())


def dot(drawing: Drawing, layer: Layer, at: complex, r: object, tip: Tip | None = None, **style: object) -> None:
    drawing.add(layer, "circle", tip, cx=at.real, cy=at.imag, r=r, **style)


def stroke(drawing: Drawing, layer: Layer, points: Points, tip: Tip | None = None, **style: object) -> None:
    drawing.add(layer, "path", tip, d=path(points), fill="none", stroke_linejoin="round", **style)


def cross(drawing: Drawing, at: complex, size: float, display: Varying | str = "inline") -> None:
    shape = path(at + size * np.array([-1 - 1j, 1 + 1j])) + path(at + size * np.array([-1 + 1j, 1 - 1j]))
    common = {"d": shape, "stroke_linecap": "round", "display": display, "pointer_events": "none"}
    drawing.add(Layer.TEXT, "path", None, stroke=colours.PAPER, stroke_width=size * 1.1, **common)
    drawing.add(Layer.TEXT, "path", None, stroke=colours.TROUBLE, stroke_width=size * 0.55, **common)


def source(drawing: Drawing, kind: str, at: complex, colour: Varying | str, tip: Tip | None = None) -> None:
    """Draw a substation or a device. A kind that has no shape of its own is a hexagon with its initial."""
    outline, sign = (f"M{at.real:.1f} {at.imag:.1f}{part}" for part in _SHAPES.get(kind, (_HEXAGON, "")))
    drawing.add(Layer.SYMBOLS, "path", tip, d=outline, fill=colour)
    if kind not in _SHAPES:
        drawing.text(at.real, at.imag, kind[0].upper(), 11, **_LETTER, fill=colours.PAPER)
        return
    thin = {"stroke_width": 0.8 if kind == "substation" else 1.6, "stroke_linecap": "round", "pointer_events": "none"}
    drawing.add(Layer.SYMBOLS, "path", None, d=sign, fill="none", stroke=colours.PAPER, **thin)


def gauge(drawing: Drawing, at: complex, filled: Floats, tip: Tip | None = None) -> None:
    """Draw a bar that is filled from the bottom to the share `filled`, to a twentieth."""
    corner = f"M{at.real - 2.5:.1f} {at.imag + BADGE / 2:.1f}"

    def bar(level: float) -> str:
        return f"{corner}v{-BADGE * level:.1f}h5v{BADGE * level:.1f}z"

    drawing.add(Layer.SYMBOLS, "path", tip, d=bar(1), fill=colours.PAPER, stroke=colours.INK, stroke_width=0.8)
    drawing.add(
        Layer.SYMBOLS,
        "path",
        None,
        d=each(_levels(filled, 20), bar),
        fill=colours.INK,
        pointer_events="none",
        data_gauge=tip.title if tip else "",
    )


def station(drawing: Drawing, at: complex, index: int, tip: Tip | None = None) -> None:
    corner = at - (1 + 1j) * BADGE / 2
    drawing.add(
        Layer.SYMBOLS, "rect", tip, x=corner.real, y=corner.imag, width=BADGE, height=BADGE, rx=5, fill=colours.V2G
    )
    mark = ("" if index < 26 else ascii_uppercase[(index // 26 - 1) % 26]) + ascii_uppercase[index % 26]
    drawing.text(at.real, at.imag, mark, 12 if index < 26 else 9, **_LETTER)


def crew(drawing: Drawing, at: complex, activity: Varying | str, number: str = "") -> None:
    """Draw the head of a crew's pin alone."""
    body, letter = _crew_styles(activity)
    dot(drawing, Layer.TEXT, at, 9, None, **body)
    drawing.text(at.real, at.imag, number, 11, **letter)


def pin(
    drawing: Drawing,
    moves: tuple[Varying, Varying],
    activity: Varying,
    number: str,
    tip: Tip,
    display: Varying,
    **data: object,
) -> None:
    """Draw a crew. `moves` are the SVG transforms of its point and of its number, which stays upright."""
    body, letter = _crew_styles(activity)
    shape = "M0 0L-8.1-17.1A9 9 0 1 1 8.1-17.1z"
    drawing.add(Layer.TEXT, "path", tip, d=shape, transform=moves[0], display=display, **body, **data)
    drawing.text(0, 0, number, 11, transform=moves[1], display=display, **letter)


def _crew_styles(activity: Varying | str) -> tuple[dict[str, object], dict[str, object]]:
    def by_activity(colour: Callable[[str], str]) -> Varying | str:
        return colour(activity) if isinstance(activity, str) else choose(activity.codes, *map(colour, activity.values))

    ink = by_activity(lambda name: colours.PAPER if name == "working" else colours.INK)
    fill = by_activity(colours.CREWS.__getitem__)
    return {"fill": fill, "stroke": colours.WINE, "stroke_width": 1.3}, {**_LETTER, "fill": ink}


def small_renewable(drawing: Drawing, at: complex, colour: Varying, tip: Tip) -> None:
    """Draw a site on a feeder that has so many that their symbols would hide it."""
    drawing.add(Layer.SYMBOLS, "path", tip, d=path(at + 3 * np.array([1, 1j, -1, -1j])) + "z", fill=colour)


def bus(
    drawing: Drawing,
    at: complex,
    radius: float,
    square: bool,
    colour: Varying | str,
    filled: Floats,
    tip: Tip | None = None,
    **data: object,
) -> None:
    """Draw a vessel that is filled from the bottom to the share `filled`, to a tenth."""
    left, bottom = at.real - radius, at.imag + radius

    def liquid(level: float) -> str:
        depth = 2 * radius * level
        if square:
            return f"M{left:.1f} {bottom:.1f}v{-depth:.1f}h{2 * radius:.1f}v{depth:.1f}z"
        half = max((radius**2 - (depth - radius) ** 2) ** 0.5 if 0 < level < 1 else 0, 0.01)
        arc = f"a{radius:.2f} {radius:.2f} 0 {int(level > 0.5)} 0 {2 * half:.2f} 0z"
        return f"M{at.real - half:.2f} {bottom - depth:.2f}{arc}"

    outline = {"fill": colours.PAPER, "stroke": colour, "stroke_width": max(radius * 0.26, 0.8)}
    drawing.add(Layer.SYMBOLS, "path", tip, d=liquid(1), **outline, **data)
    drawing.add(Layer.SYMBOLS, "path", None, d=each(_levels(filled, 10), liquid), fill=colour, pointer_events="none")


def _levels(filled: Floats, parts: int) -> Floats:
    """Round shares so that only what is full looks full, and only what is empty looks empty."""
    between = (filled * parts).round().clip(1, parts - 1) / parts
    return np.where((filled > 0.005) & (filled < 0.995), between, filled.round())
