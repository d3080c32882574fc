"""What a run leaves in its tanks and batteries. No cost counts that, so it is told beside the costs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scenarios.devices import READINGS, STOCKS
from scenarios.devices.kind import Sum, values_of
from scenarios.scenario import Scenario
from simulators.devices.generators import FUEL_EXHAUSTED
from twin.cosim.parts import Step
from twin.results.run import RunData

_DRY_SHARE = 0.01
"""A tank counts as dry below this share of the most that it has held, so that keeping a drop hides nothing."""


def starting_stocks(scenario: Scenario) -> dict[Sum, float]:
    """Return the sum of each stock at the start. One that no device has is left out."""
    starts = {
        reading.stock: values_of(reading.start or 0, scenario.devices(kind))
        for kind, reading in READINGS
        if reading.stock
    }
    return {stock: float(np.nansum(each)) for stock, each in starts.items() if np.isfinite(each).any()}


def stock_figures(scenario: Scenario, steps: Sequence[Step], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the summary's `left` and `tanks`. A figure is None where the scenario has no such stock."""
    left = starting_stocks(scenario)
    if steps:
        left = {stock: float(np.nansum(steps[-1].values(STOCKS[stock]))) for stock in left}
    tanks: Mapping[str, float | None] = dict.fromkeys(("ran_dry", "lasted_minutes"))
    if _has_tanks(scenario):
        dry = _dry_tanks(scenario, tables["generators"], tables["events"])
        lasted = min(dry.values(), default=len(steps) * scenario.time.grid_step_minutes)
        tanks = {"ran_dry": len(dry), "lasted_minutes": float(lasted)}
    return {"left": {stock.name: left.get(stock) for stock in STOCKS}, "tanks": tanks}


def counts_fuel(scenario: Scenario) -> bool:
    """Return whether fuel is limited or has a price. If neither, the litres burnt are not worth a reader's time."""
    return _has_tanks(scenario) or scenario.settings.costs.fuel_per_l > 0


def stock_lines(run: RunData) -> Iterator[str]:
    """Yield what the terminal and the report say of fuel and stocks: nothing for a run that has neither."""
    summary = run.summary
    if counts_fuel(run.scenario):
        yield f"Fuel burnt: {summary['fuel_l']:,.0f} l, for {summary['cost']['fuel']:,.0f} $"
    for stock, start in starting_stocks(run.scenario).items():
        end = summary["left"][stock.name]
        yield f"{stock.label}: {start:,.0f} {stock.unit} at the start, {end:,.0f} {stock.unit} at the end"
    if _has_tanks(run.scenario):
        dry = _dry_tanks(run.scenario, run.generators, run.events)
        times = [f"{name} at minute {minute:,g}" for name, minute in list(dry.items())[:5]]
        more = f", and {len(dry) - len(times):,} more" * (len(dry) > len(times))
        yield f"Tanks that ran dry: {', '.join(times) or 'none'}{more}"


def _dry_tanks(scenario: Scenario, generators: pd.DataFrame, events: pd.DataFrame) -> dict[str, float]:
    """Return the minute of the grid step in which each tank first ran dry, the earliest first."""
    stopped = events[events["kind"] == FUEL_EXHAUSTED]
    dry = {}
    for name, generator in scenario.generators.items():
        own = generators[generators["generator"] == name]
        low = own["fuel_l"] < _DRY_SHARE * own["fuel_l"].cummax().clip(lower=generator.fuel_l)
        if minutes := [*own["minute"][low], *stopped["minute"][stopped["target"] == name]]:
            dry[name] = float(min(minutes))
    return dict(sorted(dry.items(), key=lambda entry: entry[1]))


def _has_tanks(scenario: Scenario) -> bool:
    return any(each.fuel_l is not None for each in scenario.generators.values())
