"""Fit an axis to the values that lie together, and mark each far-off one at its edge, with its value."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from twin.reports import colours
from twin.reports.panels import Json

CAPTION = " An arrow marks what lies beyond the axis, with its value."
_FLATTENED = 0.2
"""Values are flattened if they would take up less than this share of the axis."""
_ALIKE, _NEGLIGIBLE = 1e-6, 1e-4
"""Values are not worth an axis of their own if they differ by less, or are all smaller, as shares of the whole axis."""
_PADDING, _ROOM = 0.08, 0.2
"""Beside the near values, and more towards the far ones, as shares of the near values' extent."""


class Item(NamedTuple):
    """What belongs together on an axis, such as a mean with its interval."""

    values: Sequence[float]
    text: str
    at: float
    """Its place on the other axis."""
    colour: str = colours.INK


class Cut(NamedTuple):
    """`axis` adds to the axis of the values, and is empty if nothing is far off."""

    axis: Json
    far: list[int]
    marks: list[Json]


def cut(items: Sequence[Item], letter: str = "x", *, zero: bool = False, best: int = 0) -> Cut:
    """Return the range that shows the most items without flattening them. It includes 0 if `zero` says so.

    An item is either wholly in the range or wholly beyond it. The one at the place `best` is never beyond it.
    """
    spans = {index: (min(item.values), max(item.values)) for index, item in enumerate(items) if item.values}
    held = [*spans.get(best, ()), *[0.0] * zero]
    ranges = _ranges([*spans.values(), *[(0.0, 0.0)] * zero])
    found = max((each for each in ranges if all(each[1] <= value <= each[2] for value in held)), default=None)
    if found is None:
        return Cut({}, [], [])
    _, low, high = found
    sides = {index: 1 if least > high else -1 for index, (least, most) in spans.items() if least > high or most < low}
    marks = [_mark(items[index], letter, high if side > 0 else low, side) for index, side in sides.items()]
    if letter == "y":  # Lines have no rows of their own, so their marks are stacked.
        for number, side in enumerate(sides.values()):
            marks[number]["yshift"] = -17 * side * list(sides.values())[:number].count(side)
    return Cut({"range": [low, high]}, list(sides), marks)


def _ranges(spans: list[tuple[float, float]]) -> Iterator[tuple[int, float, float]]:
    """Yield each range that would do, after the number of spans in it."""
    groups: list[list[float]] = []  # Spans that overlap stay together: their least, their most and their number.
    for least, most in sorted(spans):
        if groups and least <= groups[-1][1]:
            groups[-1] = [groups[-1][0], max(groups[-1][1], most), groups[-1][2] + 1]
        else:
            groups.append([least, most, 1])
    for first, last in combinations_with_replacement(range(len(groups)), 2):
        least, most, whole = groups[first][0], groups[last][1], groups[-1][1] - groups[0][0]
        count, extent = int(sum(group[2] for group in groups[first : last + 1])), most - least
        if count < 2 or not _ALIKE * whole < extent < _FLATTENED * whole or max(most, -least) < _NEGLIGIBLE * whole:
            continue
        below, above = first > 0, last + 1 < len(groups)
        low, high = least - extent * (_ROOM if below else _PADDING), most + extent * (_ROOM if above else _PADDING)
        if not (below and groups[first - 1][1] >= low) and not (above and groups[last + 1][0] <= high):
            yield count, low, high


def _mark(item: Item, letter: str, edge: float, side: int) -> Json:
    """Return an annotation whose arrow points out of the panel."""
    if letter == "x":
        text = (
            f"{item.text} \N{BLACK RIGHT-POINTING POINTER}"
            if side > 0
            else f"\N{BLACK LEFT-POINTING POINTER} {item.text}"
        )
        place = {"x": edge, "y": item.at, "xanchor": "right" if side > 0 else "left"}
    else:
        text = f"{'▲' if side > 0 else '▼'} {item.text}"
        place = {"x": item.at, "y": edge, "xanchor": "left", "yanchor": "top" if side > 0 else "bottom"}
    style = {"font": {"size": 12, "color": item.colour}, "bgcolor": colours.translucent(colours.PAPER, 0.85)}
    return place | style | {"text": text, "showarrow": False}
