"""The charts of a study's sweeps: the figures along each key, and the price of caution."""

from collections.abc import Iterator

from twin.reports import far_off
from twin.reports.charts import literal
from twin.reports.pages import amount
from twin.reports.panels import Chart, Json, Panels
from twin.reports.study_figures import HEADLINES, confidence, estimate, factor, heading, marker, value_axis, whiskers
from twin.results.study import FIGURES, one_day_tail, ranked_by, setting, spelt

_CAUTION = "planning.caution"
_NEAR = 0.02
"""Points that are closer than this share of both axes have one label."""


def sweep_charts(summary: Json) -> Iterator[Chart]:
    """Yield the headline figures along each swept key, with any other key at its first value."""
    first = summary["points"][0]["sweep"]
    for key in first:
        held = {other: value for other, value in first.items() if other != key}
        points = [point for point in summary["points"] if all(point["sweep"][other] == held[other] for other in held)]
        if len(points) > 1:
            where = f", at {setting(held)}." if held else "."
            caption = f"Means with {confidence(summary)} confidence intervals{where}"
            yield _sweep(summary, key, points, caption)
            if key == _CAUTION:
                yield _caution_chart(summary, sorted(points, key=lambda point: point["sweep"][_CAUTION]), where)


def _sweep(summary: Json, key: str, points: list[Json], caption: str) -> Chart:
    values = [point["sweep"][key] for point in points]
    axis: Json = {"title": literal(key), "zeroline": False}
    if numeric := all(type(value) in (int, float) for value in values):
        points = sorted(points, key=lambda point: point["sweep"][key])
        places = sorted(values)
    else:
        places = list(range(len(values)))
        ticks = [literal(spelt(value), 20) for value in values]
        axis |= {"tickvals": places, "ticktext": ticks, "range": [-0.5, len(values) - 0.5]}
    names = (ranked_by(summary), *HEADLINES)
    panels, is_cut = Panels(3, height=200, gap=50), False
    for name in names:
        traces, items = [], []
        for index, label in enumerate(summary["controllers"]):
            found = [point["controllers"][label]["figures"].get(name) for point in points]
            known = [(place, figure) for place, figure in zip(places, found, strict=True) if figure]
            means = [figure["mean"] for _, figure in known]
            at = {"x": [place for place, _ in known], "y": [mean * factor(name) for mean in means]}
            bars = whiskers(means, [figure["mean_ci"] for _, figure in known], name)
            style = {"mode": "lines+markers" if numeric else "markers", "marker": marker(index)}
            traces.append(at | style | {"name": literal(label), "cliponaxis": False, "error_y": bars})
            text = f"{literal(label, 20)}: {_reach(at['y'])}"
            covered = _covered([figure for _, figure in known], "mean", name)
            items.append(far_off.Item(covered, text, places[0], marker(index)["color"]))
        cut = far_off.cut(items, "y", best=_best(summary, points))
        panels.panel(axis, value_axis(name) | cut.axis)
        for trace in traces:
            panels.add(trace)
        for mark in cut.marks:
            panels.write(mark)
        is_cut |= bool(cut.far)
    return Chart(f"sweep:{key}", f"Along {key}", caption + far_off.CAPTION * is_cut, panels.plot())


def _best(summary: Json, points: list[Json]) -> int:
    return int(summary["controllers"].index(points[0]["ranking"][0]))


def _covered(figures: list[Json], key: str, name: str) -> list[float]:
    """Return the estimates `key` of these figures and the ends of their intervals, as they are drawn."""
    return [value for figure in figures for value in estimate(figure[key], figure[f"{key}_ci"], name)[0]]


def _reach(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(amount(end(values, default=None)) for end in (min, max)))


def _caution_chart(summary: Json, points: list[Json], where: str) -> Chart:
    """Return each controller's mean against the mean of its worst days. `points` are in the order of their caution."""
    name, share = ranked_by(summary), f"{100 * summary['tail']:g}%"
    paths = {
        label: [
            own["figures"][name] | {"label": _caution_label(point, own)}
            for point in points
            if name in (own := point["controllers"][label])["figures"]
        ]
        for label in summary["controllers"]
    }
    drawn = [figure for path in paths.values() for figure in path]
    items = []
    for index, (label, path) in enumerate(paths.items()):
        across, up = (_reach([figure[key] for figure in path]) for key in ("mean", "cvar"))
        value = f"{literal(label, 20)}: mean {across}, CVaR {up}"
        items.append(far_off.Item(_covered(path, "cvar", name), value, 0, marker(index)["color"]))
    cut = far_off.cut(items, "y", best=_best(summary, points))
    near = {label: path for index, (label, path) in enumerate(paths.items()) if index not in cut.far}
    shown = [figure for path in near.values() for figure in path]
    reach = {key: _NEAR * _extent(shown, key) for key in ("mean", "cvar")}
    worst = "the worst day" if all(each["cvar"] == each["worst"] for each in drawn) else f"the worst {share} of days"
    panels = Panels(height=380)
    panels.panel({"title": f"{heading(name)}: mean of all days"}, {"title": f"{heading(name)}: {worst}"} | cut.axis)
    for mark in cut.marks:
        panels.write(mark | {"x": min(_covered(shown, "mean", name))})
    for label, path in near.items():
        index = summary["controllers"].index(label)
        means, tails = ([figure[key] for figure in path] for key in ("mean", "cvar"))
        style = {"mode": "lines+markers+text", "marker": marker(index), "cliponaxis": False}
        text = {
            "text": _labels(path, reach),
            "textposition": "top right",
            "textfont": {"color": marker(index)["color"]},
        }
        hover = {"hovertext": [f"caution {figure['label']}" for figure in path], "hoverinfo": "x+y+text+name"}
        bars = {
            axis: whiskers(values, [figure[interval] for figure in path], name) | {"thickness": 0.8}
            for axis, values, interval in (("error_x", means, "mean_ci"), ("error_y", tails, "cvar_ci"))
        }
        panels.add({"name": literal(label), "x": means, "y": tails} | style | text | hover | bars)
    caption = (
        f"The mean {FIGURES[name].label.lower()} against its CVaR, the mean of the worst {share} of days{where} "
        f"Each point is labelled with its caution. The bars are {confidence(summary)} confidence intervals."
    )
    if not all(figure["cvar_ci"] for figure in drawn):
        caption += " A CVaR without a bar has too few days for an interval."
    caption += far_off.CAPTION * bool(cut.far)
    caption = f"{caption} {one_day_tail(points, summary['tail'])}".strip()
    return Chart("caution", "Mean against worst cost as caution grows", caption, panels.plot(hovermode="closest"))


def _caution_label(point: Json, own: Json) -> str:
    """Days that failed are in neither mean, and may have been the worst."""
    return f"{point['sweep'][_CAUTION]:g}" + f" ({own['failed']:,} failed)" * bool(own["failed"])


def _extent(figures: list[Json], key: str) -> float:
    ends: list[float] = [end for figure in figures for end in (figure[key], *(figure[f"{key}_ci"] or ()))]
    return max(ends, default=0) - min(ends, default=0)


def _labels(path: list[Json], reach: dict[str, float]) -> list[str]:
    """Return the text beside each point. The first of several that lie together names them all."""
    groups: list[list[str]] = [[] for _ in path]
    for figure in path:
        near = [all(abs(figure[key] - other[key]) <= most for key, most in reach.items()) for other in path]
        groups[near.index(True)].append(figure["label"])
    return [", ".join(group) for group in groups]
