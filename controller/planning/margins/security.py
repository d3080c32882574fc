"""Keep voltages and loadings within their limits in every grid step, and not only in the plan.

Two things part the grid from the plan. The stations swing, which `Response` foresees: a rise is met by throttling them,
and a fall by counting on less. And the linear model errs, which only measurements show: the limits are then drawn in.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller.model.lindistflow import FLOWS, VOLTAGE_MARGIN_PU, VOLTAGE_UNIT, voltage_bounds
from controller.model.parts import Solved
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.planning.margins.response import Readings, Response
from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation, tripped_lines

_REMEMBERED_PERIODS = 12
_SPARE_PU, _SPARE_PERCENT = 0.001, 0.5
"""What no swing may use of the margin, for errors that have not been measured yet."""
_TRIP_PERCENT = 10.0
"""A line's relay acted on a loading that nobody saw. Each trip is taken for an error of this size, for good."""
_SHARES = np.linspace(0, 1, 11)
"""The shares of a swing that are tried."""


class Security:
    """It serves one run. `review` must be given each new plan of a period before the other methods judge it."""

    def __init__(self, model: StageModel) -> None:
        feeder = model.scenario.feeder
        self._columns, self._line_start = model.columns, np.array([start for start, _ in feeder.ends], np.intp)
        self._errors: deque[Readings] = deque(maxlen=_REMEMBERED_PERIODS)
        self._trips, self._tripped = np.zeros(len(feeder.lines)), np.zeros(len(feeder.lines), bool)
        self._response: Response | None = None

    def begin(self, scenario: Scenario, observation: Observation) -> None:
        """Compare the measurements with what the last plan foresaw, for the power that the stations really gave."""
        feeder, tripped = scenario.feeder, tripped_lines(scenario, observation)
        self._trips, self._tripped = self._trips + (tripped & ~self._tripped), tripped
        if self._response and observation.voltage_pu and not (observation.tripped or observation.refusals):
            foreseen = self._response.at(_measured(observation.station_kw, scenario.names("station"))[:, None])
            voltage_pu = _measured(observation.voltage_pu, list(feeder.bus_index)) - foreseen.voltage_pu[:, 0]
            percent = _measured(observation.line_loading_percent, feeder.line_names) - foreseen.loading_percent[:, 0]
            self._errors.append(Readings(np.nan_to_num(voltage_pu), np.nan_to_num(percent)))
        by_bus = np.array([np.zeros(len(feeder.buses)), *(each.voltage_pu for each in self._errors)])
        by_line = np.array([np.zeros(len(feeder.lines)), *(each.loading_percent for each in self._errors)])
        self._error_pu: Floats = np.array([by_bus.min(axis=0), by_bus.max(axis=0)])
        self._error_percent: Floats = by_line.max(axis=0) + _TRIP_PERCENT * self._trips
        self._planned_pu: Floats = np.sqrt(np.array(voltage_bounds(scenario)).T / VOLTAGE_UNIT)
        self._allowed_pu = self._planned_pu + (VOLTAGE_MARGIN_PU - _SPARE_PU) * np.array([[-1], [1]])
        self.drawn_in_pu: Floats = np.zeros_like(self._error_pu)
        """By bus: the errors below and above the plan for which this period's band has been drawn in."""

    def review(self, response: Response) -> None:
        self._response = response
        self._planned = Readings(*(each[:, 0] for each in response.at(response.counted_kw[:, None])))

    def draw_in(self, program: Program, solved: Solved) -> bool:
        """Tighten the first stage if the errors seen would take its plan past a limit. Return whether that was done."""
        (low_pu, high_pu), percent = self._planned.voltage_pu + self._error_pu, self._planned.loading_percent
        outside = (low_pu < self._allowed_pu[0]) | (high_pu > self._allowed_pu[1])
        if voltages := bool(outside.any() and not self.drawn_in_pu.any() and self._error_pu.any()):
            room_pu = np.diff(self._planned_pu, axis=0) / 2
            self.drawn_in_pu = self._error_pu.clip(-room_pu, room_pu)
            program.bound(self._columns["voltage"], *VOLTAGE_UNIT * (self._planned_pu - self.drawn_in_pu) ** 2)
        over = (percent + self._error_percent > 100 - _SPARE_PERCENT) & (self._error_percent > _SPARE_PERCENT)
        over &= (percent > _SPARE_PERCENT) & (self._error_percent < 100 - 2 * _SPARE_PERCENT)
        kept = (100 - 2 * _SPARE_PERCENT - self._error_percent[over]) / percent[over]
        for flow in FLOWS if over.any() else ():
            program.bound(self._columns[flow][over], 0.0, kept * solved[flow][over].clip(0))
        return voltages or bool(over.any())

    def safe_share(self, fixed_kw: Floats, swung_kw: Floats) -> Floats:
        """Return, by station, how much of the way from the plan to `swung_kw` all those of its island can go.

        The cases tried are all of them together, each alone, and all but each. The others stand at `fixed_kw`.
        """
        assert self._response is not None
        counted_kw, alone = self._response.counted_kw, np.eye(len(fixed_kw), dtype=bool)
        swinging: Bools = np.column_stack([np.ones(len(fixed_kw), bool), alone, ~alone])
        tried_kw = counted_kw[:, None] + np.outer(swung_kw - counted_kw, _SHARES)
        cases_kw = np.where(swinging[:, None, :], tried_kw[:, :, None], fixed_kw[:, None, None])
        unsafe = self._unsafe(self._response.at(cases_kw.reshape(len(fixed_kw), -1)))
        by_share = unsafe[self._response.station_island].reshape(len(fixed_kw), len(_SHARES), -1).any(axis=2)
        shares: Floats = _SHARES[(np.cumprod(~by_share, axis=1).sum(axis=1) - 1).clip(0)]
        return shares

    def _unsafe(self, readings: Readings) -> Bools:
        """Return, by island and case, whether a limit is passed. One that the plan cannot keep may get no worse."""
        assert self._response is not None
        planned, island = self._planned, self._response.island
        low_pu = np.minimum(self._allowed_pu[0] - self._error_pu[0], planned.voltage_pu - 1e-6)[:, None]
        high_pu = np.maximum(self._allowed_pu[1] - self._error_pu[1], planned.voltage_pu + 1e-6)[:, None]
        most = np.maximum(100 - _SPARE_PERCENT - self._error_percent, planned.loading_percent + 1e-4)[:, None]
        unsafe = np.zeros((island.max() + 1, readings.voltage_pu.shape[1]), bool)
        outside = (readings.voltage_pu < low_pu) | (readings.voltage_pu > high_pu)
        for islands, passed in ((island, outside), (island[self._line_start], readings.loading_percent > most)):
            rows, cases = passed.nonzero()
            unsafe[islands[rows], cases] = True
        return unsafe


def _measured(readings: Mapping[Any, float], names: Sequence[object]) -> Floats:
    return np.array([readings.get(name, np.nan) for name in names], float)
