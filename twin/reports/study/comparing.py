"""The controllers at one point of a study, side by side: means, distributions and paired differences."""

from collections.abc import Iterator, Sequence

import pandas as pd

from twin.reports import colours
from twin.reports.plotting import Chart, Json, Panels, literal, numbers, shortened
from twin.reports.study.readings import HEADLINES, factor, label_axis, marker, value_axis, whiskers

_MOST_DOTS = 200
_COLUMNS = 3
_ROUNDING = 1e-9
_DOTS = {"mode": "markers", "cliponaxis": False}


def pairs_in_order(point: Json) -> list[Json]:
    """Return each pair's differences as the better ranked controller less the other, in the order of the ranking."""
    rank = point["ranking"].index

    def turned(pair: Json) -> Json:
        figures = {
            name: {"mean": -gap["mean"], "ci": gap["ci"] and [-end for end in reversed(gap["ci"])]}
            for name, gap in pair["figures"].items()
        }
        return pair | {"controller": pair["against"], "against": pair["controller"], "figures": figures}

    pairs = (
        turned(pair) if rank(pair["controller"]) > rank(pair["against"]) else pair for pair in point["differences"]
    )
    return sorted(pairs, key=lambda pair: (rank(pair["controller"]), rank(pair["against"])))


def comparisons(summary: Json, point: Json, days: pd.DataFrame) -> Iterator[Chart]:
    """`days` are the point's rows of the samples."""
    names = [name for name in HEADLINES if any(name in own["figures"] for own in point["controllers"].values())]
    if not names:
        return
    level = f"{100 * summary['confidence']:g}%"
    yield _means(summary, point, names, level)
    yield _distributions(summary, point, names, days[days["status"] == "finished"])
    if pairs := [pair for pair in pairs_in_order(point) if pair["figures"]]:
        yield _differences(pairs, names, level)


def _rows(names: Sequence[str], labels: Sequence[str], pitch: int = 28) -> Panels:
    return Panels(len(names), _COLUMNS, height=24 + pitch * len(labels), gap=76, own_axes=True)


def _means(summary: Json, point: Json, names: list[str], level: str) -> Chart:
    panels = _rows(names, point["ranking"])
    for number, name in enumerate(names):
        panels.panel(value_axis(name), label_axis(point["ranking"], number % _COLUMNS == 0))
        for row, label in enumerate(point["ranking"]):
            if figure := point["controllers"][label]["figures"].get(name):
                dot = {"x": [figure["mean"] * factor(name)], "y": [row], "name": literal(label), "showlegend": False}
                bars = {"error_x": whiskers([figure["mean"]], [figure["mean_ci"]], name), "hoverinfo": "x+name"}
                panels.add(dot | bars | _DOTS | {"marker": marker(summary["controllers"].index(label))})
    caption = f"Means over the days that finished, with {level} confidence intervals."
    return Chart("ranking", "Means", caption, panels.plot(hovermode="closest"))


def _distributions(summary: Json, point: Json, names: list[str], days: pd.DataFrame) -> Chart:
    panels = _rows(names, point["ranking"], 36)
    for number, name in enumerate(names):
        panels.panel(value_axis(name), label_axis(point["ranking"], number % _COLUMNS == 0))
        for row, label in enumerate(point["ranking"]):
            own = days[days["controller"] == label].dropna(subset=name)
            colour = marker(summary["controllers"].index(label))["color"]
            box: Json = {"type": "box", "orientation": "h", "x": numbers(own[name] * factor(name), 4), "y0": row}
            box |= {"name": literal(label), "showlegend": False, "width": 0.6, "line": {"color": colour, "width": 1.3}}
            box |= {"fillcolor": colours.translucent(colour, 0.15), "marker": {"color": colour, "size": 4}}
            box |= {"boxpoints": "all" if len(own) <= _MOST_DOTS else "outliers", "pointpos": 0, "jitter": 0.6}
            panels.add(box | {"text": [f"seed {seed}" for seed in own["seed"]], "hoverinfo": "x+text"})
    caption = f"A box spans the middle half of the days. A dot is a day; of more than {_MOST_DOTS}, only the outliers."
    return Chart("distributions", "Distributions", caption, panels.plot(hovermode="closest"))


def _differences(pairs: list[Json], names: list[str], level: str) -> Chart:
    labels = [f"{shortened(pair['controller'], 20)} \N{MINUS SIGN} {shortened(pair['against'], 20)}" for pair in pairs]
    panels = _rows(names, labels)
    for number, name in enumerate(names):
        panels.panel(
            value_axis(name, changes=True) | {"rangemode": "tozero"}, label_axis(labels, number % _COLUMNS == 0)
        )
        for clear, kind, symbol in ((True, "The interval excludes 0", "circle"), (False, "It does not", "circle-open")):
            gaps = {row: pair["figures"][name] for row, pair in enumerate(pairs) if name in pair["figures"]}
            if gaps := {row: gap for row, gap in gaps.items() if is_clear(gap) == clear}:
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
    return Chart("differences", "Paired differences", caption, panels.plot(hovermode="closest"))


def is_clear(gap: Json) -> bool:
    return bool(gap["ci"]) and (gap["ci"][0] > _ROUNDING or gap["ci"][1] < -_ROUNDING)
