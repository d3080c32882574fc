"""A study's outcome, the figures of a day that it sums up, and the reading of its folder."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from scenarios.devices import LISTED, STOCKS, TOTALS
from scenarios.errors import WHOLE_FILE, bad_input
from twin.results.folder import MEND, SUMMARY_FILE, read_summary, read_table
from twin.results.resilience import RESTORED_SHARE
from twin.results.shapes import StudySummary, check_shape

SAMPLES_FILE, GAP_FILE, CURVES_FILE = "samples.csv", "reality_gap.csv", "resilience.csv"
LEADING = ("controller", "sample", "status", "seed", "point", "error")
_TYPES = dict.fromkeys(("controller", "status", "error", "plant"), "text") | dict.fromkeys(
    ("sample", "seed", "point", "days"), "int64"
)
PERCENTILES = {f"served_p{percent}": percent for percent in (10, 25, 50, 75, 90)}
CURVE_COLUMNS = (
    *("controller", "point", "minute", "end_minute", "days", "served_mean", *PERCENTILES),
    *(f"critical_{name}{end}" for name in ("survived", "served") for end in ("", "_low", "_high")),
)
_NO_FIGURES = ("format", "status", "error", "provenance")
_ROUNDING = 1e-9


class Figure(NamedTuple):
    label: str
    unit: str
    worse: int = 1
    """1 where a higher figure is the worse, -1 where a lower one is."""
    low: float = 0.0
    high: float = math.inf
    """No day can have a figure outside these two."""
    came: str | None = None
    """For the time of an event: the figure that is 1 if it came. A day on which it did not is censored: it counts with
    the length of the run, and the true time is later."""


RANKED_BY = "cost.score"
FIGURES = {
    "cost.social": Figure("Social cost", "$"),
    "cost.total": Figure("Total cost", "$", low=-math.inf),
    "cost.shedding": Figure("Shedding cost", "$"),
    "cost.curtailment": Figure("Curtailment cost", "$"),
    "cost.travel": Figure("Travel cost", "$"),
    "cost.v2g_compensation": Figure("V2G compensation", "$"),
    "load_served.critical": Figure("Critical load served", "share", -1, high=1.0),
    "load_served.weighted": Figure("Load served, by priority", "share", -1, high=1.0),
    "load_served.all": Figure("All load served", "share", -1, high=1.0),
    "energy_kwh.served": Figure("Energy served", "kWh", -1),
    "energy_kwh.shed_planned": Figure("Planned shedding", "kWh"),
    "energy_kwh.shed_emergency": Figure("Emergency shedding", "kWh"),
    "energy_kwh.generators": Figure("Generators", "kWh"),
    "energy_kwh.renewables": Figure("Renewables", "kWh", -1),
    "energy_kwh.renewables_curtailed": Figure("Renewables curtailed", "kWh"),
    "energy_kwh.v2g": Figure("V2G energy", "kWh", -1),
    "energy_kwh.substation": Figure("Substation", "kWh", low=-math.inf),
    "energy_kwh.losses": Figure("Losses", "kWh"),
    "violations.voltage": Figure("Voltage violations", "grid steps"),
    "violations.line_loading": Figure("Overloads", "grid steps"),
    "violations.generator": Figure("Generator and battery violations", "grid steps"),
    "voltage_pu.min": Figure("Lowest voltage", "pu", -1),
    "voltage_pu.max": Figure("Highest voltage", "pu"),
    "vehicles.vehicle_hours": Figure("Travel time", "vehicle-hours"),
    "vehicles.v2g_sessions": Figure("V2G sessions", "count", -1),
    "waiting_hours.stations": Figure("Waiting for a plug", "vehicle-hours"),
    "waiting_hours.roads": Figure("Waiting to enter a road", "vehicle-hours"),
    "switch_operations": Figure("Switch operations", "count"),
    "rejected_actions": Figure("Refused actions", "count"),
    "controller_errors": Figure("Controller errors", "count"),
    "missed_deadlines": Figure("Missed deadlines", "count"),
    "decision_seconds.mean": Figure("Mean decision time", "s"),
    "decision_seconds.max": Figure("Slowest decision", "s"),
    "wall_seconds": Figure("Time of a run", "s"),
}
"""By their dotted names in a run's summary, in the order of the columns of samples.csv."""
LATER_FIGURES = {
    "cost.score": Figure("Score", "$"),
    "cost.violations": Figure("Cost of broken limits", "$"),
    "protection_trips": Figure("Protection trips", "count"),
    "blackouts": Figure("Blackouts", "grid steps"),
    "gridlock_minutes": Figure("Gridlock", "minutes"),
    "overloaded_roads": Figure("Overloaded roads", "count"),
    "overpaid_kwh": Figure("Overpaid V2G energy", "kWh"),
    "unrated_lines": Figure("Lines without a rating", "count"),
    "tanks.ran_dry": Figure("Tanks that ran dry", "count"),
    "tanks.lasted_minutes": Figure("Time until a tank ran dry, or the end", "minutes", -1),
    **{each.name: Figure(each.label, each.unit) for each in TOTALS},
    **{f"left.{each.name}": Figure(f"{each.label} at the end", each.unit, -1) for each in STOCKS},
    "vehicles.released": Figure("Released from gridlock", "vehicles"),
    "vehicles.stranded": Figure("Stranded at the end", "vehicles"),
    "phases.spread_pu": Figure("Widest gap between phases", "pu"),
    "phases.phase_lost": Figure("Load on a dark phase", "grid steps"),
    "phases.phase_overload": Figure("A source overloaded on one phase", "grid steps"),
    "balanced_steps": Figure("Solved without its phases", "grid steps"),
    "energy_kwh.cold_load": Figure("Cold load served", "kWh"),
    "damage.storm_lines": Figure("Lines damaged by the storm", "count"),
    "damage.storm_roads": Figure("Roads closed by the storm", "count"),
    "damage.spared": Figure("Days that the storm spared", "share", -1, high=1.0),
    "damage.crew_repairs": Figure("Repairs by crews", "count", -1),
    "damage.lines_left": Figure("Lines still damaged at the end", "count"),
    "energy_kwh.extra_load": Figure("Demand of attached simulators", "kWh", low=-math.inf),
    "attached.relief_kwh": Figure("Demand that they took away", "kWh"),
    "attached.silent_steps": Figure("An attached load silent in the dark", "grid steps"),
    "attached.stepped_once": Figure("Attached simulators that stepped once", "count"),
    "communication.readings_lost": Figure("Readings lost", "count"),
    "communication.commands_lost": Figure("Commands lost", "count"),
    "communication.cut_off": Figure("Days on which no command arrived", "share", high=1.0),
}
"""Those that the first release lacked. Their columns come last, so that every released column keeps its place."""
# The energies and costs of any later kind of device follow from its declaration. More of each is taken to be worse.
for _reading in (reading for kind in LISTED for reading in kind.readings):
    if (_name := _reading.energy) and f"energy_kwh.{_name}" not in FIGURES:
        _label = _reading.supply or _name.replace("_", " ").capitalize()
        LATER_FIGURES[f"energy_kwh.{_name}"] = Figure(_label, "kWh", low=-math.inf)
    if (_name := _reading.cost) and f"cost.{_name}" not in FIGURES:
        LATER_FIGURES[f"cost.{_name}"] = Figure(f"{_name.replace('_', ' ').capitalize()} cost", "$")
