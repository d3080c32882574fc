"""`twin run`, and its closing table."""

import traceback
from pathlib import Path

import typer
from rich import box
from rich.table import Column, Table

from controller import catalogue
from scenarios.scenario import Scenario
from twin.bars import progress_bars
from twin.cli.reporting import Reporter, say
from twin.results.folder import RUNS, check_writable, new_folder, prepare
from twin.results.result import TABLES, Result
from twin.running import attempt

_ROWS = {
    "served_kw": "Load served, kWh",
    "shed_kw": "Load shed, kWh",
    "shed_emergency_kw": "  in emergencies",
    "generators_kw": "Generators, kWh",
    "renewables_kw": "Renewables, kWh",
    "v2g_kw": "V2G, kWh",
    "substation_kw": "Substation, kWh",
    "losses_kw": "Losses, kWh",
    "shedding_cost": "Shedding cost, $",
}


def run_command(
    reporter: Reporter, scenario: Scenario, name: str, policy: Path | None, seed: int, out: Path | None
) -> None:
    catalogue.check_name(name)
    if out:
        prepare(out, scenario, TABLES)
    else:
        check_writable(RUNS if RUNS.exists() else RUNS.parent)
    with progress_bars(shown=True) as progress:
        result, failure = attempt(scenario, catalogue.build(name, scenario, policy, progress), name, seed, progress)
    folder = out or new_folder(scenario, name, seed)
    result.save(folder)
    if failure:
        if not isinstance(failure.error, KeyboardInterrupt):
            traceback.print_exception(failure.error)
        write_problem = getattr(failure.error, "write_problem", None)
        if write_problem and write_problem(folder / "failed.mps"):
            say(f"The problem that could not be solved is in {folder / 'failed.mps'}")
        say(f"Error: {result.summary['error']}. The {len(result.periods)} periods before it are in {folder}")
        reporter.answer(result.summary)
        raise typer.Exit(1)
    heading = f"{scenario.name} under {name}, seed {seed}"
    reporter.answer(result.summary, heading, closing_table(result), *_closing_lines(result), f"Results are in {folder}")


def closing_table(result: Result) -> Table:
    """Planned beside delivered. The planned column is blank where the controller stated no plan."""
    periods = result.periods
    table = Table("", Column("Planned", justify="right"), Column("Delivered", justify="right"), box=box.SIMPLE)
    for column, label in _ROWS.items():
        factor = result.scenario.time.period_hours if column.endswith("_kw") else 1
        planned = periods.get(f"planned_{column}")
        stated = "" if planned is None or planned.isna().any() else f"{round(planned.sum() * factor):,}"
        table.add_row(label, stated, f"{round(periods[column].sum() * factor):,}")
    return table


def _closing_lines(result: Result) -> list[str]:
    summary = result.summary
    cost, voltage, vehicles = summary["cost"], summary["voltage_pu"], summary["vehicles"]
    violations = ", ".join(f"{count} {kind.replace('_', ' ')}" for kind, count in summary["violations"].items())
    lines = [
        f"Cost: {cost['total']:,.0f} $ total, {cost['social']:,.0f} $ social",
        "Voltage: no bus was live"
        if voltage["min"] is None
        else f"Voltage: {voltage['min']:.4f} to {voltage['max']:.4f} pu",
        f"Grid steps with violations: {violations}",
        f"Switch operations: {summary['switch_operations']}; refused actions: {summary['rejected_actions']}",
    ]
    if vehicles["departed"]:
        trips = f"{vehicles['departed']:,.0f} departed, {vehicles['en_route']:,.0f} still en route"
        lines.append(f"Vehicles: {trips}, {vehicles['v2g_sessions']:,} V2G sessions")
    return lines
