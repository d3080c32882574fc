"""What a reader must know before trusting a study: the alerts of its days, and doubts about its ranking and passes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from twin.results.alerts import ALERTS, quantity
from twin.results.study import FIGURES, is_clear, pairs_in_order, ranked_by, setting

_Json = Mapping[str, Any]


def cautions(summary: _Json, samples: pd.DataFrame, caveats: Sequence[str] = ()) -> dict[str, list[Any]]:
    """Return the `alerts` and the `warnings` of a study's summary. `caveats` are warnings that are known already."""
    alerts, warnings = [], list(caveats)
    for number, point in enumerate(summary["points"]):
        days = samples[(samples["point"] == number) & (samples["status"] == "finished")]
        where = f"at {setting(point['sweep'])}, " if point["sweep"] else ""
        found = [
            {"point": number, "controller": label, **alert, "message": f"{where}{label}: {alert['message']}"}
            for label in point["ranking"]
            for alert in _alerts(days[days["controller"] == label].set_index("seed"))
        ]
        alerted = {alert["controller"] for alert in found}
        doubts = (*_ranking_doubts(point, ranked_by(summary), alerted), *_pass_doubts(point, alerted))
        alerts += found
        warnings += [where + doubt for doubt in doubts]
    return {"alerts": alerts, "warnings": warnings}


def resilience_notes(point: _Json) -> Iterator[str]:
    """Yield what the times of resilience at one point must be read with."""
    figures = [own["figures"] for own in point["controllers"].values()]
    if any(figure.get("censored") for own in figures for figure in own.values()):
        yield (
            "\N{GREATER-THAN OR EQUAL TO} marks a lower bound: a day that was not restored, or that lost no critical "
            "load, counts with the length of the run."
        )
    if any(own.get("resilience.critical_lost_at_start", {}).get("mean") for own in figures):
        yield (
            "Critical load that is out at the start counts as lost at minute 0, even if damage cut it off or it only "
            "waited for a switch. Its time without supply tells how long it was out."
        )


def _alerts(days: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield each alert that holds on any of these days. A study of an earlier release lacks some of the figures."""
    for figure, alert in ALERTS.items():
        if figure in days and len(values := days[figure][days[figure] > 0]):
            mean, worst, seed = float(values.mean()), float(values.max()), int(values.index[int(values.argmax())])
            amount = quantity(mean, alert.unit)
            if values.min() < worst:
                amount += f" on average on those days, and at worst {quantity(worst, alert.unit)}, with seed {seed}"
            else:
                amount += " on each" if len(values) > 1 else f", with seed {seed}"
            message = f"{alert.label} on {len(values):,} of {len(days):,} days ({amount}). {alert.meaning}".strip()
            counts = {"days": len(values), "mean": mean, "worst": worst, "worst_seed": seed}
            yield {"figure": figure, **counts, "message": message}


def _ranking_doubts(point: _Json, figure: str, alerted: set[str]) -> Iterator[str]:
    ranking, controllers = point["ranking"], point["controllers"]
    if len(ranking) > 1 and ranking[0] in alerted:
        yield f"{ranking[0]} ranks first in spite of its alerts"
    gaps = {(pair["controller"], pair["against"]): pair["figures"].get(figure) for pair in pairs_in_order(point)}
    for better, worse in pairwise(ranking):
        gap = gaps[better, worse]
        if gap and controllers[better]["failed"] == controllers[worse]["failed"] and not is_clear(gap):
            name = FIGURES[figure].label.lower()
            yield f"these days do not tell the {name} of {better} from that of {worse}, so their order may be chance"


def _pass_doubts(point: _Json, alerted: set[str]) -> Iterator[str]:
    for label in point["ranking"]:
        passed = [each for each in point["controllers"][label]["requirements"] if each["verdict"] == "pass"]
        for each in passed:
            if each.get("warning"):
                yield f'{label} passes "{each["requirement"]}", but {each["warning"]}'
        if passed and label in alerted:
            texts = " and ".join(f'"{each["requirement"]}"' for each in passed)
            yield f"{label} passes {texts} in spite of its alerts"
