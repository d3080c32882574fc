"""A study along time: each controller's restoration curve with its spread, and the survival of critical load."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twin.reports import colours, far_off
from twin.reports.charts import literal, numbers
from twin.reports.pages import amount, counted
from twin.reports.panels import Chart, Json, Panels
from twin.reports.study_figures import confidence, marker
from twin.results.resilience import KEPT_SHARE, RESTORED_SHARE

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_WHOLE = {"range": [-2, 102], "zeroline": False}
_BANDS = (("10th to 90th percentile", 10, 0.16), ("Middle half of the days", 25, 0.3))


@dataclass(frozen=True, eq=False)
class _Curve:
    """The rows of one controller."""

    name: str
    index: int
    rows: pd.DataFrame

    @property
    def colour(self) -> str:
        return str(marker(self.index)["color"])

    def steps(self, column: str, **line: object) -> Json:
        """Return a share in per cent, which holds through each period."""
        hours = np.append(self.rows["minute"], self.rows["end_minute"].iloc[-1]) / 60
        values = 100 * np.append(self.rows[column], self.rows[column].iloc[-1])
        style = {"color": self.colour, "width": 2, "shape": "hv", "dash": _DASHES[self.index % len(_DASHES)]} | line
        return {"name": self.name, "x": numbers(hours, 4), "y": numbers(values), "mode": "lines", "line": style}

    def band(self, panels: Panels, low: str, high: str, opacity: float, **trace: object) -> None:
        panels.add(self.steps(low, width=0) | trace | {"showlegend": False})
        fill = {"fill": "tonexty", "fillcolor": colours.translucent(self.colour, opacity), "showlegend": False}
        panels.add(self.steps(high, width=0) | fill | trace)


def curve_charts(summary: Json, point: Json, table: pd.DataFrame) -> Iterator[Chart]:
    """`table` holds the point's rows of resilience.csv."""
    curves = []
    for label in point["ranking"]:
        if len(rows := table[table["controller"] == label]):
            failed = point["controllers"][label]["failed"]
            name = literal(label) + f" (without {counted(failed, 'failed day')})" * bool(failed)
            curves.append(_Curve(name, summary["controllers"].index(label), rows))
    if not curves:
        return
    hours = float(table["end_minute"].max()) / 60
    axis = {"title": "Time from the start (h)", "range": [0, hours], "zeroline": False, "hoverformat": ".2f"}
    axis |= {"dtick": next(step for step in (3, 6, 12, 24) if hours <= 8 * step)} if 12 <= hours <= 192 else {}
    yield _restoration(curves, axis)
    yield _spread(curves, axis)
    if table["critical_survived"].notna().any():
        yield _survival(curves, axis, confidence(summary))


def _served_axis(curves: list[_Curve], *columns: str) -> Json:
    """Return an axis that holds these columns, and the share at which a day is restored."""
    shares = 100 * np.append([curve.rows[list(columns)] for curve in curves], RESTORED_SHARE)
    reach = [max(float(shares.min()) - 4, -2), min(float(shares.max()) + 4, 102)]
    return {"title": "Weighted load served (%)", "range": reach, "zeroline": False}


def _key(name: str, opacity: float) -> Json:
    """Return the legend's entry for a band. It is grey, since each controller has its own colour."""
    square = {"color": colours.translucent(colours.MUTED, 1.5 * opacity), "symbol": "square", "size": 14}
    return {"name": name, "x": [None], "y": [None], "mode": "markers", "marker": square}


def _restoration(curves: list[_Curve], axis: Json) -> Chart:
    means = [100 * curve.rows["served_mean"] for curve in curves]
    items = [
        far_off.Item(own.tolist(), f"{curve.name}: {amount(own.min())} to {amount(own.max())}%", 0, curve.colour)
        for curve, own in zip(curves, means, strict=True)
    ]
    cut, panels = far_off.cut(items, "y"), Panels(height=300)
    panels.panel(axis, _served_axis(curves, "served_mean") | cut.axis)
    for curve in curves:
        panels.add(curve.steps("served_mean"))
    for mark in cut.marks:
        panels.write(mark)
    panels.rule("y", 100 * RESTORED_SHARE)
    caption = (
        "The share of the load that is served, weighted by priority, as the mean of the days. "
        f"A day counts as restored once it stays at {RESTORED_SHARE:.0%} or more.{far_off.CAPTION * bool(cut.far)}"
    )
    return Chart("restoration", "The restoration curve", caption, panels.plot())


def _spread(curves: list[_Curve], axis: Json) -> Chart:
    panels, shares = Panels(3, height=200), _served_axis(curves, "served_p10", "served_p90")
    for curve in curves:
        panels.panel(axis, shares, curve.name)
        for name, percent, opacity in _BANDS:
            curve.band(panels, f"served_p{percent}", f"served_p{100 - percent}", opacity, name=name)
            panels.add(_key(name, opacity))
        panels.add(curve.steps("served_p50", color=colours.INK, dash="solid", width=1.6) | {"name": "Median"})
        panels.rule("y", 100 * RESTORED_SHARE)
    caption = (
        "How the days differ, at each time. The bands are no confidence intervals, and no one day follows an edge."
    )
    return Chart("restoration_spread", "Its spread over the days", caption, panels.plot())


def _survival(curves: list[_Curve], axis: Json, level: str) -> Chart:
    panels = Panels(2, height=260)
    for column, title in (
        ("critical_survived", "No critical load lost so far"),
        ("critical_served", "All critical load served at the time"),
    ):
        panels.panel(axis, {"title": "Chance (% of days)"} | _WHOLE, title)
        for curve in curves:
            curve.band(panels, f"{column}_low", f"{column}_high", 0.1, hoverinfo="skip")
        for curve in curves:
            panels.add(curve.steps(column))
        panels.add(_key(f"{level} interval", 0.16))
    caption = (
        f"Load is lost when a critical bus gets under {KEPT_SHARE:.0%} of its demand in a grid step. On the left a day "
        "stays lost, even if the load was out from the start, or only for a moment. On the right it can come back. "
        f"The bands are exact {level} confidence intervals, for each time on its own."
    )
    return Chart("survival", "The survival of critical load", caption, panels.plot())
