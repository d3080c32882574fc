"""Axes and traces along the time of day."""

import datetime
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Floats, Ints
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.plotting import Json, literal, numbers, scale

_MIDNIGHT = datetime.datetime(2001, 1, 1)
"""Only the time is shown, and the day of the year as the day of the run."""
_MOST_COLUMNS = 600
MOST_PANELS = 12


class Timeline:
    """A series has a value for each period or for each grid step, which holds until the next."""

    def __init__(self, day: Day) -> None:
        self._day, self._minutes = day, day.periods * day.time.period_minutes

    def axis(self) -> Json:
        spelling = "day %-j, %H:%M" if self._day.several_days else "%H:%M"
        ticks = {"tickformat": spelling, "hoverformat": spelling, "nticks": 4 if self._day.several_days else 9}
        span = [self._date(0), self._date(self._minutes)]
        return {"title": "Time of day (h:min)", "type": "date", "range": span, "tickangle": 0} | ticks

    def line(self, name: str, values: ArrayLike, colour: str, decimals: int = 1, **style: object) -> Json:
        series = np.asarray(values, float)
        return {
            "name": name,
            "x0": self._date(0),
            "dx": 60_000 * self._minutes / len(series),
            "y": numbers(np.append(series, series[-1]), decimals),
            "mode": "lines",
            "line": {"color": colour, "width": 1.8, "shape": "hv"} | style,
        }

    def area(self, name: str, values: ArrayLike, colour: str, stack: str = "", opacity: float = 0.75) -> Json:
        fill = {"stackgroup": stack} if stack else {"fill": "tozeroy"}
        return self.line(name, values, colour, width=0) | fill | {"fillcolor": colours.translucent(colour, opacity)}

    def band(self, name: str, low: Floats, high: Floats, colour: str, decimals: int = 1) -> tuple[Json, Json]:
        lower, upper = (self.line(name, edge, colour, decimals, width=0) for edge in (low, high))
        return lower | {"showlegend": False}, upper | {"fill": "tonexty", "fillcolor": colours.translucent(colour, 0.2)}

    def heat(self, values: Floats, rows: Sequence[object], unit: str, shades: Sequence[str], decimals: int = 0) -> Json:
        """`values` are by time and row. A long run shows evenly spaced times."""
        stride = -(-len(values) // _MOST_COLUMNS)
        minutes = stride * self._minutes / len(values)
        return {
            "type": "heatmap",
            "x0": self._date(minutes / 2),
            "dx": 60_000 * minutes,
            "y": _distinct([literal(row) for row in rows]),
            "z": numbers(values[::stride].T, decimals),
            "colorscale": scale(shades),
            "colorbar": {
                "title": {"text": unit, "side": "right", "font": {"size": 12}},
                "thickness": 12,
                "outlinewidth": 0,
            },
            "hovertemplate": f"%{{y}}: %{{z}} {unit}<extra></extra>",
            "hoverongaps": False,
        }

    def _date(self, minute: float) -> str:
        return str(_MIDNIGHT + datetime.timedelta(minutes=self._day.time.start_minute + minute))


def _distinct(labels: list[str]) -> list[str]:
    """Plotly would merge rows whose names are alike once they are shortened."""
    return [label + "\N{ZERO WIDTH SPACE}" * labels[:row].count(label) for row, label in enumerate(labels)]


def rows_axis(title: str) -> Json:
    return {"title": title, "type": "category", "autorange": "reversed", "showgrid": False, "tickfont": {"size": 11}}


def amount_axis(title: str) -> Json:
    return {"title": title, "rangemode": "tozero"}


def rows_height(count: int) -> int:
    return int(np.clip(15 * count, 90, 620))


def foremost(weights: Floats, most: int, what: str) -> tuple[Ints, str]:
    """Return the indices of the largest `weights` in their own order, and a sentence if any is left out."""
    kept = np.sort(np.argsort(-weights, kind="stable")[:most])
    return kept, f" Of {len(weights):,}, these are the {most} {what}." if len(weights) > most else ""
