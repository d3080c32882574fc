"""`twin check`: the summary of a scenario, the coverage of its uncertainty sets, and a trial of a controller."""

from dataclasses import asdict
from textwrap import indent
from typing import TYPE_CHECKING

import typer

from controller.model.uncertainty import principal_axes
from scenarios.history import Coverage, coverage
from scenarios.scenario import Scenario
from twin.cli.output import Reporter
from twin.cli.scenario_summary import summary_facts, summary_lines
from twin.plugins.spec import Spec

if TYPE_CHECKING:
    from twin.plugins.conformance import Finding


def check_command(
    reporter: Reporter, scenario: Scenario, spec: Spec | None, deadline: float | None = None, periods: int = 1
) -> None:
    facts = summary_facts(scenario)
    lines = list(summary_lines(scenario, facts))
    for group, report in _coverage(scenario).items():
        facts.setdefault("history", {})[group] = asdict(report)
        lines += _coverage_lines(group, report)
    faults = []
    if spec is not None:
        findings = _try(scenario, spec, deadline, min(periods, scenario.time.periods))
        faults = [str(finding) for finding in findings if finding.severity == "error"]
        facts["controller"] = {"name": spec.name, "faults": faults, "findings": list(map(asdict, findings))}
        for finding in findings:
            lines += [f"{finding.severity.capitalize()}: {finding}", *indent(finding.traceback, "  ").splitlines()]
        lines += [] if faults else [f"{spec.name} ran its first periods with no refused action"]
    reporter.answer({"status": "failed" if faults else "ok"} | facts | {"warnings": reporter.warnings}, *lines)
    if faults:
        raise typer.Exit(1)


def _coverage(scenario: Scenario) -> dict[str, Coverage]:
    """Return the coverage of each group that has a history.

    The sets of the other groups are built too, so that one which loses components is warned of here.
    """
    uncertainty = scenario.settings.uncertainty
    axes = [principal_axes(scenario, period) for period in range(scenario.time.periods)]
    histories = {"renewables": scenario.renewable_history, "traffic": scenario.traffic_history}
    return {
        group: coverage(history, [each[group] for each in axes if group in each], uncertainty.budget, uncertainty.bound)
        for group, history in histories.items()
        if history
    }


def _coverage_lines(group: str, report: Coverage) -> list[str]:
    lines = [
        f"History of {group}: {report.first_date} to {report.last_date}, "
        f"{report.fitted_days:,} days fitted and {report.held_out_days:,} held out",
        f"  {report.own_periods} periods are fitted to their own time of day, {report.pooled_periods} to pooled errors",
    ]
    if report.covered is None:
        lines.append("  Coverage is unknown: no held-out period has an error for every series")
    else:
        lines.append(
            f"  The sets cover {report.covered:.1%} of {report.judged:,} held-out periods; "
            f"{report.not_judged:,} more have a gap or a tiny forecast"
        )
    if report.variance_kept < 1:
        lines.append(
            f"  Only leading components are kept and judged: at worst {report.variance_kept:.1%} of the variance"
        )
    for each in report.series:
        ranges = "" if each.below is None else f"{each.below:.1%} below the set's range, {each.above:.1%} above; "
        lines.append(
            f"  {each.name}: error {each.mean:+.1%} on average, deviation {each.std:.1%}; {ranges}"
            f"left out: {each.gaps:.1%} gaps, {each.tiny_forecasts:.1%} tiny forecasts"
        )
    return lines


def _try(scenario: Scenario, spec: Spec, deadline: float | None, periods: int) -> "list[Finding]":
    # The loop's libraries are slow to import, and a check of the scenario alone needs none of them.
    from twin.plugins.conformance import examine
    from twin.progress import progress_bars

    with progress_bars(shown=True) as progress:
        return examine(scenario, spec, periods, deadline, progress)
