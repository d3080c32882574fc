"""A chart as panels under one legend, each of which can also stand alone.

The figures are plain data. Plotly's own classes check every value, which would take longer than the rest of a report.
`Chart.figure` passes the same data through them.
"""

import html
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from twin.reports import colours

Json = dict[str, Any]
FONT = '"Helvetica Neue", Helvetica, Arial, "Liberation Sans", sans-serif'
_CHART_WIDTH, _PANEL_WIDTH = 1100, 600
"""Of a chart and of one panel when they are saved, in pixels."""
_LOWEST_ALONE = 200
_MOST_NAMED = 6
_AXIS: Json = {
    "gridcolor": colours.RULE,
    "linecolor": colours.FAINT,
    "zerolinecolor": colours.FAINT,
    "automargin": True,
    "separatethousands": True,
    "exponentformat": "none",
    "tickfont": {"size": 12},
    "ticklabelstandoff": 4,
}


@dataclass
class _Panel:
    x: Json
    y: Json
    title: str
    row_title: str
    """What the panel is of, if that is only written over the first of its row."""
    traces: list[Json] = field(default_factory=list)
    rules: list[tuple[str, float]] = field(default_factory=list)
    notes: list[Json] = field(default_factory=list)

    @property
    def values_along(self) -> str:
        return "y" if self.y.get("title") else "x"

    @property
    def label(self) -> str:
        axis = getattr(self, self.values_along).get("title", "")
        parts = [self.title] if self.title else [self.row_title, axis]
        return " ".join(html.unescape(re.sub("<[^>]*>|■", "", ", ".join(filter(None, parts)))).split())

    def is_empty(self) -> bool:
        """Zeros are worth a panel only on a scale of its own, such as one from 0 to 100%."""
        if any("z" in trace for trace in self.traces):
            return False
        letter = self.values_along
        values = [value for trace in self.traces for value in trace[letter] if value is not None]
        bars = (trace.get(f"error_{letter}", {}) for trace in self.traces)
        values += [value for each in bars for value in (*each.get("array", ()), *each.get("arrayminus", ()))]
        return not (values if "range" in getattr(self, letter) else any(values))


class Alone(NamedTuple):
    """One panel as a figure of its own."""

    label: str
    traces: list[int]
    """Their places among those of the whole chart."""
    changes: list[Json]
    """What differs in each of them."""
    layout: Json


class Plot(NamedTuple):
    data: list[Json]
    layout: Json
    alone: dict[str, Alone]
    """By a name that can be part of a file's. It is empty if there is only one panel."""
    left_out: list[str]
    is_empty: bool = False
    """No panel shows anything. No page draws it then, but it keeps them all for a script that asks for it by name."""


@dataclass(frozen=True)
class Chart:
    """`name` is its key in `twin.figures`; `caption` says how to read it."""

    name: str
    title: str
    caption: str
    plot: Plot
    wide: bool = True

    @property
    def note(self) -> str:
        """Name the panels that were left out, since a zero is a result too."""
        labels = self.plot.left_out
        more = f"; and {len(labels) - _MOST_NAMED:,} more" * (len(labels) > _MOST_NAMED)
        return f"Left out, as they hold nothing but 0: {'; '.join(labels[:_MOST_NAMED])}{more}." if labels else ""

    def figure(self) -> Any:
        return _figure(self.plot.data, self.plot.layout)

    def panel_figures(self) -> dict[str, Any]:
        figures = {}
        for name, (_, traces, changes, layout) in self.plot.alone.items():
            data = [self.plot.data[index] | change for index, change in zip(traces, changes, strict=True)]
            figures[f"{self.name}/{name}"] = _figure(data, layout)
        return figures

    def script_data(self) -> Json:
        panels = [each._asdict() for each in self.plot.alone.values()]
        width = _CHART_WIDTH if panels else _PANEL_WIDTH
        return {"data": self.plot.data, "layout": self.plot.layout, "panels": panels, "width": width}

    def file_names(self) -> list[str]:
        """Return the name under which the chart is saved, and then those of its panels."""
        stem = re.sub(r"[^\w.]+", "-", self.name)
        return [stem, *(f"{stem}-{name}" for name in self.plot.alone)]


