"""Traces along the time of day, heat maps, and the numbers and text that go into a chart."""

import datetime
import html
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.colors import make_colorscale

from scenarios.arrays import Floats, Ints
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.panels import Json, Panels, Plot

MOST_PANELS = 12
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_MIDNIGHT = datetime.datetime(2001, 1, 1)
"""Only the time is shown, and the day of the year as the day of the run."""
_MOST_COLUMNS = 600


class TimePanels(Panels):
    """Panels along the time of day. A series has a value for each period or grid step, which holds until the next."""

    def __init__(self, day: Day, columns: int, *, height: int, gap: int = 72, in_rows: bool = False) -> None:
        super().__init__(columns, height=height, gap=gap, in_rows=in_rows)
        self._day = day

    def begin(self, title: str = "", y: str = "Power (kW)", span: Sequence[float] | None = None) -> None:
        """Begin the next panel. Its axis `y` has that `span`, or else includes 0."""
        self.panel(time_axis(self._day), {"title": y} | ({"range": span} if span else {"rangemode": "tozero"}), title)

    def line(self, name: str, values: ArrayLike, colour: str, decimals: int = 1, width: float = 1.8) -> None:
        self.add(self._steps(name, values, colour, decimals, width))

    def area(
        self, name: str, values: ArrayLike, colour: str, stack: str = "", opacity: float = 0.75, **trace: object
    ) -> None:
        fill = {"stackgroup": stack} if stack else {"fill": "tozeroy"}
        self.add(self._steps(name, values, colour) | fill | {"fillcolor": colours.translucent(colour, opacity)} | trace)

    def level(self, name: str, values: Floats, colour: str) -> None:
        """Draw a stock, which has a value at the start and at the end of each grid step, and is linear between."""
        trace = self._steps(name, values[1:], colour) | {
            "y": numbers(values, 1),
            "line": {"color": colour, "width": 1.8},
        }
        self.add(trace | {"fill": "tozeroy", "fillcolor": colours.translucent(colour, 0.25)})

    def forecast(self, values: Floats, low: Floats, high: Floats) -> None:
        """Draw a forecast within its band of uncertainty."""
        lower, upper = (self._steps("Uncertainty band", edge, colours.MUTED) for edge in (low, high))
        self.add(lower | {"showlegend": False})
        self.add(upper | {"fill": "tonexty", "fillcolor": colours.translucent(colours.MUTED, 0.2)})
        self.line("Forecast", values, colours.MUTED, width=1)

    def _steps(self, name: str, values: ArrayLike, colour: str, decimals: int = 1, width: float = 0) -> Json:
        series = np.asarray(values, float)
        return {
            "name": name,
            "x0": date_at(self._day, 0),
            "dx": 60_000 * self._day.minutes / len(series),
            "y": numbers(np.append(series, series[-1]), decimals),
            "mode": "lines",
            "line": {"color": colour, "width": width, "shape": "hv"},
        }


def heat_trace(
    day: Day, values: Floats, rows: Sequence[object], unit: str, shades: Sequence[str], decimals: int = 0
) -> Json:
    """`values` are by time and row. A long run shows evenly spaced times."""
    stride = math.ceil(len(values) / _MOST_COLUMNS)
    minutes = stride * day.minutes / len(values)
    title = {"text": unit, "side": "right", "font": {"size": 12}}
    return {
        "type": "heatmap",
        "x0": date_at(day, minutes / 2),
        "dx": 60_000 * minutes,
        "y": _distinct([literal(row) for row in rows]),
        "z": numbers(values[::stride].T, decimals),
        "colorscale": make_colorscale(list(shades)),
        "colorbar": {"title": title, "thickness": 12, "outlinewidth": 0},
        "hovertemplate": f"%{{y}}: %{{z}} {unit}<extra></extra>",
        "hoverongaps": False,
    }


def heat_map(day: Day, rows_title: str, trace: Json, low: float, high: float, **along: object) -> Plot:
    """Return the figure of a `heat_trace`, whose colours run from `low` to `high`."""
    panels = Panels(height=int(np.clip(15 * len(trace["y"]), 90, 620)))
    rows = {"type": "category", "autorange": "reversed", "showgrid": False, "tickfont": {"size": 11}}
    panels.panel(time_axis(day) | along, {"title": rows_title} | rows)
    panels.add(trace | {"zmin": low, "zmax": high})
    return panels.plot(hovermode="closest")


def shortened(text: object, most: int) -> str:
    """Return `text` on one line, with its middle left out if it is longer than `most`."""
    text = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", " ".join(str(text).split()))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def literal(text: object, most: int = 40) -> str:
    """Return a label that shows `text` as it is: Plotly reads tags, `%{…}`, and in a notebook `$…$`."""
    return html.escape(shortened(text, most), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def numbers(values: ArrayLike, decimals: int = 2) -> Any:
    """Return nested lists for JSON, with None for what is not finite."""
    array = np.round(np.asarray(values, float), decimals) + 0.0
    known = np.isfinite(array)
    whole = decimals == 0 and np.abs(array[known]).max(initial=0) < 2**53
    cells = np.where(known, array, 0).astype(np.int64 if whole else float).astype(object)
    return np.where(known, cells, np.array(None)).tolist()


def foremost(weights: Floats, most: int, what: str) -> tuple[Ints, str]:
    """Return the indices of the largest `weights` in their own order, and a sentence if any is left out."""
    kept = np.sort(np.argsort(-weights, kind="stable")[:most])
    return kept, f" Of {len(weights):,}, these are the {most} {what}." if len(weights) > most else ""


def time_axis(day: Day) -> Json:
    ticks: Json = {"tickformat": "%H:%M", "hoverformat": "%H:%M", "nticks": 9}
    if day.several_days:
        # Plotly writes what follows the line break only under the first tick of each day.
        ticks |= {"tickformat": "%H:%M\nday %-j", "hoverformat": "day %-j, %H:%M"}
    span = [date_at(day, 0), date_at(day, day.minutes)]
    return {"title": "Time of day (h:min)", "type": "date", "range": span, "tickangle": 0} | ticks


def date_at(day: Day, minute: float) -> str:
    return str(_MIDNIGHT + datetime.timedelta(minutes=day.time.start_minute + minute))


def _distinct(labels: list[str]) -> list[str]:
    """Make labels differ invisibly, since Plotly would merge rows whose names are alike once they are shortened."""
    return [label + "\N{ZERO WIDTH SPACE}" * labels[:row].count(label) for row, label in enumerate(labels)]