RESILIENCE_FIGURES = {
    "resilience.restored": Figure("Days restored", "share", -1, high=1.0),
    "resilience.restored_minutes": Figure(
        f"Time to restore {RESTORED_SHARE:.0%}, or the end", "minutes", came="resilience.restored"
    ),
    "resilience.served_at_end": Figure("Weighted load served at the end", "share", -1, high=1.0),
    "resilience.unsupplied_minutes": Figure("Time without supply", "minutes"),
    "resilience.critical_lost": Figure("Days that lost critical load", "share", high=1.0),
    "resilience.critical_lost_at_start": Figure("Days that lost it at the start", "share", high=1.0),
    "resilience.critical_lost_minutes": Figure(
        "Time to first critical loss, or the end", "minutes", -1, came="resilience.critical_lost"
    ),
    "resilience.critical_unsupplied_minutes": Figure("Critical load's time without supply", "minutes"),
}
LATER_FIGURES |= RESILIENCE_FIGURES
FIGURES |= LATER_FIGURES
SCORE_PARTS = {"social": "Social cost", "violations": "Broken limits", "pay": "Pay to drivers"}
"""What a score is the sum of, by key in the summary."""
TIMED = ("decision_seconds.mean", "decision_seconds.max", "wall_seconds")
"""The only figures that depend on the machine."""
CAUSES = {
    "ac_physics": "AC physics",
    "unbalance": "unbalance",
    "switching_time": "switching time",
    "traffic_dynamics": "traffic dynamics",
    "communication": "communication",
    "driver_behaviour": "driver behaviour",
}
"""What each step up the ladder of plants adds to the reality gap, by its key in the summary."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """The outcome of a study. `summary` is what summary.json holds, and each table is the CSV file of its name."""

    summary: dict[str, Any]
    samples: pd.DataFrame
    reality_gap: pd.DataFrame | None = None
    """The same days on each plant from the model to the twin, if that was asked for."""
    resilience: pd.DataFrame | None = None
    """The restoration curve and the survival of critical load, by period. A study of an earlier release has none."""

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Study of {summary['scenario']}: {summary['status']}, {len(self.samples):,} days>"

    @property
    def verdict(self) -> str | None:
        """The worst verdict on any requirement: "fail", "too few samples" or "pass". None without requirements."""
        verdict: str | None = self.summary["verdict"]
        return verdict


def load_study(folder: Path) -> Study:
    """Read the study that was saved in `folder`. Raises `InputError`."""
    summary = read_summary(folder)
    if summary.get("status") == "running":
        mend = "Wait for its end. If it was killed, the same command resumes it."
        raise bad_input(folder / SUMMARY_FILE, "status", "this study has not ended", mend)
    check_shape(folder / SUMMARY_FILE, summary, StudySummary)
    judged = [own for point in summary["points"] for own in point["controllers"].values()]
    days = sum(own["finished"] + own["failed"] for own in judged)
    columns = [*LEADING, *dict.fromkeys(name for own in judged for name in own["figures"])]
    samples = read_table(folder / SAMPLES_FILE, _TYPES, columns)
    if len(samples) != days:
        cause = f"there are {len(samples):,} rows, and the study had {days:,} days"
        raise bad_input(folder / SAMPLES_FILE, WHOLE_FILE, cause, MEND)
    for row, status in enumerate(samples["status"], 2):
        if status not in ("finished", "failed"):
            raise bad_input(folder / SAMPLES_FILE, f"row {row}, status", f"{status!r} is not finished or failed", MEND)
    gap = read_table(folder / GAP_FILE, _TYPES, [*columns, "plant"]) if summary.get("reality_gap") else None
    curves = None if (rows := summary.get("resilience_rows")) is None else _read_curves(folder / CURVES_FILE, rows)
    return Study(summary=summary, samples=samples, reality_gap=gap, resilience=curves)


def _read_curves(path: Path, rows: int) -> pd.DataFrame:
    curves = read_table(path, _TYPES, CURVE_COLUMNS)
    if len(curves) != rows:
        raise bad_input(path, WHOLE_FILE, f"there are {len(curves):,} rows, and the study had {rows:,}", MEND)
    for row in curves.index[curves.groupby(["point", "controller"])["minute"].diff() <= 0][:1]:
        raise bad_input(path, f"row {row + 2}, minute", "the rows are no longer in the order of time", MEND)
    return curves


def flattened(summary: Mapping[str, Any]) -> dict[str, float]:
    """Return a run's figures under dotted names. Those of which there is no reading are left out.

    A censored time is the length of the run, so that no mean and no search passes over the day.
    """
    figures = _dotted(summary)
    observed = figures.pop("resilience.observed_minutes", math.nan)
    censored = (name for name, figure in FIGURES.items() if figure.came and figures.get(figure.came) == 0)
    return figures | dict.fromkeys(censored, observed)


def _dotted(summary: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    figures: dict[str, float] = {}
    for name, value in summary.items():
        if isinstance(value, Mapping) and (prefix or name not in _NO_FIGURES):
            figures |= _dotted(value, f"{prefix}{name}.")
        elif isinstance(value, int | float) and name not in _NO_FIGURES:
            figures[prefix + name] = int(value) if isinstance(value, bool) else value
    return figures


def ranked_by(summary: Mapping[str, Any]) -> str:
    """Return the figure by which a study was ranked. The first release had no score, and did not say."""
    return str(summary.get("ranked_by", "cost.social"))


def pairs_in_order(point: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each pair's differences as the better ranked controller less the other, in the order of the ranking."""
    rank = point["ranking"].index

    def turned(pair: dict[str, Any]) -> dict[str, Any]:
        figures = {
            name: {"mean": -gap["mean"], "ci": gap["ci"] and [-end for end in reversed(gap["ci"])]}
            for name, gap in pair["figures"].items()
        }
        return pair | {"controller": pair["against"], "against": pair["controller"], "figures": figures}

    pairs = (
        turned(pair) if rank(pair["controller"]) > rank(pair["against"]) else pair for pair in point["differences"]
    )
    return sorted(pairs, key=lambda pair: (rank(pair["controller"]), rank(pair["against"])))


