"""Find free room for symbols and labels. Points are complex numbers: x to the right, and y downwards."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]

_SOLID = 1000
"""What it costs to cover a pixel of a symbol or a label; one of a line costs 1."""
RIGHT_FIRST = (1, -1, 1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j, -1j, 1j)
BESIDE = (1, -1, 1 - 0.6j, -1 - 0.6j, 1 + 0.6j, -1 + 0.6j, -1j, 1j)
"""For labels, which must stay nearer to their own node than to the next one above or below."""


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


def text_width(text: str, size: float) -> float:
    """Return a width that `text` will not exceed by much in any sans-serif face."""

    def letter(each: str) -> float:
        if unicodedata.east_asian_width(each) in "WF" or each in "MWmw@%…":
            return 1.0
        return 0.72 if each.isupper() else 0.34 if each in "fijlrt .,:'" else 0.6

    return size * sum(map(letter, text))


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
        self, near: complex, width: float, height: float, gaps: Iterable[float], ways: Iterable[complex] = RIGHT_FIRST
    ) -> complex | None:
        """Take the best free place at one of `gaps` from `near`, and return its centre; None if there is none."""
        best, least = None, float(_SOLID)
        rows, columns = self._taken.shape
        for rank, (gap, way) in enumerate((gap, way) for gap in gaps for way in ways):
            if least <= rank:
                break
            reach = gap / abs(way)
            centre = near + complex(way.real * (reach + width / 2), way.imag * (reach + height / 2))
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
