"""A study's days along time: the restoration curve with its spread, and the chance that critical load has survived."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from twin.results.resilience import Curves
from twin.results.study import CURVE_COLUMNS, PERCENTILES
from twin.studies.design import Design, Point
from twin.studies.folder import Journal
from twin.studies.statistics import share_bounds


def curves_table(design: Design, points: Sequence[Point], journal: Journal) -> pd.DataFrame:
    """Return a row for each point, controller and period, from the days that finished."""
    days: dict[str, dict[int, Curves]] = {}
    for (key, plant, seed), outcome in journal:
        if plant == design.setup.plant and seed in design.seeds:
            days.setdefault(key, {}).setdefault(seed, outcome.curves)
    tables = []
    for number, point in enumerate(points):
        for label, entry in point.entries.items():
            own = [curves for _, curves in sorted(days.get(entry.key, {}).items())]
            if (table := _of_days(point.scenario, own, design.confidence)) is not None:
                tables.append(table.assign(controller=label, point=number))
    return (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()).reindex(columns=list(CURVE_COLUMNS))


def _of_days(scenario: Scenario, days: Sequence[Curves], confidence: float) -> pd.DataFrame | None:
    periods, period_minutes = scenario.time.periods, float(scenario.time.period_minutes)
    served = np.array([day.served for day in days if len(day.served) == periods], float)
    kept = np.array([day.critical_served for day in days if len(day.critical_served) == periods], float)
    if not len(served):
        return None
    minutes = np.arange(periods) * period_minutes
    table = {"minute": minutes, "end_minute": minutes + period_minutes, "days": len(served)}
    table |= {"served_mean": served.mean(axis=0)}
    table |= {name: np.percentile(served, percent, axis=0) for name, percent in PERCENTILES.items()}
    if len(kept):
        table |= _chance("critical_survived", np.minimum.accumulate(kept, axis=1), confidence)
        table |= _chance("critical_served", kept, confidence)
    return pd.DataFrame(table)


def _chance(name: str, held: Floats, confidence: float) -> dict[str, Floats]:
    """Return the share of the days on which something `held` in each period, with its exact two-sided interval."""
    hits = held.sum(axis=0)
    low, high = np.transpose([share_bounds(int(count), len(held), (1 + confidence) / 2) for count in hits])
    return {name: hits / len(held), f"{name}_low": low, f"{name}_high": high}
