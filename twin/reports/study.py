"""The report of a study: its verdict, and the tables and charts of each point."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

from twin.reports.comparisons import GAP_FIGURES, causes_of, comparison_charts, gaps_of
from twin.reports.curves import curve_charts
from twin.reports.pages import Finding, amount, counted, render
from twin.reports.panels import Chart, Json
from twin.reports.study_figures import change, confidence, heading, reading, span
from twin.reports.sweeps import sweep_charts
from twin.results.cautions import cautions, resilience_notes
from twin.results.study import (
    FIGURES,
    RESILIENCE_FIGURES,
    SCORE_PARTS,
    Study,
    at_least,
    is_clear,
    one_day_tail,
    pairs_in_order,
    ranked_by,
    setting,
)

_MOST_FAILURES = 50


def study_page(study: Study) -> str:
    # A study of the first release has no alerts in its summary, but its days tell of them.
    summary = study.summary if "alerts" in study.summary else study.summary | cautions(study.summary, study.samples)
    points = [_point_content(study, number) for number in range(len(summary["points"]))]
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
        text=SimpleNamespace(
            at_least=at_least, change=change, heading=heading, reading=reading, setting=setting, span=span
        ),
        one_day_tail=one_day_tail,
        figures=FIGURES,
        ranked_by=ranked_by(summary),
        score_parts=SCORE_PARTS if "ranked_by" in summary else {},
        causes_of=causes_of,
        gap_figures=(ranked_by(summary), *GAP_FIGURES),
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


def _point_content(study: Study, number: int) -> Json:
    point: Json = study.summary["points"][number]
    known = {name for own in point["controllers"].values() for name in own["figures"]}
    return point | {
        "charts": _point_charts(study, number),
        "gaps": gaps_of(point),
        "resilience": [name for name in RESILIENCE_FIGURES if name in known],
        "notes": list(resilience_notes(point)),
    }


def _point_charts(study: Study, number: int) -> list[Chart]:
    summary, point, table = study.summary, study.summary["points"][number], study.resilience
    curves = () if table is None else curve_charts(summary, point, table[table["point"] == number])
    charts = [*curves, *comparison_charts(summary, point, study.samples[study.samples["point"] == number])]
    return charts if len(summary["points"]) == 1 else [replace(each, name=f"{each.name}:{number}") for each in charts]
