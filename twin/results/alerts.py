"""All that spoils a result. The terminal, the summary and the reports of runs and studies tell these, and no others."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from scenarios.feeder import Feeder
from scenarios.scenario import Scenario

STRANDED_MINUTES = 30


class Alert(NamedTuple):
    label: str
    """What happened, as the beginning of a sentence."""
    unit: str
    """Of its figure, in the plural."""
    event: str | None = None
    """The kind of event that tells where and why."""
    meaning: str = ""
    """What it does to the run's other figures, where that is not plain."""


ALERTS = {
    "blackouts": Alert(
        "An island's power flow had no solution", "grid steps", "blackout", "The load that was cut is only an estimate."
    ),
    "protection_trips": Alert("Protection tripped a line or a source", "times", "protection_trip"),
    "violations.voltage": Alert("A voltage was outside its band", "grid steps", "voltage"),
    "violations.line_loading": Alert("A line was overloaded", "grid steps", "line_loading"),
    "violations.generator": Alert("A generator or battery was outside its limits", "grid steps", "generator"),
    "phases.phase_lost": Alert(
        "A live bus had load on a dark phase", "grid steps", "phase_lost", "That load counts as shed in an emergency."
    ),
    "phases.phase_overload": Alert(
        "A source that led an island was overloaded on one phase",
        "grid steps",
        "phase_overload",
        "Its limits and the score count only the sum of its phases.",
    ),
    "balanced_steps": Alert(
        "An unbalanced feeder was solved as its balanced equivalent",
        "grid steps",
        meaning="No phase was checked, so violations and trips may be missing.",
    ),
    "gridlock_minutes": Alert(
        "The roads were in gridlock",
        "minutes",
        "gridlock",
        "Unless the ring is released, the travel cost only grows with the length of the run.",
    ),
    "vehicles.released": Alert(
        "Vehicles were moved on to full roads to end a gridlock",
        "vehicles",
        "release",
        "The model could not resolve that jam, so the travel cost rests on roads.stuck_minutes.",
    ),
    "vehicles.stranded": Alert(
        f"The run ended with vehicles that one road had held up for over {STRANDED_MINUTES} minutes",
        "vehicles",
        meaning="The travel cost leaves out the rest of their wait, and grows with the length of the run.",
    ),
    "overloaded_roads": Alert("Demand was far beyond the capacity of a road", "roads"),
    "overpaid_kwh": Alert(
        "Drivers were paid more for energy than any load is worth",
        "kWh",
        meaning="That flatters every cost which leaves the pay out or subtracts it.",
    ),
    "damage.spared": Alert(
        "The storm damaged nothing", "times", meaning="Such a day says nothing about restoring power after a storm."
    ),
    "attached.relief_kwh": Alert(
        "Attached simulators took demand away", "kWh", meaning="That energy is free: no source of the twin supplied it."
    ),
    "attached.silent_steps": Alert(
        "An attached load asked for nothing while its bus was dark",
        "grid steps",
        meaning="What it went without is in no cost, so an outage looks cheaper than it is.",
    ),
    "attached.stepped_once": Alert(
        "A time-based attached simulator stepped only once",
        "simulators",
        meaning="Its first output held throughout. A tick of mosaik is one grid step, and not a second.",
    ),
    "communication.cut_off": Alert(
        "No command reached the plant", "times", meaning="Such a day says nothing about the controller."
    ),
    "rejected_actions": Alert("Part of an action was refused", "periods", "refused"),
    "controller_errors": Alert("The controller raised an error", "times", "controller_error"),
    "missed_deadlines": Alert("The controller missed its deadline", "times", "deadline_missed"),
}
"""By the dotted name of a figure in a run's summary. Each holds where its figure is above 0."""


def run_alerts(scenario: Scenario, summary: Mapping[str, Any], events: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the `figure`, `value` and `message` of each alert that holds for a run.

    The summary of an earlier release lacks some figures. Its events still tell that something happened.
    """
    alerts, kinds = [], set(events["kind"])
    for figure, alert in ALERTS.items():
        group, _, name = figure.rpartition(".")
        value = ((summary.get(group) or {}) if group else summary).get(name)
        if not (value or (value is None and alert.event in kinds)):
            continue
        own = events[events["kind"] == alert.event]
        sentences = [f"{alert.label} ({quantity(value, alert.unit)})." if value else f"{alert.label}."]
        for minute, _, target, reason in own.head(1).itertuples(index=False):
            sentences.append(f"First at minute {minute:g}, {target}: {reason.rstrip('.')}.")
        if figure == "overloaded_roads":
            sentences.append(scenario.road_overload.described())
        alerts.append(
            {"figure": figure, "value": value, "message": " ".join(filter(None, [*sentences, alert.meaning]))}
        )
    return alerts


def unrated(feeder: Feeder) -> str:
    """Return what a count of overloads leaves out, if anything."""
    count = feeder.unrated_lines
    return f"{count:,} of {len(feeder.lines):,} lines cannot overload, for lack of a rating" if count else ""


def quantity(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
    return f"{number} {unit.removesuffix('s') if number == '1' else unit}"
