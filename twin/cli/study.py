"""`twin study` and `twin stress`: the flags that name several things, and what the commands print at their end."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer
from rich import box
from rich.console import RenderableType
from rich.table import Column, Table

from scenarios.devices import STOCKS
from scenarios.errors import bad_input
from scenarios.loading.document import parse_assignments
from scenarios.loading.export import RESOLVED_FILE
from twin.cli.output import Reporter, say, say_alerts, sigterm_as_interrupt
from twin.cli.scenario_summary import draw_lines
from twin.plugins.spec import Spec
from twin.progress import progress_bars
from twin.results.cautions import resilience_notes
from twin.results.folder import check_runs_writable, run_folder
from twin.results.resilience import RESTORED_SHARE
from twin.results.run import prepare
from twin.results.study import (
    CAUSES,
    FIGURES,
    RANKED_BY,
    SCORE_PARTS,
    Study,
    at_least,
    has_no_width,
    is_clear,
    one_day_tail,
    setting,
)
from twin.studies.design import Design, labelled, run_command_line
from twin.studies.folder import JOURNAL_FILE, check_folder
from twin.studies.pool import WorkerPool
from twin.studies.requirements import FAIL, TOO_FEW
from twin.studies.runner import StudyRunner
from twin.studies.statistics import RARE
from twin.studies.stress import CrashedError, Stress

_EXIT_STATUS = {FAIL: 3, TOO_FEW: 4}
_SERVICE = {
    "Critical load, %": ("load_served.critical", 100, "{:.2f}"),
    "Emergency, kWh": ("energy_kwh.shed_emergency", 1, "{:,.1f}"),
    "V2G, kWh": ("energy_kwh.v2g", 1, "{:,.0f}"),
    "Decision, ms": ("decision_seconds.mean", 1000, "{:,.1f}"),
}
"""The columns of a closing table: each figure's name, its scale and its format."""
_RESTORATION = {
    "Days restored, %": ("resilience.restored", 100, "{:.4g}"),
    f"{RESTORED_SHARE:.0%} stays served after, min": ("resilience.restored_minutes", 1, "{:,.0f}"),
    "Without supply, min": ("resilience.unsupplied_minutes", 1, "{:,.1f}"),
}
_CRITICAL = {
    "Days that lost critical load, %": ("resilience.critical_lost", 100, "{:.4g}"),
    "Days that lost it at the start, %": ("resilience.critical_lost_at_start", 100, "{:.4g}"),
    "First lost after, min": ("resilience.critical_lost_minutes", 1, "{:,.0f}"),
    "It was without supply, min": ("resilience.critical_unsupplied_minutes", 1, "{:,.1f}"),
}
_LEFT = {
    **{f"{each.label} at the end, {each.unit}": (f"left.{each.name}", 1, "{:,.0f}") for each in STOCKS},
    "Tanks that ran dry": ("tanks.ran_dry", 1, "{:,.1f}"),
    "All tanks lasted, min": ("tanks.lasted_minutes", 1, "{:,.0f}"),
}
"""The last three are shown as far as the scenario has such load and such stocks."""


def study_command(reporter: Reporter, design: Design, pool: WorkerPool, out: Path | None) -> None:
    if out:
        check_folder(out)
    else:
        check_runs_writable()
    with sigterm_as_interrupt(), progress_bars(shown=True) as progress:
        runner = StudyRunner(design, pool, progress)
        folder = out or runner.default_folder()
        try:
            study = runner.run(folder)
        except (KeyboardInterrupt, ConnectionError) as error:
            cause = f"Error: {error}" if isinstance(error, ConnectionError) else "Interrupted"
            told = f"{cause}. The finished days are in {folder}"
            reporter.fail({"status": "interrupted"}, told, "The same command resumes the study.")
    _tell_failures(study, folder)
    reporter.answer(study.summary, *_closing(study.summary), f"Results are in {folder}")
    say_alerts(study.summary)
    for message in study.summary["warnings"]:
        if message not in reporter.warnings:
            say(f"Warning: {message}")
    if not (study.samples["status"] == "finished").any():
        raise typer.Exit(_EXIT_STATUS[FAIL] if study.verdict == FAIL else 1)
    raise typer.Exit(_EXIT_STATUS.get(study.verdict or "", 0))


