"""The report of a study: its verdict, the controllers side by side, the reality gap, and sweeps."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd

from twin.reports import colours
from twin.reports.charts import Chart, Json, Panels, literal, numbers, shortened
from twin.reports.pages import Finding, amount, counted, render
from twin.reports.study_figures import (
    HEADLINES,
    change,
    confidence,
    factor,
    heading,
    marker,
    reading,
    span,
    value_axis,
    whiskers,
)
from twin.reports.sweeps import sweep_charts
from twin.results.cautions import cautions
from twin.results.study import (
    CAUSES,
    FIGURES,
    SCORE_PARTS,
    Study,
    is_clear,
    one_day_tail,
    pairs_in_order,
    ranked_by,
    setting,
)

_MOST_FAILURES = 50
_CAUSE_COLOURS = dict(zip(CAUSES, (colours.BLUE, colours.PURPLE, colours.GREEN, colours.ORANGE), strict=True))
_GAP_FIGURES = ("energy_kwh.shed_emergency", "energy_kwh.v2g")
"""They follow the figure by which the study was ranked."""
_MOST_DOTS = 200
_COLUMNS = 3
_DOTS = {"mode": "markers", "cliponaxis": False}


def study_page(study: Study) -> str:
    # A study of the first release has no alerts in its summary, but its days tell of them.
    summary = study.summary if "alerts" in study.summary else study.summary | cautions(study.summary, study.samples)
    points = [
        point | {"charts": _point_charts(study, number), "gaps": _gaps_of(point)}
        for number, point in enumerate(summary["points"])
    ]
    failed = study.samples[study.samples["status"] != "finished"]
    return render(
        "study.html",
        summary=summary,
        findings=[*_leader(summary), *_requirements(summary), _days(study, len(failed))],
        sweeps=list(sweep_charts(summary)),
        points=points,
        failures=failed.head(_MOST_FAILURES).to_dict("records"),
        failed=len(failed),
        level=confidence(summary),
        text=SimpleNamespace(change=change, heading=heading, reading=reading, setting=setting, span=span),
        one_day_tail=one_day_tail,
        figures=FIGURES,
        ranked_by=ranked_by(summary),
        score_parts=SCORE_PARTS if "ranked_by" in summary else {},
        causes_of=_causes_of,
        gap_figures=(ranked_by(summary), *_GAP_FIGURES),
    )


def study_charts(study: Study) -> list[Chart]:
    by_point = (_point_charts(study, number) for number in range(len(study.summary["points"])))
    return [*sweep_charts(study.summary), *(chart for charts in by_point for chart in charts)]


def _leader(summary: Json) -> list[Finding]:
    points = [point for point in summary["points"] if point["controllers"][point["ranking"][0]]["figures"]]
    if not points:
        return []
    ranked = ranked_by(summary)
    name = FIGURES[ranked].label
    if len(summary["points"]) > 1:
        label, wins = Counter(point["ranking"][0] for point in points).most_common(1)[0]
        share = f"{wins:,} of the {len(summary['points']):,}"
        detail = f"At {share} points of the sweep, by failed days and then {name.lower()}."
        return [_first(summary, "Most often first", label, detail)]
    label, level = points[0]["ranking"][0], confidence(summary)
    cost = points[0]["controllers"][label]["figures"][ranked]
    interval = f" ({level} interval: {span(cost['mean_ci'], ranked)})" if cost["mean_ci"] else ""
    detail = f"Its mean {name.lower()} is {amount(cost['mean'], '$')} a day{interval}."
    found = [_first(summary, "Ranked first", label, detail)]
    for pair in pairs_in_order(points[0])[:1]:
        if gap := pair["figures"].get(ranked):
            shown = "clear of 0" if is_clear(gap) else "so these days do not tell them apart"
            interval = f"{level} interval: {span(gap['ci'], ranked, True)}" if gap["ci"] else "No interval"
            title, value = f"{name} against {pair['against']}", amount(gap["mean"], "$", signed=True)
            found.append(Finding("lead", title, value, f"{interval}, {shown}.", not is_clear(gap)))
    return found


def _first(summary: Json, title: str, label: str, detail: str) -> Finding:
    alerted = any(alert["controller"] == label for alert in summary["alerts"])
    return Finding("leader", title, label, detail + " Mind its alerts above." * alerted, alerted)


def _requirements(summary: Json) -> list[Finding]:
    judged = [
        ((number, label), each)
        for number, point in enumerate(summary["points"])
        for label, own in point["controllers"].items()
        for each in own["requirements"]
    ]
    if not (verdicts := Counter(each["verdict"] for _, each in judged)):
        return []
    counts, worst = ", ".join(f'{count:,} "{verdict}"' for verdict, count in verdicts.items()), summary["verdict"]
    alerted = {(alert["point"], alert["controller"]) for alert in summary["alerts"]}
    doubted = any(each["verdict"] == "pass" and (each.get("warning") or whose in alerted) for whose, each in judged)
    detail = f"The worst of the verdicts: {counts}." + " A pass has a warning above." * doubted
    return [Finding("requirements", "Requirements", worst.capitalize(), detail, worst != "pass" or doubted)]


def _days(study: Study, failed: int) -> Finding:
    summary = study.summary
    due = summary["samples"] * len(summary["controllers"]) * len(summary["points"])
    value, missing = f"{len(study.samples) - failed:,} of {due:,}", due - len(study.samples)
    detail = f"{counted(failed, 'day')} failed" if failed else "None failed"
    detail += f"; {missing:,} not run." if missing else "."
    if summary["samples"] < (enough := summary.get("days_for_a_rare_one", 0)):
        detail += f" Fewer than {enough:,} samples may miss a rare day, and no interval allows for that."
    return Finding("days", "Days finished", value, detail, bool(failed or missing))


def _point_charts(study: Study, number: int) -> list[Chart]:
    summary, days = study.summary, study.samples[study.samples["point"] == number]
    point = summary["points"][number]
    charts = [*_comparisons(summary, point, days), *_gap_charts(summary, point)]
    return charts if len(summary["points"]) == 1 else [replace(each, name=f"{each.name}:{number}") for each in charts]


def _comparisons(summary: Json, point: Json, days: pd.DataFrame) -> Iterator[Chart]:
    """Yield the controllers at one point side by side. `days` are the point's rows of the samples."""
    headlines = (ranked_by(summary), *HEADLINES)
    names = [name for name in headlines if any(name in own["figures"] for own in point["controllers"].values())]
    if not names:
        return
    level = confidence(summary)
    yield _means(summary, point, names, level)
    yield _distributions(summary, point, names, days[days["status"] == "finished"])
    if pairs := [pair for pair in pairs_in_order(point) if pair["figures"]]:
        yield _differences(pairs, names, level)


