"""The headline figures along each swept key."""

from collections.abc import Iterator

from twin.reports.plotting import Chart, Json, Panels, literal
from twin.reports.study.readings import HEADLINES, factor, marker, setting, spelt, value_axis, whiskers


def sweep_charts(summary: Json) -> Iterator[Chart]:
    first = summary["points"][0]["sweep"]
    for key in first:
        held = {other: value for other, value in first.items() if other != key}
        points = [point for point in summary["points"] if all(point["sweep"][other] == held[other] for other in held)]
        if len(points) > 1:
            caption = f"Means with {100 * summary['confidence']:g}% confidence intervals"
            caption += f", at {setting(held)}." if held else "."
            yield Chart(f"sweep:{key}", f"Along {key}", caption, _plot(summary, key, points))


def _plot(summary: Json, key: str, points: list[Json]) -> Json:
    values = [point["sweep"][key] for point in points]
    axis: Json = {"title": literal(key), "zeroline": False}
    if numeric := all(type(value) in (int, float) for value in values):
        points = sorted(points, key=lambda point: point["sweep"][key])
        places = sorted(values)
    else:
        places = list(range(len(values)))
        ticks = [literal(spelt(value), 20) for value in values]
        axis |= {"tickvals": places, "ticktext": ticks, "range": [-0.5, len(values) - 0.5]}
    panels = Panels(len(HEADLINES), 3, height=200, gap=50)
    for name in HEADLINES:
        panels.panel(axis, value_axis(name))
        for index, label in enumerate(summary["controllers"]):
            found = [point["controllers"][label]["figures"].get(name) for point in points]
            known = [(place, figure) for place, figure in zip(places, found, strict=True) if figure]
            means = [figure["mean"] for _, figure in known]
            at = {"x": [place for place, _ in known], "y": [mean * factor(name) for mean in means]}
            style = {"mode": "lines+markers" if numeric else "markers", "marker": marker(index), "name": literal(label)}
            panels.add(
                at
                | style
                | {"cliponaxis": False, "error_y": whiskers(means, [figure["mean_ci"] for _, figure in known], name)}
            )
    return panels.plot()