def stress_command(reporter: Reporter, task: Stress, pool: WorkerPool, out: Path | None) -> None:
    if out:
        prepare(out, task.scenario)
    else:
        check_runs_writable()
    with sigterm_as_interrupt(), progress_bars(shown=True) as progress:
        try:
            result = task.worst_day(pool, progress)
        except (ConnectionError, CrashedError) as error:
            reporter.fail({"status": "failed", "error": str(error)}, f"Error: {error}.")
    found, figure = result.summary["stress"], FIGURES[task.figure]
    with run_folder(out, task.scenario, f"{task.spec.name}-stress", task.setup.seed) as folder:
        setup = replace(task.setup, grid_solver=result.summary["provenance"]["grid_solver"])
        found["command"] = run_command_line(folder / RESOLVED_FILE, {}, task.spec, setup)
        result.save(folder)
    if failed := [day["error"] for day in found["days"] if day["status"] != "finished"]:
        say(f"Warning: the search ended at a day that could not be run: {failed[0]}")
    values = (("At the forecast", found["forecast"]), (f"The worst of {found['evaluations']} days", found["worst"]))
    reporter.answer(
        result.summary,
        f"{task.scenario.name} under {task.spec.name}: {figure.label}, {figure.unit}",
        *(f"{label}: {'none' if value is None else f'{value:,.6g}'}" for label, value in values),
        *draw_lines(result.scenario),
        f"That day is in {folder}. To run it again:",
        found["command"] or "",
    )
    say_alerts(result.summary)


def specs_from(controllers: str, options: Sequence[str], policies: Sequence[str]) -> dict[str, Spec]:
    """Read `--option LABEL.KEY=VALUE` and `--policy LABEL=FILE`. A study of one controller needs no label."""
    labels = list(labelled(controllers))
    by_label: dict[str, dict[str, object]] = {}
    for dotted, value in parse_assignments(list(options), "--option", "mpc.horizon_hours=2").items():
        label, dot, key = dotted.rpartition(".")
        if not dot and len(labels) > 1:
            raise bad_input("", f"--option {key}", "this names no controller", f"Write {labels[0]}.{key}=VALUE.")
        by_label.setdefault(label or labels[0], {})[key] = value
    files = {}
    for given in policies:
        label, equals, file = given.partition("=")
        if not equals and len(labels) > 1:
            raise bad_input("", f"--policy {given}", "this names no controller", f"Write {labels[0]}={given}.")
        files[label if equals else labels[0]] = file if equals else given
    return labelled(controllers, by_label, files)


def sweep_from(assignments: Sequence[str]) -> dict[str, list[object]]:
    """Read `--sweep KEY=V,V,...`. Each value is what `--set` would take."""
    sweep: dict[str, list[object]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text) or key in sweep:
            cause = "this key is swept twice" if key in sweep else "this is not KEY=V,V,..."
            raise bad_input("command line", f"--sweep {assignment}", cause, "Try drivers.opt_in=0.4,0.6,0.8.")
        try:
            (sweep[key],) = tomllib.loads(f"values = [{text}]").values()
        except (ValueError, RecursionError):
            sweep[key] = [parse_assignments([f"value={each}"])["value"] for each in text.split(",")]
    return sweep


def _tell_failures(study: Study, folder: Path) -> None:
    days = study.samples if study.reality_gap is None else study.reality_gap
    for label, rows in days.groupby("controller", sort=False):
        if len(failed := rows[rows["status"] != "finished"]):
            first = failed.iloc[0]
            say(
                f"Warning: {len(failed):,} of {len(rows):,} days of {label} failed, and its figures are of the others. "
                f"With seed {first['seed']}, {first['error']}. Tracebacks are in {folder / JOURNAL_FILE}"
            )
    if (days["status"] != "finished").any():
        say("A failed day stays failed in this folder. If the cause lay outside the controller, choose another --out.")


