"""A study's controllers side by side: their means, their days, their differences, and the reality gap."""

from collections.abc import Iterator, Sequence

import pandas as pd

from twin.reports import colours, far_off
from twin.reports.charts import literal, numbers, shortened
from twin.reports.far_off import Item
from twin.reports.pages import amount
from twin.reports.panels import Chart, Json, Panels
from twin.reports.study_figures import HEADLINES, confidence, estimate, factor, marker, value_axis, whiskers
from twin.results.study import CAUSES, is_clear, pairs_in_order, ranked_by

GAP_FIGURES = ("energy_kwh.shed_emergency", "energy_kwh.v2g")
"""They follow the figure by which the study was ranked."""
_CAUSE_COLOURS = dict(
    zip(CAUSES, (colours.BLUE, colours.PURPLE, colours.SKY, colours.GREEN, colours.WINE, colours.ORANGE), strict=True)
)
_MOST_DOTS = 200
_DOTS = {"mode": "markers", "cliponaxis": False}


class _Rows(Panels):
    """A panel for each figure, with the same labelled rows in all."""

    def __init__(self, labels: Sequence[str], pitch: int = 28) -> None:
        super().__init__(3, height=24 + pitch * len(labels), gap=76, own_axes=True)
        # The rows are numbered, as two labels may be alike once they are shortened.
        ticks = {"tickvals": list(range(len(labels))), "ticktext": [literal(label, 44) for label in labels]}
        self._rows, self._cut = ticks | {"range": [len(labels) - 0.4, -0.6], "zeroline": False}, False

    def begin(self, name: str, items: Sequence[Item], changes: bool = False) -> None:
        """Begin the panel of a figure, or of `changes` in it, with an axis that suits these items."""
        cut = far_off.cut(items, zero=changes)
        self.panel(value_axis(name, changes) | ({"rangemode": "tozero"} if changes else {}) | cut.axis, self._rows)
        for mark in cut.marks:
            self.write(mark)
        self._cut |= bool(cut.far)

    def chart(self, name: str, title: str, caption: str, **layout: object) -> Chart:
        return Chart(name, title, caption + far_off.CAPTION * self._cut, self.plot(hovermode="closest", **layout))


def comparison_charts(summary: Json, point: Json, days: pd.DataFrame) -> Iterator[Chart]:
    """Yield the controllers at one point side by side. `days` are the point's rows of the samples."""
    headlines = (ranked_by(summary), *HEADLINES)
    if names := [name for name in headlines if any(name in own["figures"] for own in point["controllers"].values())]:
        yield _means(summary, point, names)
        yield _distributions(summary, point, names, days[days["status"] == "finished"])
        if pairs := [pair for pair in pairs_in_order(point) if pair["figures"]]:
            yield _differences(pairs, names, confidence(summary))
    if gaps_of(point):
        yield _reality_gap(summary, point)


def causes_of(point: Json) -> dict[str, str]:
    """Return the label of each cause that the point's reality gap is split into."""
    found = {key for gap in gaps_of(point).values() for figure in gap["figures"].values() for key in figure}
    return {cause: name[0].upper() + name[1:] for cause, name in CAUSES.items() if cause in found}


def gaps_of(point: Json) -> dict[str, Json]:
    """Return the reality gap of each controller that has one, in the order of the ranking."""
    gaps = {label: point["controllers"][label]["reality_gap"] for label in point["ranking"]}
    return {label: gap for label, gap in gaps.items() if gap and gap["figures"]}


def _means(summary: Json, point: Json, names: list[str]) -> Chart:
    panels = _Rows(point["ranking"])
    for name in names:
        found = {
            (row, label): figure
            for row, label in enumerate(point["ranking"])
            if (figure := point["controllers"][label]["figures"].get(name))
        }
        panels.begin(
            name, [Item(*estimate(each["mean"], each["mean_ci"], name), row) for (row, _), each in found.items()]
        )
        for (row, label), figure in found.items():
            dot = {"x": [figure["mean"] * factor(name)], "y": [row], "name": literal(label), "showlegend": False}
            bars = {"error_x": whiskers([figure["mean"]], [figure["mean_ci"]], name), "hoverinfo": "x+name"}
            panels.add(dot | bars | _DOTS | {"marker": marker(summary["controllers"].index(label))})
    caption = f"Means over the days that finished, with {confidence(summary)} confidence intervals."
    return panels.chart("ranking", "Means", caption)


