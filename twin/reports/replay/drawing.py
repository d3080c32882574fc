"""An SVG picture whose attributes change with time.

All that decides how a step looks is here in Python. The page's script only swaps in the values that `tracks` lists, so
the replay and a snapshot cannot differ.
"""

import html
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios.arrays import Floats, Ints
from twin.reports import colours
from twin.reports.charts import numbers
from twin.reports.panels import FONT, Json

Points = NDArray[np.complex128]
"""A point is a complex number: x to the right, and y downwards."""


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float

    @property
    def centre(self) -> complex:
        return complex(self.left + self.width / 2, self.top + self.height / 2)

    def inset(self, margin: float) -> "Box":
        return Box(self.left + margin, self.top + margin, self.width - 2 * margin, self.height - 2 * margin)


class Layer(IntEnum):
    BACK = 0
    HALOS = 1
    LINKS = 2
    SYMBOLS = 3
    TEXT = 4


@dataclass(frozen=True)
class Varying:
    """At each grid step, the one of `values` that `codes` picks."""

    values: Sequence[str]
    codes: Ints


@dataclass(frozen=True)
class Tip:
    """What pointing at an element tells: its name, and readings by a label with `{}` for the value."""

    title: str
    readings: Mapping[str, Floats] = field(default_factory=dict)


class Drawing:
    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._marks: list[tuple[Layer, str, dict[str, str | Varying]]] = []
        self._tips: list[Tip] = []

    def add(self, layer: Layer, tag: str, tip: Tip | None = None, **attributes: object) -> None:
        """Add an element. `_` in an attribute's name stands for `-`, and `text` is the element's content."""
        if tip:
            attributes["data_tip"] = len(self._tips)
            self._tips.append(tip)
        spelt = {name.replace("_", "-"): _settled(value) for name, value in attributes.items()}
        if spelt.get("display") != "none":
            self._marks.append((layer, tag, spelt))

    def text(self, x: float, y: float, text: str | Varying, size: float = 12, **attributes: object) -> None:
        """Write `text` with its middle at height `y`."""
        style = {"fill": colours.INK, "font_size": size, "pointer_events": "none"} | attributes
        self.add(Layer.TEXT, "text", None, x=x, y=y + 0.35 * size, text=text, **style)

    def svg(self, step: int) -> str:
        size = f'viewBox="0 0 {self.width:g} {self.height:g}" width="{self.width:g}" height="{self.height:g}"'
        parts = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{html.escape(FONT)}">']
        parts.append(f'<rect width="100%" height="100%" fill="{colours.PAPER}"/>')
        for _, tag, attributes in self._in_order():
            now = {name: _at(value, step) for name, value in attributes.items()}
            text = now.pop("text", "")
            parts.append(f"<{tag} " + " ".join(f'{name}="{value}"' for name, value in now.items()) + f">{text}</{tag}>")
        return "\n".join([*parts, "</svg>"])

    def script_data(self, steps: Ints) -> Json:
        """Return `tracks` and `tips` at `steps`. A track is [child of the SVG, attribute, values, frames, codes]."""
        tracks = []
        for child, (_, _, attributes) in enumerate(self._in_order(), start=1):
            for name, value in attributes.items():
                if isinstance(value, Varying):
                    codes = value.codes[steps]
                    changes = np.flatnonzero(np.diff(codes, prepend=-1))
                    tracks.append([child, name, value.values, changes.tolist(), codes[changes].tolist()])
        tips = [
            [tip.title, [[label, _reading(label, values[steps])] for label, values in tip.readings.items()]]
            for tip in self._tips
        ]
        return {"tracks": tracks, "tips": tips}

    def _in_order(self) -> list[tuple[Layer, str, dict[str, str | Varying]]]:
        return sorted(self._marks, key=lambda mark: mark[0])


def text_width(text: str, size: float) -> float:
    """Return a width that `text` will not exceed by much in any sans-serif face."""

    def letter(each: str) -> float:
        if unicodedata.east_asian_width(each) in "WF" or each in "MWmw@%…":
            return 1.0
        return 0.72 if each.isupper() else 0.34 if each in "fijlrt .,:'" else 0.6

    return size * sum(map(letter, text))


def choose(codes: ArrayLike, *values: object) -> Varying:
    return Varying([_spelt(value) for value in values], np.asarray(codes).astype(np.intp))


def shown(flags: ArrayLike) -> Varying:
    """Return the attribute `display` of an element that is seen only where `flags` are true."""
    return choose(flags, "none", "inline")


def each(values: Floats, spell: Callable[[float], object] = float) -> Varying:
    distinct, codes = np.unique(values, return_inverse=True)
    return choose(codes, *map(spell, distinct.tolist()))


def _reading(label: str, values: Floats) -> object:
    return numbers(values, 3 if label.endswith(("pu", "$/kWh")) else 0 if np.any(np.abs(values) >= 100) else 1)


def _at(value: str | Varying, step: int) -> str:
    return html.escape(value if isinstance(value, str) else value.values[value.codes[step]])


def _settled(value: object) -> str | Varying:
    if not isinstance(value, Varying):
        return _spelt(value)
    return value.values[value.codes[0]] if (value.codes == value.codes[0]).all() else value


def _spelt(value: object) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)
