"""`twin check`."""

from typing import Any

import typer

from controller import catalogue
from controller.model.configuration import Configuration
from scenarios.scenario import Scenario
from twin.cli.reporting import Reporter

_TRIAL_PERIODS = 4


def check_command(reporter: Reporter, scenario: Scenario, controller: str | None) -> None:
    facts = _facts(scenario)
    lines = [
        f"{scenario.name} is a valid scenario (fingerprint {scenario.fingerprint})",
        "{periods} periods of {period_minutes:g} min".format(**facts),
        "{buses} buses, {lines} lines ({damaged_lines} damaged), a peak load of {peak_load_kw:,.0f} kW".format(**facts),
        "{generators} generators, {renewables} renewables, {stations} stations".format(**facts),
        "{roads} roads, {pairs} origin-destination pairs, {routes} routes".format(**facts),
        f"Dark at the start: {', '.join(map(str, facts['dark_buses'])) or 'no bus'}",
        f"Out of reach of every source: {', '.join(map(str, facts['unreachable_buses'])) or 'no bus'}",
    ]
    faults = []
    if controller is not None:
        faults = _try(scenario, controller)
        facts["controller"] = {"name": controller, "faults": faults}
        lines += faults or [f"{controller} ran its first periods with no refused action"]
    reporter.answer({"status": "failed" if faults else "ok"} | facts, *lines)
    if faults:
        raise typer.Exit(1)


def _facts(scenario: Scenario) -> dict[str, Any]:
    settings, feeder, traffic = scenario.settings, scenario.feeder, scenario.traffic
    closable = tuple((scenario.initially_closed | scenario.switchable).tolist())

    def dark(configuration: Configuration) -> list[int]:
        return [bus for bus, live in zip(feeder.bus_index, configuration.energised(scenario), strict=True) if not live]

    return {
        "name": scenario.name,
        "fingerprint": scenario.fingerprint,
        "periods": scenario.time.periods,
        "period_minutes": scenario.time.period_minutes,
        "buses": len(feeder.buses),
        "lines": len(feeder.lines),
        "damaged_lines": int(scenario.damaged.sum()),
        "peak_load_kw": float(sum(bus.load_kw for bus in feeder.buses) * scenario.load_factor.max()),
        **{table: len(getattr(settings, table)) for table in ("generators", "renewables", "stations")},
        "roads": len(traffic.network.roads),
        "pairs": len(traffic.pairs),
        "routes": len(traffic.routes),
        "dark_buses": dark(Configuration.initial(scenario)),
        "unreachable_buses": dark(Configuration(closable, (True,) * len(settings.generators))),
    }


def _try(scenario: Scenario, name: str) -> list[str]:
    from twin.bars import progress_bars
    from twin.running import attempt

    periods = min(_TRIAL_PERIODS, scenario.time.periods)
    with progress_bars(shown=True) as progress:
        result, failure = attempt(scenario, catalogue.build(name, scenario, None, progress), name, 0, progress, periods)
    refused = result.events[result.events["kind"] == "refused"]
    faults = [
        f"minute {row['minute']:g}: {row['target']} was refused: {row['reason']}" for _, row in refused.iterrows()
    ]
    return faults + ([result.summary["error"]] if failure else [])