def _closing(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    plant = "in the twin" if summary["plant"] == "twin" else "on the planning model"
    yield f"{summary['scenario']} {plant}: {summary['samples']:,} days, {100 * summary['confidence']:g}% intervals"
    if summary["samples"] < (enough := summary["days_for_a_rare_one"]):
        yield f"Fewer than {enough:,} days may miss a day as rare as 1 in {RARE}, and no interval allows for that."
    if note := one_day_tail(summary["points"], summary["tail"]):
        yield note
    for point in summary["points"]:
        if point["sweep"]:
            yield "\n" + setting(point["sweep"])
        yield from _ranking(point, summary["tail"])
        yield from resilience_notes(point)
        for pair in point["differences"]:
            if point["ranking"][0] in (pair["controller"], pair["against"]) and pair["figures"]:
                yield _difference(pair)
        for label, own in point["controllers"].items():
            if gap := (own["reality_gap"] or {}).get("figures", {}).get(RANKED_BY):
                parts = (f"{name} {_estimate(gap[cause])}" for cause, name in CAUSES.items() if cause in gap)
                yield f"{label}, model {gap['model']:,.0f} $ to twin {gap['twin']:,.0f} $: {', '.join(parts)}"
            for each in own["requirements"]:
                yield f"{each['verdict'].upper()} for {label}: {each['requirement']} ({each['reason']})"


def _difference(pair: Mapping[str, Any]) -> str:
    """Say how two controllers' scores differ, and which part of the score does most to make them."""
    score, social, violations = (pair["figures"][f"cost.{name}"]["mean"] for name in ("score", "social", "violations"))
    parts = dict(zip(SCORE_PARTS.values(), (social, violations, score - social - violations), strict=True))
    gap = pair["figures"][RANKED_BY]
    cause = f", mostly from {max(parts, key=lambda name: parts[name] * score).lower()}" if is_clear(gap) else ""
    return f"{pair['controller']} less {pair['against']}, day by day: {_estimate(gap)}{cause}"


def _ranking(point: Mapping[str, Any], tail: float) -> Iterator[Table]:
    scores = _table("Score, $", *(f"{sign} {name}" for sign, name in zip("=++", SCORE_PARTS.values(), strict=True)))
    spread = _table("Interval of the score, $", "Worst day, $", f"CVaR {100 * tail:g}%, $", "Failed days")
    for label in point["ranking"]:
        own, cells = point["controllers"][label], [""] * 3
        figures, parts = own["figures"], []
        if score := figures.get(RANKED_BY):
            parts = [score["mean"], *own["score_parts"].values()]
            cells = [_span(score["mean_ci"]), f"{score['worst']:,.0f}", f"{score['cvar']:,.0f}"]
        scores.add_row(label, *(f"{round(part):,}" for part in parts))
        spread.add_row(label, *cells, f"{own['failed']:,}")
    yield from (scores, spread, _means(point, _SERVICE))
    known = {name for own in point["controllers"].values() for name in own["figures"]}
    for columns in (_LEFT, _RESTORATION, _CRITICAL):
        if shown := {heading: column for heading, column in columns.items() if column[0] in known}:
            yield _means(point, shown)


def _means(point: Mapping[str, Any], columns: Mapping[str, tuple[str, int, str]]) -> Table:
    table = _table(*columns)
    for label in point["ranking"]:
        figures = point["controllers"][label]["figures"]
        cells = (
            at_least(figures[name]) + form.format(scale * figures[name]["mean"]) if name in figures else ""
            for name, scale, form in columns.values()
        )
        table.add_row(label, *cells)
    return table


def _table(*headings: str) -> Table:
    return Table("", *(Column(heading, justify="right", overflow="fold") for heading in headings), box=box.SIMPLE)


def _estimate(gap: Mapping[str, Any]) -> str:
    return f"{round(gap['mean']):,} $ ({_span(gap['ci'])})"


def _span(interval: Sequence[float] | None) -> str:
    if not interval:
        return "no interval"
    return "no spread seen" if has_no_width(interval) else " to ".join(f"{round(end):,}" for end in interval)