class Panels:
    """Panels are filled from the top left. One that shows nothing is left out, and the others close up."""

    def __init__(
        self, columns: int = 1, *, height: int = 260, gap: int = 72, own_axes: bool = False, in_rows: bool = False
    ) -> None:
        """Unless the panels have `own_axes`, only the lowest show the title of x.

        Panels that are `in_rows` form a table, so each keeps its row and its column.
        """
        self._columns, self._height, self._gap = columns, height, gap
        self._own_axes, self._in_rows = own_axes, in_rows
        self._panels: list[_Panel] = []

    def panel(self, x: Json, y: Json, title: str = "") -> None:
        """Begin the next panel. An axis's `title` is a string. The values run along y if that has one, else along x."""
        follows = self._in_rows and len(self._panels) % self._columns
        self._panels.append(_Panel(x, y, title, self._panels[-1].row_title if follows else title))

    def add(self, trace: Json) -> None:
        """Draw in the present panel. Traces of one name share an entry in the legend."""
        self._panels[-1].traces.append({"type": "scatter", "legendgroup": trace.get("name", "")} | trace)

    def rule(self, letter: str, value: float) -> None:
        """Draw a dashed line across the present panel, where its axis `letter` has `value`."""
        self._panels[-1].rules.append((letter, value))

    def write(self, note: Json) -> None:
        """Put a Plotly annotation in the present panel, at values of its axes."""
        self._panels[-1].notes.append(note)

    def plot(self, **layout: object) -> Plot:
        empty = [panel.is_empty() for panel in self._panels]
        kept = [number for number, gone in enumerate(empty) if not gone]
        panels = [self._panels[number] for number in kept]
        left_out = [panel.label for panel, gone in zip(self._panels, empty, strict=True) if gone]
        if not panels:
            data, whole = self._laid_out(self._panels, self._places(range(len(empty))), self._height)
            return Plot(data, whole | layout, {}, left_out, is_empty=True)
        data, whole = self._laid_out(panels, self._places(kept), self._height)
        alone, first, names = {}, 0, Counter[str]()
        for panel in panels if len(panels) > 1 else ():
            own, frame = self._laid_out([panel], [(0, 0)], max(self._height, _LOWEST_ALONE))
            changes = [{key: trace[key] for key in ("xaxis", "yaxis", "showlegend")} for trace in own]
            names[name := _plain_name(panel.label)] += 1
            name += f"-{names[name]}" * (names[name] > 1)
            traces = list(range(first, first := first + len(own)))
            alone[name] = Alone(panel.label, traces, changes, frame | layout | {"width": _PANEL_WIDTH})
        return Plot(data, whole | layout, alone, left_out)

    def _places(self, kept: Sequence[int]) -> list[tuple[int, int]]:
        """Return the row and the column of each panel that is kept."""
        if not self._in_rows:
            columns = 2 if len(kept) == 4 and self._columns == 3 else self._columns
            return [divmod(place, columns) for place in range(len(kept))]
        places = [divmod(number, self._columns) for number in kept]
        rows, across = (sorted(set(each)) for each in zip(*places, strict=True))
        return [(rows.index(row), across.index(column)) for row, column in places]

    def _laid_out(self, panels: list[_Panel], places: list[tuple[int, int]], height: int) -> tuple[list[Json], Json]:
        rows, columns = (max(each) + 1 for each in zip(*places, strict=True))
        inner, between = rows * (height + self._gap) - self._gap, 0.045 if self._own_axes else 0.075
        width = (1 - between * (columns - 1)) / columns
        data, listed, layout = [], set[str](), _frame(inner)
        for number, (panel, (row, column)) in enumerate(zip(panels, places, strict=True)):
            own, begins_row = str(number + 1) * bool(number), not number or places[number - 1][0] < row
            left, top = column * (width + between), 1 - row * (height + self._gap) / inner
            x: Json = {"domain": [left, min(left + width, 1)], "anchor": f"y{own}", "showline": True} | panel.x
            y = {"domain": [max(top - height / inner, 0), top], "anchor": f"x{own}"} | panel.y
            if not self._own_axes and (row + 1, column) in places:
                x["title"] = ""
            if columns > 2 and "nticks" in x:
                x["nticks"] = x["nticks"] // 2 + 1
            if panel.values_along == "x":
                y["showticklabels"] = begins_row
            for letter, axis in (("x", x), ("y", y)):
                caption = {"text": axis.get("title", ""), "standoff": 8, "font": {"size": 12}}
                layout[f"{letter}axis{own}"] = _AXIS | axis | {"title": caption}
            if title := panel.title or panel.row_title * begins_row:
                where = {"xref": "paper", "yref": "paper", "x": left, "y": top, "xanchor": "left", "yanchor": "bottom"}
                layout["annotations"].append(where | {"text": f"<b>{title}</b>", "showarrow": False, "yshift": 2})
            layout["annotations"] += [note | {"xref": f"x{own}", "yref": f"y{own}"} for note in panel.notes]
            layout["shapes"] += [_rule(letter, value, own) for letter, value in panel.rules]
            for trace in panel.traces:
                name = trace.get("name", "")
                shown = bool(name) and name not in listed and trace.get("showlegend", True)
                listed |= {name} if shown else set()
                data.append(trace | {"xaxis": f"x{own}", "yaxis": f"y{own}", "showlegend": shown})
        if not listed and not any(panel.row_title for panel in panels):
            layout |= {"height": inner + 76, "margin": layout["margin"] | {"t": 24}}
        return data, layout | {"showlegend": bool(listed)}


def _plain_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()[:50]).strip("_") or "panel"


def _frame(inner: int) -> Json:
    return {
        "height": inner + 110,
        "margin": {"l": 64, "r": 16, "t": 58, "b": 52},
        "font": {"family": FONT, "size": 13, "color": colours.INK},
        "paper_bgcolor": colours.PAPER,
        "plot_bgcolor": colours.PAPER,
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "legend": {"orientation": "h", "x": 0, "y": 1 + 26 / inner, "yanchor": "bottom", "traceorder": "normal"},
        "annotations": [],
        "shapes": [],
    }


def _rule(letter: str, value: float, own: str) -> Json:
    other = "y" if letter == "x" else "x"
    return (
        {"type": "line", "line": {"color": colours.MUTED, "width": 1.2, "dash": "dash"}}
        | {f"{letter}ref": f"{letter}{own}", f"{letter}0": value, f"{letter}1": value}
        | {f"{other}ref": f"{other}{own} domain", f"{other}0": 0, f"{other}1": 1}
    )


def _figure(data: list[Json], layout: Json) -> Any:
    from plotly.graph_objects import Figure

    return Figure({"data": data, "layout": layout}).update_layout(template="none")
