"""How soon load comes back and how long critical load lasts, from a run's demand and service by bus and grid step."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario

RESTORED_SHARE = 0.9
"""Of the load, weighted by priority."""
KEPT_SHARE = 0.99
"""A critical bus that gets less of its demand has lost load."""
_ROUNDING = 1e-8
"""The tables are saved to ten digits, and must give the same figures when they are read back."""
_RESTORATION = ("restored", "restored_minutes", "served_at_end", "unsupplied_minutes")
_CRITICAL = ("critical_lost", "critical_lost_minutes", "critical_lost_at_start", "critical_unsupplied_minutes")


class Curves(NamedTuple):
    """A day by period. A curve is empty if no such load was ever due."""

    served: tuple[float, ...] = ()
    """The share of the weighted load that was served, as the mean of the period's grid steps."""
    critical_served: tuple[int, ...] = ()
    """1 if no critical load was lost in any of its grid steps, else 0."""


class Service:
    """What a run served of its demand."""

    def __init__(self, scenario: Scenario, buses: pd.DataFrame) -> None:
        self._time, ids = scenario.time, list(scenario.feeder.bus_index)
        # Only load that is on draws cold load, so with it a bus would seem to be served better than it is.
        usual = buses[["demand_kw", "served_kw"]].sub(buses.get("cold_load_kw", 0), axis=0)
        demand, served = (usual[name].to_numpy(float).reshape(-1, len(ids)) for name in usual)
        self._demand = demand.clip(min=0)
        self._unserved = self._demand - served.clip(0, self._demand)
        self._priority = scenario.priority
        self._critical = np.asarray(pd.Index(ids).isin(scenario.critical_buses)) & self._demand.any(axis=0)

    def figures(self) -> dict[str, Any]:
        """Return the summary's `resilience`. A time is None if its event did not come, and its flag then False.

        The flag is None too where nothing can be said: without such load, or for a run that was cut short.
        """
        steps, step_minutes = len(self._demand), float(self._time.grid_step_minutes)
        figures: dict[str, Any] = {"observed_minutes": steps * step_minutes, **dict.fromkeys(_RESTORATION + _CRITICAL)}
        if steps < self._time.periods * self._time.steps_per_period:
            return figures
        if len(share := self.weighted_share()):
            back = int(np.flatnonzero(share < RESTORED_SHARE - _ROUNDING).max(initial=-1)) + 1
            figures["restored"] = back < steps
            figures["restored_minutes"] = back * step_minutes if back < steps else None
            figures["served_at_end"] = float(share[-1])
            figures["unsupplied_minutes"] = self._unsupplied_minutes(self._demand.sum(axis=0) > 0)
        if len(lost := self._critical_lost()):
            figures["critical_lost"] = bool(lost.any())
            figures["critical_lost_minutes"] = int(lost.argmax()) * step_minutes if lost.any() else None
            figures["critical_lost_at_start"] = bool(lost[0])
            figures["critical_unsupplied_minutes"] = self._unsupplied_minutes(self._critical)
        return figures

    def curves(self) -> Curves:
        steps = self._time.steps_per_period
        served = self.weighted_share().reshape(-1, steps).mean(axis=1).round(5)
        kept = ~self._critical_lost().reshape(-1, steps).any(axis=1)
        return Curves(tuple(served.tolist()), tuple(kept.astype(int).tolist()))

    def weighted_share(self) -> Floats:
        """Return the share of the weighted load that is served in each grid step, or nothing if none is ever due.

        A step without demand keeps the share of the one before it, since it proves no restoration.
        """
        due, unserved = self._demand @ self._priority, self._unserved @ self._priority
        share = 1 - np.divide(unserved, due, out=np.full(len(due), np.nan), where=due > 0)
        return np.asarray(pd.Series(share).ffill().bfill().dropna(), float).clip(0, 1)

    def _critical_lost(self) -> Bools:
        """Return whether each grid step lost critical load, or nothing if none is ever due."""
        if not self._critical.any():
            return np.zeros(0, bool)
        short = self._unserved > (1 - KEPT_SHARE + _ROUNDING) * self._demand
        return np.asarray(short[:, self._critical].any(axis=1))

    def _unsupplied_minutes(self, buses: Bools) -> float:
        """A bus that gets half of its demand for an hour has been without supply for 30 minutes."""
        demand, unserved = self._demand[:, buses], self._unserved[:, buses]
        steps = np.divide(unserved, demand, out=np.zeros_like(demand), where=demand > 0).sum(axis=0)
        return float(np.average(steps, weights=demand.sum(axis=0))) * self._time.grid_step_minutes


class Statement(NamedTuple):
    """One figure for a reader, with what it must be read with."""

    name: str
    label: str
    value: str
    detail: str
    troubling: bool


def statements(figures: Mapping[str, Any]) -> list[Statement]:
    """Return what the terminal and the report say of a run's `resilience`."""
    found = [_restoration(figures), _unsupplied(figures)] if figures["restored"] is not None else []
    return found + ([_critical(figures)] if figures["critical_lost"] is not None else [])


def _restoration(figures: Mapping[str, Any]) -> Statement:
    label, minutes = f"{RESTORED_SHARE:.0%} of the weighted load stays served", figures["restored_minutes"]
    if minutes is None:
        served = np.floor(1000 * figures["served_at_end"] + 1e-6) / 10  # 89.99% must not read as 90%.
        detail = f"{served:g}% was served at the end, after {_minutes(figures['observed_minutes'])}."
        return Statement("restored", label, "not reached", detail, True)
    detail = f"That held for {_minutes(figures['observed_minutes'] - minutes)}, until the run ended."
    return Statement("restored", label, f"after {_minutes(minutes)}" if minutes else "from the start", detail, False)


def _unsupplied(figures: Mapping[str, Any]) -> Statement:
    detail = f"The mean by load, of {_minutes(figures['observed_minutes'])}."
    detail += " Some load was still out at the end." * (figures["served_at_end"] < 0.999)
    return Statement("unsupplied", "Time without supply", _minutes(figures["unsupplied_minutes"]), detail, False)


def _critical(figures: Mapping[str, Any]) -> Statement:
    label = "Critical load first lost"
    if not figures["critical_lost"]:
        detail = f"It was kept for {_minutes(figures['observed_minutes'])}, until the run ended."
        return Statement("critical_lost", label, "not in this run", detail, False)
    detail = f"It was without supply for {_minutes(figures['critical_unsupplied_minutes'])}, as a mean by load."
    if figures["critical_lost_at_start"]:
        detail = f"Damage or switching may be the cause. {detail}"
        return Statement("critical_lost", label, "at the start", detail, True)
    return Statement("critical_lost", label, f"after {_minutes(figures['critical_lost_minutes'])}", detail, True)


def _minutes(minutes: float) -> str:
    return f"{minutes:,.0f} min" if minutes >= 100 else f"{round(minutes, 2):.3g} min"