def _rows(names: Sequence[str], labels: Sequence[str], pitch: int = 28) -> Panels:
    return Panels(len(names), _COLUMNS, height=24 + pitch * len(labels), gap=76, own_axes=True)


def _means(summary: Json, point: Json, names: list[str], level: str) -> Chart:
    panels = _rows(names, point["ranking"])
    for number, name in enumerate(names):
        panels.panel(value_axis(name), _label_axis(point["ranking"], number % _COLUMNS == 0))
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
        panels.panel(value_axis(name), _label_axis(point["ranking"], number % _COLUMNS == 0))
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
        across = value_axis(name, changes=True) | {"rangemode": "tozero"}
        panels.panel(across, _label_axis(labels, number % _COLUMNS == 0))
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


def _gap_charts(summary: Json, point: Json) -> Iterator[Chart]:
    """Yield the step from the planner's model to the twin, by its causes, if the study measured it."""
    if not (gaps := _gaps_of(point)):
        return
    names, causes = (ranked_by(summary), *_GAP_FIGURES), _causes_of(point)
    pitch = 0.78 / len(causes)
    panels = Panels(len(names), 3, height=24 + 62 * len(gaps), own_axes=True)
    for number, name in enumerate(names):
        panels.panel(value_axis(name, changes=True), _label_axis(gaps, number == 0))
        for rank, (cause, label) in enumerate(causes.items()):
            steps = [gap["figures"][name][cause] for gap in gaps.values()]
            means = [step["mean"] for step in steps]
            bars: Json = {"type": "bar", "orientation": "h", "name": label, "width": 0.92 * pitch}
            bars["marker"] = {"color": _CAUSE_COLOURS[cause]}
            rows = [row + (rank - (len(causes) - 1) / 2) * pitch for row in range(len(gaps))]
            at = {"x": [mean * factor(name) for mean in means], "y": rows}
            doubt = whiskers(means, [step["ci"] for step in steps], name) | {"color": colours.INK, "thickness": 1.2}
            panels.add(bars | at | {"error_x": doubt, "hoverinfo": "x+name"})
    caption = (
        "What each cause adds as it is switched on, in this order, between the planner's model and the twin. "
        f"Means over the same days, with {confidence(summary)} confidence intervals."
    )
    yield Chart("reality_gap", "The reality gap", caption, panels.plot(hovermode="closest", barmode="overlay"))


def _causes_of(point: Json) -> dict[str, str]:
    """Return the label of each cause that the point's reality gap is split into."""
    found = {key for gap in _gaps_of(point).values() for figure in gap["figures"].values() for key in figure}
    return {cause: name[0].upper() + name[1:] for cause, name in CAUSES.items() if cause in found}


def _gaps_of(point: Json) -> dict[str, Json]:
    """Return the reality gap of each controller that has one, in the order of the ranking."""
    gaps = {label: point["controllers"][label]["reality_gap"] for label in point["ranking"]}
    return {label: gap for label, gap in gaps.items() if gap and gap["figures"]}


def _label_axis(labels: Iterable[str], shown: bool = True) -> Json:
    """Return an axis of rows. They are numbered, as two labels may be alike once they are shortened."""
    texts = [literal(label, 44) for label in labels]
    ticks = {"tickvals": list(range(len(texts))), "ticktext": texts, "showticklabels": shown}
    return ticks | {"range": [len(texts) - 0.4, -0.6], "zeroline": False}