def _distributions(summary: Json, point: Json, names: list[str], days: pd.DataFrame) -> Chart:
    panels = _Rows(point["ranking"], 36)
    for name in names:
        found = [days[days["controller"] == label].set_index("seed")[name].dropna() for label in point["ranking"]]
        found = [own * factor(name) for own in found]
        texts = (f"median {amount(own.median())} ({amount(own.min())} to {amount(own.max())})" for own in found)
        panels.begin(name, [Item(found[row].tolist(), text, row) for row, text in enumerate(texts)])
        for row, (label, own) in enumerate(zip(point["ranking"], found, strict=True)):
            colour = marker(summary["controllers"].index(label))["color"]
            box: Json = {"type": "box", "orientation": "h", "x": numbers(own, 4), "y0": row}
            box |= {"name": literal(label), "showlegend": False, "width": 0.6, "line": {"color": colour, "width": 1.3}}
            box |= {"fillcolor": colours.translucent(colour, 0.15), "marker": {"color": colour, "size": 4}}
            box |= {"boxpoints": "all" if len(own) <= _MOST_DOTS else "outliers", "pointpos": 0, "jitter": 0.6}
            panels.add(box | {"text": [f"seed {seed}" for seed in own.index], "hoverinfo": "x+text"})
    caption = f"A box spans the middle half of the days. A dot is a day; of more than {_MOST_DOTS}, only the outliers."
    return panels.chart("distributions", "Distributions", caption)


def _differences(pairs: list[Json], names: list[str], level: str) -> Chart:
    panels = _Rows(
        [f"{shortened(pair['controller'], 20)} \N{MINUS SIGN} {shortened(pair['against'], 20)}" for pair in pairs]
    )
    for name in names:
        found = {row: pair["figures"][name] for row, pair in enumerate(pairs) if name in pair["figures"]}
        panels.begin(name, [Item(*estimate(gap["mean"], gap["ci"], name), row) for row, gap in found.items()], True)
        for clear, kind, symbol in (
            (True, "The interval excludes 0", "circle"),
            (False, "Not clear of 0", "circle-open"),
        ):
            if gaps := {row: gap for row, gap in found.items() if is_clear(gap) == clear}:
                means = [gap["mean"] for gap in gaps.values()]
                style = {"color": colours.BLUE if clear else colours.MUTED, "symbol": symbol, "size": 9}
                dots = {"x": [mean * factor(name) for mean in means], "y": list(gaps), "name": kind, "hoverinfo": "x"}
                bars = whiskers(means, [gap["ci"] for gap in gaps.values()], name)
                panels.add(dots | _DOTS | {"marker": style, "error_x": bars})
        panels.rule("x", 0)
    caption = (
        f"The first controller less the second on the same days, with {level} confidence intervals. "
        "Each interval stands alone: none is widened for the number of comparisons."
    )
    return panels.chart("differences", "Paired differences", caption)


def _reality_gap(summary: Json, point: Json) -> Chart:
    """Return the step from the planner's model to the twin, by its causes."""
    gaps, causes = gaps_of(point), causes_of(point)
    panels, pitch = _Rows(list(gaps), 22 * len(causes)), 0.78 / len(causes)
    for name in (ranked_by(summary), *GAP_FIGURES):
        traces, items = [], []
        for rank, (cause, label) in enumerate(causes.items()):
            steps = [gap["figures"][name][cause] for gap in gaps.values()]
            means = [step["mean"] for step in steps]
            bars: Json = {"type": "bar", "orientation": "h", "name": label, "width": 0.92 * pitch}
            bars["marker"] = {"color": _CAUSE_COLOURS[cause]}
            rows = [row + (rank - (len(causes) - 1) / 2) * pitch for row in range(len(gaps))]
            at = {"x": [mean * factor(name) for mean in means], "y": rows}
            doubt = whiskers(means, [step["ci"] for step in steps], name) | {"color": colours.INK, "thickness": 1.2}
            traces.append(bars | at | {"error_x": doubt, "hoverinfo": "x+name"})
            items += [
                Item(*estimate(step["mean"], step["ci"], name), row) for step, row in zip(steps, rows, strict=True)
            ]
        panels.begin(name, items, True)
        for trace in traces:
            panels.add(trace)
    caption = (
        "What each cause adds as it is switched on, in this order, between the planner's model and the twin. "
        f"Means over the same days, with {confidence(summary)} confidence intervals."
    )
    return panels.chart("reality_gap", "The reality gap", caption, barmode="overlay")
