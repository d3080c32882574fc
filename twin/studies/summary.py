"""A study's days as a table, and what they say of each controller, each pair, and the gap from model to twin."""

import json
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Bools
from scenarios.scenario import Scenario
from twin.plugins.spec import recordable
from twin.results.study import CAUSES, FIGURES, LATER_FIGURES, LEADING, RANKED_BY, TIMED, Figure
from twin.studies import statistics
from twin.studies.design import Design, Point
from twin.studies.folder import Journal
from twin.surrogates.plant import LADDER, MODEL, TWIN


def days_table(design: Design, points: Sequence[Point], journal: Journal) -> pd.DataFrame:
    """Return a row for each day that has been run, in a fixed order."""
    places: dict[str, list[tuple[int, int, str]]] = {}
    for number, point in enumerate(points):
        for rank, (label, entry) in enumerate(point.entries.items()):
            places.setdefault(entry.key, []).append((number, rank, label))
    rows: dict[tuple[int, int, int, int], tuple[Any, ...]] = {}
    others = sorted({name for _, outcome in journal for name in outcome.figures} - set(FIGURES))
    columns = [*(name for name in FIGURES if name not in LATER_FIGURES), *others, *LATER_FIGURES]
    for (key, plant, seed), outcome in journal:
        if plant in design.plants and seed in design.seeds:
            sample = design.seeds.index(seed)
            figures = [outcome.figures.get(name) for name in columns]
            for number, rank, label in places.get(key, ()):
                swept = map(_cell, points[number].sweep.values())
                row = (label, sample, outcome.status, seed, number, outcome.error or "", plant, *swept, *figures)
                rows.setdefault((number, rank, design.plants.index(plant), sample), row)
    table = pd.DataFrame([rows[place] for place in sorted(rows)], columns=[*LEADING, "plant", *design.sweep, *columns])
    table = table.astype(dict.fromkeys(columns, float))
    return table.drop(columns=[name for name in others if table[name].isna().all()])


def point_summary(design: Design, scenario: Scenario, days: pd.DataFrame) -> dict[str, Any]:
    """Return the ranking, the figures and the paired differences of one point. `days` are its rows, on all plants."""
    own = {label: days[days["controller"] == label] for label in design.controllers}
    controllers = {label: _controller(design, scenario, label, rows) for label, rows in own.items()}

    def standing(label: str) -> tuple[int, float]:
        """Rank by failed days first, so that no controller gains by failing on its hardest days."""
        figures = controllers[label]["figures"]
        return controllers[label]["failed"], figures[RANKED_BY]["mean"] if figures else np.inf

    differences = []
    for label, other in combinations(design.controllers, 2):
        ours, theirs = _in_common(_finished(own[each], design.setup.plant) for each in (label, other))
        figures = {}
        for name in FIGURES:
            if len(gaps := (ours[name] - theirs[name]).dropna()):
                base = abs(theirs[name][gaps.index].mean())
                figures[name] = _difference(gaps, design) | {"relative": float(gaps.mean() / base) if base else None}
                figures[name] |= _censoring(name, ours, theirs)
        differences.append({"controller": label, "against": other, "days": len(ours), "figures": figures})
    return {"ranking": sorted(controllers, key=standing), "controllers": controllers, "differences": differences}


def _cell(value: object) -> object:
    plain = recordable(value)
    return json.dumps(plain) if isinstance(plain, list | dict) else plain


def _controller(design: Design, scenario: Scenario, label: str, rows: pd.DataFrame) -> dict[str, Any]:
    finished = _finished(rows, design.setup.plant)
    failed = rows[(rows["plant"] == design.setup.plant) & (rows["status"] != "finished")]
    readings = {name: finished[name].dropna() for name in FIGURES}
    figures = {
        name: _spread(values, FIGURES[name], design) | _censoring(name, finished)
        for name, values in readings.items()
        if len(values)
    }
    # No day is worse than one that could not be run.
    seed = int(failed["seed"].iloc[0]) if len(failed) else figures.get(RANKED_BY, {}).get("worst_seed")
    few_days = scenario.settings.evaluation.few_days
    return {
        "finished": len(finished),
        "failed": len(failed),
        "figures": figures,
        "score_parts": _score_parts(figures, scenario) if figures else None,
        "worst_day": None if seed is None else {"sample": design.seeds.index(seed), "seed": seed},
        "requirements": [
            each.judge(
                finished[each.figure].to_numpy(np.float64),
                len(failed),
                design.confidence,
                few_days,
                _censored(each.figure, finished),
            )
            for each in design.requirements
            if each.label in (None, label)
        ],
        "reality_gap": _reality_gap(rows, design, design.plants_for(scenario)) if design.reality_gap else None,
    }