def is_clear(gap: Mapping[str, Any]) -> bool:
    """Return whether the confidence interval of a difference excludes 0."""
    return bool(gap["ci"]) and (gap["ci"][0] > _ROUNDING or gap["ci"][1] < -_ROUNDING)


def has_no_width(interval: Sequence[float]) -> bool:
    """Return whether an interval is a single value. That comes of days which were alike, and is no certainty."""
    return math.isclose(interval[0], interval[1], rel_tol=_ROUNDING, abs_tol=_ROUNDING)


def one_day_tail(points: Sequence[Mapping[str, Any]], tail: float) -> str:
    """Return a sentence if a CVaR at any of these points is no mean, since its share of the days is one day or less."""
    counts = {own["finished"] for point in points for own in point["controllers"].values()} - {0}
    if not (few := [days for days in counts if days * tail <= 1 + _ROUNDING]):
        return ""
    days = f"{max(few):,} finished day{'s' * (max(few) > 1)}{' or fewer' * (len(few) > 1)}"
    return f"With {days}, the worst {100 * tail:g}% is one day, so the CVaR is just the worst day."


def at_least(figure: Mapping[str, Any]) -> str:
    """Return the sign that goes before a mean which censored days make a lower bound."""
    return "\N{GREATER-THAN OR EQUAL TO} " if figure.get("censored") else ""


def setting(sweep: Mapping[str, object]) -> str:
    """Return the values of the swept keys at one point, for a reader."""
    return ", ".join(f"{key} = {spelt(value)}" for key, value in sweep.items())


def spelt(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
