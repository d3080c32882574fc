"""The page of a study: its verdict, and the tables and charts of each point of its sweep."""

from collections import Counter
from dataclasses import replace

from twin.reports.charts import Chart, Json
from twin.reports.pages import Finding, amount, counted, render
from twin.reports.study.charts import (
    CAUSES,
    GAP_FIGURES,
    change,
    comparisons,
    confidence,
    gap_charts,
    gaps_of,
    heading,
    is_clear,
    pairs_in_order,
    reading,
    setting,
    span,
    sweep_charts,
)
from twin.results.study import FIGURES, RANKED_BY, Study

_MOST_FAILURES = 50


def study_charts(study: Study) -> list[Chart]:
    by_point = (_point_charts(study, number) for number in range(len(study.summary["points"])))
    return [*sweep_charts(study.summary), *(chart for charts in by_point for chart in charts)]


def study_page(study: Study) -> str:
    summary = study.summary
    points = [
        point | {"charts": _point_charts(study, number), "pairs": pairs_in_order(point), "gaps": gaps_of(point)}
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
        **{each.__name__: each for each in (change, heading, reading, setting, span)},
        figures=FIGURES,
        ranked_by=RANKED_BY,
        causes=CAUSES,
        gap_figures=GAP_FIGURES,
    )


def _point_charts(study: Study, number: int) -> list[Chart]:
    summary, days = study.summary, study.samples[study.samples["point"] == number]
    point = summary["points"][number]
    charts = [*comparisons(summary, point, days), *gap_charts(summary, point)]
    return charts if len(summary["points"]) == 1 else [replace(each, name=f"{each.name}:{number}") for each in charts]


def _leader(summary: Json) -> list[Finding]:
    points = [point for point in summary["points"] if point["controllers"][point["ranking"][0]]["figures"]]
    if not points:
        return []
    if len(summary["points"]) > 1:
        label, wins = Counter(point["ranking"][0] for point in points).most_common(1)[0]
        detail = (
            f"At {wins:,} of the {len(summary['points']):,} points of the sweep, by failed days and then social cost."
        )
        return [Finding("leader", "Most often first", label, detail)]
    label, level = points[0]["ranking"][0], confidence(summary)
    cost = points[0]["controllers"][label]["figures"][RANKED_BY]
    interval = f" ({level} interval: {span(cost['mean_ci'], RANKED_BY)})" if cost["mean_ci"] else ""
    found = [
        Finding(
            "leader", "Ranked first", label, f"Its mean social cost is {amount(cost['mean'], '$')} a day{interval}."
        )
    ]
    for pair in pairs_in_order(points[0])[:1]:
        if gap := pair["figures"].get(RANKED_BY):
            shown = "clear of 0" if is_clear(gap) else "so these days do not tell them apart"
            interval = f"{level} interval: {span(gap['ci'], RANKED_BY, True)}" if gap["ci"] else "No interval"
            title, value = f"Social cost against {pair['against']}", amount(gap["mean"], "$", signed=True)
            found.append(Finding("lead", title, value, f"{interval}, {shown}.", not is_clear(gap)))
    return found


def _requirements(summary: Json) -> list[Finding]:
    verdicts = Counter(
        each["verdict"]
        for point in summary["points"]
        for own in point["controllers"].values()
        for each in own["requirements"]
    )
    if not verdicts:
        return []
    detail = ", ".join(f'{count:,} "{verdict}"' for verdict, count in verdicts.items())
    return [
        Finding(
            "requirements",
            "Requirements",
            summary["verdict"].capitalize(),
            f"The worst of the verdicts: {detail}.",
            summary["verdict"] != "pass",
        )
    ]


def _days(study: Study, failed: int) -> Finding:
    summary = study.summary
    due = summary["samples"] * len(summary["controllers"]) * len(summary["points"])
    value, missing = f"{len(study.samples) - failed:,} of {due:,}", due - len(study.samples)
    detail = f"{counted(failed, 'day')} failed" if failed else "None failed"
    return Finding(
        "days",
        "Days finished",
        value,
        detail + (f"; {missing:,} not run." if missing else "."),
        bool(failed or missing),
    )