def _censored(name: str, days: pd.DataFrame) -> Bools:
    """Return on which days a figure is only the length of the run, since its event had not come by then."""
    came = FIGURES[name].came
    return np.asarray(days[came] == 0) if came else np.zeros(len(days), bool)


def _censoring(name: str, *tables: pd.DataFrame) -> dict[str, int]:
    """For the time of an event, count the days that are censored in any of these tables of the same days."""
    if not FIGURES[name].came:
        return {}
    return {"censored": int(np.any([_censored(name, days) for days in tables], axis=0).sum())}


def _score_parts(figures: dict[str, Any], scenario: Scenario) -> dict[str, float]:
    """Return the means that add up to the mean score."""
    social, violations, paid = (
        figures[f"cost.{name}"]["mean"] for name in ("social", "violations", "v2g_compensation")
    )
    return {"social": social, "violations": violations, "pay": scenario.settings.costs.compensation_weight * paid}


def _spread(by_seed: "pd.Series[float]", figure: Figure, design: Design) -> dict[str, Any]:
    values, sign = np.asarray(by_seed, np.float64), figure.worse
    mean = statistics.mean(values, design.confidence)
    tail = statistics.cvar(sign * values, design.tail, design.confidence)
    worst = int(np.argmax(sign * values))

    def possible(interval: tuple[float, float] | None, sign: int = 1) -> list[float] | None:
        low, high = min(figure.low, values.min()), max(figure.high, values.max())
        return None if interval is None else sorted(np.clip(sign * np.array(interval), low, high).tolist())

    return {
        "mean": mean.value,
        "mean_ci": possible(mean.interval),
        "worst": float(values[worst]),
        "worst_seed": int(by_seed.index[worst]),
        "cvar": sign * tail.value,
        "cvar_ci": possible(tail.interval, sign),
    }


def _reality_gap(rows: pd.DataFrame, design: Design, ladder: Sequence[str]) -> dict[str, Any]:
    """Split the gap by its causes. Only days that finished on every plant count, so the parts add up to the whole."""
    rungs = dict(zip(ladder, _in_common(_finished(rows, plant) for plant in ladder), strict=True))
    figures, causes = {}, dict(zip(LADDER[1:], CAUSES, strict=True))
    for name in FIGURES:
        by_plant = pd.DataFrame({plant: days[name] for plant, days in rungs.items()}).dropna()
        if len(by_plant) and name not in TIMED:
            steps = {higher: by_plant[higher] - by_plant[lower] for lower, higher in pairwise(ladder)}
            figures[name] = {plant: float(by_plant[plant].mean()) for plant in (MODEL, TWIN)} | {
                causes[plant]: _difference(step, design) for plant, step in steps.items()
            }
    return {"days": len(rungs[TWIN]), "figures": figures}


def _difference(gaps: "pd.Series[float]", design: Design) -> dict[str, Any]:
    estimate = statistics.mean(np.asarray(gaps, np.float64), design.confidence)
    return {"mean": estimate.value, "ci": estimate.interval and list(estimate.interval)}


def _finished(rows: pd.DataFrame, plant: str) -> pd.DataFrame:
    return rows[(rows["plant"] == plant) & (rows["status"] == "finished")].set_index("seed")


def _in_common(tables: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    listed = list(tables)
    seeds = sorted(set.intersection(*(set(table.index) for table in listed)))
    return [table.loc[seeds] for table in listed]
