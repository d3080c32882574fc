"""`twin run`, and its closing table."""

import traceback
from pathlib import Path

from rich import box
from rich.table import Column, Table

from controller.multistage.program import SolveError
from scenarios.devices import READINGS
from scenarios.files import is_report
from scenarios.scenario import Scenario
from twin.cli.output import Reporter, say, say_alerts
from twin.cli.scenario_summary import draw_lines
from twin.cosim.faults import ERROR, LATE, SimulatorError
from twin.cosim.world import Failure, Setup
from twin.plugins.spec import Spec
from twin.result import Result
from twin.results.alerts import unrated
from twin.results.attached import attached_lines
from twin.results.communication import communication_lines
from twin.results.damage import damage_lines
from twin.results.folder import REPORT_FILE, TRACEBACKS_FILE, check_runs_writable, run_folder
from twin.results.resilience import statements
from twin.results.run import RELEASED_COLUMNS, total
from twin.results.stocks import stock_lines
from twin.runner import build_and_attempt


def run_command(reporter: Reporter, scenario: Scenario, spec: Spec, setup: Setup, out: Path | None) -> None:
    if not out:
        check_runs_writable()
    result, failure = build_and_attempt(scenario, spec, setup, out, progress=True)
    with run_folder(out, scenario, spec.name, setup.seed) as folder:
        result.save(folder)
    _tell_faults(result, failure, folder)
    if failure:
        if isinstance(failure.error, SolveError) and (note := failure.error.keep_problem(folder / "failed.mps")):
            say(note)
        say_alerts(result.summary)
        told = f"Error: {result.summary['error']}. The {len(result.periods)} periods before it are in {folder}"
        reporter.fail(result.summary, told)
    heading = f"{scenario.name} under {spec.name}, seed {setup.seed}"
    page = [f"The report is in {folder / REPORT_FILE}"] if is_report(folder / REPORT_FILE) else []
    lines = [*_closing_lines(result), *draw_lines(result.scenario), *page, f"Results are in {folder}"]
    reporter.answer(result.summary, heading, _closing_table(result), *lines)
    say_alerts(result.summary)


def _tell_faults(result: Result, failure: Failure | None, folder: Path) -> None:
    held = result.events[result.events["kind"].isin([ERROR, LATE])]
    if failure and failure.fault:
        held = held[:-1]
    if failure and not (failure.interrupted or isinstance(failure.error, SolveError)):
        own = failure.error if isinstance(failure.error, SimulatorError) else failure.fault
        if told := own.traceback if own else "".join(traceback.format_exception(failure.error)):
            say(told.rstrip())
    if len(held):
        say(
            f"Warning: the controller gave no action in {len(held)} of {len(result.periods)} periods, and every lever "
            f"was held. The first was at minute {held['minute'].iloc[0]:g}: {held['reason'].iloc[0]}. "
            f"The tracebacks are in {folder / TRACEBACKS_FILE}"
        )


def _rows(scenario: Scenario) -> dict[str, str]:
    """Return the labels by column of the periods. A later kind of device has a row only where there is one."""
    supplies = {
        f"{reading.energy}_kw": f"{reading.supply}, kWh"
        for kind, reading in READINGS
        if reading.supply and (kind.table in RELEASED_COLUMNS or scenario.devices(kind))
    }
    return {
        "served_kw": "Load served, kWh",
        "shed_kw": "Load shed, kWh",
        "shed_emergency_kw": "  in emergencies",
        **supplies,
        "substation_kw": "Substation, kWh",
        "losses_kw": "Losses, kWh",
        "shedding_cost": "Shedding cost, $",
    }


def _closing_table(result: Result) -> Table:
    """Return what was planned beside what was delivered. The plan is blank where the controller stated none."""
    table = Table("", Column("Planned", justify="right"), Column("Delivered", justify="right"), box=box.SIMPLE)
    for column, label in _rows(result.scenario).items():
        table.add_row(label, *("" if each is None else f"{round(each):,}" for each in total(result, column)))
    return table


def _closing_lines(result: Result) -> list[str]:
    summary = result.summary
    cost, voltage, vehicles = summary["cost"], summary["voltage_pu"], summary["vehicles"]
    names = {"line_loading": "line loading"} | (
        {"generator": "generator or battery"} if result.scenario.batteries else {}
    )
    violations = ", ".join(f"{count} {names.get(kind, kind)}" for kind, count in summary["violations"].items())
    weight = result.scenario.settings.costs.compensation_weight
    pay = f"{weight * cost['v2g_compensation']:,.0f} $ of pay" if weight else "none of the pay"
    lines = [
        f"Score: {cost['score']:,.0f} $, with {cost['violations']:,.0f} $ for broken limits and {pay} to drivers",
        f"Cost: {cost['total']:,.0f} $ total, {cost['social']:,.0f} $ social",
        *(f"{each.label}: {each.value}. {each.detail}" for each in statements(summary["resilience"])),
        *stock_lines(result),
        *damage_lines(result.scenario, summary),
        *communication_lines(result.scenario, summary),
        *attached_lines(result),
        "Voltage: no bus was live"
        if voltage["min"] is None
        else f"Voltage: {voltage['min']:.4f} to {voltage['max']:.4f} pu",
        f"Grid steps with violations: {violations}",
        *filter(None, [unrated(result.scenario.feeder)]),
        f"Grid steps with a blackout: {summary['blackouts']}; protection trips: {summary['protection_trips']}",
        f"Switch operations: {summary['switch_operations']}; refused actions: {summary['rejected_actions']}",
    ]
    if summary["controller_errors"] or summary["missed_deadlines"]:
        lines.append("Controller errors: {controller_errors}; missed deadlines: {missed_deadlines}".format(**summary))
    if bounds := summary["oracle"]:
        meanings = {
            "planned_cost": "at the oracle's topologies",
            "lower_bound": "with switching relaxed (a lower bound)",
        }
        costs = [f"{bounds[key]:,.0f} $ {meaning}" for key, meaning in meanings.items() if bounds.get(key) is not None]
        figure = "score" if result.scenario.settings.planning.objective == "score" else "total"
        lines.append(f"The planning model's {figure} for this day: {'; '.join(costs)}")
    if vehicles["departed"]:
        trips = f"{vehicles['departed']:,.0f} departed"
        trips += "" if vehicles["en_route"] is None else f", {vehicles['en_route']:,.0f} still en route"
        trips += f", {vehicles['released']:,.0f} released from gridlock" if vehicles.get("released") else ""
        lines.append(f"Vehicles: {trips}, {vehicles['v2g_sessions']:,} V2G sessions")
    if summary["gridlock_minutes"]:
        lines.append(f"Gridlock: {summary['gridlock_minutes']:,g} minutes")
    return lines
