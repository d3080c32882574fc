"""A run's tables as arrays by grid step and element, in the scenario's order, and the bands of its forecasts."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices import LISTED
from scenarios.devices.generators import GENERATORS
from scenarios.devices.kind import Kind, Reading, values_of
from scenarios.devices.renewables import RENEWABLES
from scenarios.devices.stations import STATIONS
from scenarios.events import TANK, Change, Outages
from scenarios.history import History, reach
from scenarios.roads import choose_step_seconds
from scenarios.scenario import Scenario
from twin.results.run import RunData

_FIRST_KINDS: tuple[Kind[Any], ...] = (GENERATORS, RENEWABLES, STATIONS)
"""The kinds of device that every report tells of. A later one is shown only where the scenario has it."""


class Day:
    """A run, as far as it was simulated."""

    def __init__(self, result: RunData) -> None:
        self.result, self.scenario, self.time = result, result.scenario, result.scenario.time
        self.periods = len(result.periods)
        self.steps = self.periods * self.time.steps_per_period
        self.minutes = self.periods * self.time.period_minutes
        self.several_days = self.minutes > 1440
        self.other_kinds = tuple(kind for kind in LISTED if kind not in _FIRST_KINDS and self.scenario.devices(kind))
        self.energies = {
            f"{reading.energy}_kw": (kind, reading)
            for kind in (*_FIRST_KINDS, *self.other_kinds)
            for reading in kind.readings
            if reading.energy and f"{reading.energy}_kw" in result.periods
        }
        """The devices' readings that are summed in the table of periods, by their column in it."""

    def by_step(self, table: str, column: str) -> Floats:
        values: Floats = getattr(self.result, table)[column].to_numpy(float, na_value=np.nan)
        return values.reshape(self.steps, len(values) // self.steps)

    @cached_property
    def slacks(self) -> Floats:
        """By grid step and bus: the index of its island's slack bus, NaN where it is dark."""
        indices = self.result.buses["island"].astype(object).map(self.scenario.feeder.bus_index)
        return np.asarray(indices, float).reshape(self.steps, -1)

    @cached_property
    def phase_pu(self) -> Floats | None:
        """By grid step, bus and phase, if the run had phases."""
        if not (phases := self.scenario.feeder.phases) or self.result.phases.empty:
            return None
        vm_pu = np.full((self.steps, *phases.present.shape), np.nan)
        vm_pu[:, phases.present] = self.by_step("phases", "vm_pu")
        return vm_pu

    @cached_property
    def range_pu(self) -> tuple[Floats, Floats]:
        """By grid step and bus: the voltage of its lowest phase, and that of its highest."""
        if self.phase_pu is None:
            return (vm_pu := self.by_step("buses", "vm_pu")), vm_pu
        return np.fmin.reduce(self.phase_pu, axis=2), np.fmax.reduce(self.phase_pu, axis=2)

    def by_period(self, table: str, column: str) -> Floats:
        return self.period_means(self.by_step(table, column))

    def stock(self, kind: Kind[Any], reading: Reading) -> Floats:
        """Return what each device holds at the start, and then at the end of each grid step. NaN where it has none."""
        start = values_of(reading.start or 0, self.scenario.devices(kind))
        # A folder of the first release lacks the column, as it lacks such stocks.
        known = reading.column and np.isfinite(start).any()
        return np.vstack(
            [start, self.by_step(kind.table, str(reading.column)) if known else np.tile(start, (self.steps, 1))]
        )

    def period_means(self, values: Floats) -> Floats:
        means: Floats = values.reshape(self.periods, self.time.steps_per_period, -1).mean(axis=1)
        return means

    def moment(self, minute: float) -> str:
        """Return the time of day, with the day where the run is longer than one, and seconds where steps have them."""
        seconds = round(minute * 60)
        clock = self.time.clock(seconds // 60) + (f":{seconds % 60:02}" if self.time.grid_step_seconds % 60 else "")
        return f"day {(self.time.start_minute + seconds // 60) // 1440 + 1}, {clock}" if self.several_days else clock

    def capacity_left(self, element: str) -> Floats:
        """Return, by grid step, the share that can be used of each line, road, substation or device of a kind."""
        return np.repeat([each.shares(element) for each in self._outages], self.time.steps_per_period, axis=0)

    @cached_property
    def _outages(self) -> list[Outages]:
        """By period. The scenario does not know of the crews' repairs, which come before the period's own events."""
        events, changes = self.result.events, defaultdict[int, list[Change]](list)
        repairs = events[events["kind"] == "line_repair"]
        for minute, line in zip(repairs["minute"], repairs["target"], strict=True):
            period = round(minute / self.time.period_minutes)
            changes[period].append(Change(period, "line", self.scenario.feeder.line_names.index(line), 1.0))
        for change in (each for each in self.scenario.events if each.element != TANK):
            changes[change.period].append(change)
        outages = [self.scenario.outages()]
        for period in range(self.periods):
            outages.append(outages[-1].after(changes[period]) if period in changes else outages[-1])
        return outages[1:]

    def out_of_service(self, element: str) -> Bools:
        out: Bools = self.capacity_left(element) == 0
        return out

    @property
    def has_cold_load(self) -> bool:
        """Whether any was served. The tables of earlier releases lack the column."""
        return "cold_load_kw" in self.result.buses and bool((self.result.buses["cold_load_kw"] > 0).any())

    @cached_property
    def has_flows(self) -> bool:
        """Whether the run says what is on each road. The planner's own model, as a plant, does not."""
        return bool(self.result.roads["vehicles"].notna().any())

    @cached_property
    def road_flow_per_hour(self) -> Floats:
        return self.by_step("roads", "outflow") * 60 / self.time.grid_step_minutes

    @cached_property
    def road_density(self) -> Floats:
        """The vehicles on each road over those that it holds in free flow at capacity. Above 1, they queue."""
        roads, settings = self.scenario.traffic.network.roads, self.scenario.settings.roads
        step_seconds = settings.step_seconds if settings else 1
        shortest = (step_seconds or choose_step_seconds(self.scenario.traffic, self.time.grid_step_seconds)) / 60
        critical = [road.capacity_per_hour * max(road.free_flow_minutes, shortest) / 60 for road in roads]
        return share(self.by_step("roads", "vehicles"), np.array(critical))


def share(part: Floats, whole: Floats) -> Floats:
    """Return `part / whole`, and NaN where there is no whole."""
    shares: Floats = np.divide(part, whole, out=np.full(np.shape(part), np.nan), where=whole > 0)
    return shares


def renewable_band(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the least and the most power of each site in the set (41), by period and site."""
    sites, std = scenario.settings.renewables, scenario.settings.uncertainty.renewable_std
    low, high = uncertainty_band(scenario, scenario.renewable_kw, std, scenario.renewable_history, np.eye(len(sites)))
    capacity = np.array([site.capacity_kw for site in sites])
    return low.clip(0, capacity), high.clip(0, capacity)


def uncertainty_band(
    scenario: Scenario, forecast: Floats, std: float, history: History | None, sums: Floats
) -> tuple[Floats, Floats]:
    """Return the least and the most of `sums @ series` over the uncertainty set, by period."""
    spread = scenario.settings.uncertainty
    centres, reaches = [], []
    for period, expected in enumerate(forecast):
        centre, axes = expected.copy(), np.diag(std * expected)
        if history and period:
            fit = history.components(period, expected)
            centre[fit.series] *= 1 + fit.mean
            axes = np.zeros((len(expected), fit.axes.shape[1]))
            axes[fit.series] = expected[fit.series, None] * fit.axes
        centres.append(sums @ centre)
        reaches.append(reach(sums @ axes, spread.budget, spread.bound))
    return np.array(centres) - reaches, np.array(centres) + reaches
