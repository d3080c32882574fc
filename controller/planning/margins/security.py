"""Keep voltages and loadings within their limits in every grid step, and not only in the plan.

Two things part the grid from the plan. The stations swing, which `Response` foresees: a rise is met by throttling them,
and a fall by counting on less. And the linear model errs, which only measurements show: the limits are then drawn in.
On an unbalanced feeder they are also drawn in by how far the phases are foreseen to lie from the plan.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.model.lindistflow import FLOWS, VOLTAGE_UNIT, voltage_band, voltage_bounds
from controller.model.parts import Solved
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import Columns
from controller.planning.margins.response import Readings, Response
from controller.planning.margins.unbalance import PhaseEstimator, bearable_load
from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation, tripped_lines

_REMEMBERED_PERIODS = 12
_SPARE_PU, _SPARE_PERCENT = 0.001, 0.5
"""What no swing may use of the margin, for errors that have not been measured yet."""
_ROUNDING_PU, _ROUNDING_SHARE = 1e-6, 1e-3
_TRIP_PERCENT = 10.0
"""A line's relay acted on a loading that nobody saw. Each trip is taken for an error of this size, for good."""
_LEAST_PERCENT = 10.0
"""No error draws a line's limit in further than this."""
_SHARES = [tenths / 10 for tenths in range(10, 0, -1)]
"""The shares of a swing that are tried."""
_Bounds = tuple[Columns, ArrayLike, ArrayLike]


class Security:
    """It serves one run. `review` must be given each new plan of a period before the other methods judge it."""

    def __init__(self, model: StageModel) -> None:
        feeder = model.scenario.feeder
        self._columns, self._line_start = model.columns, feeder.end_table[:, 0]
        self._errors: deque[Readings] = deque(maxlen=_REMEMBERED_PERIODS)
        """Each has a row of voltages for the lowest phase, and one for the highest."""
        self._phases = PhaseEstimator(feeder, feeder.phases) if feeder.phases else None
        self._unbalance = Readings(np.zeros((2, len(feeder.buses))), np.zeros(len(feeder.lines)))
        """How far those phases, and the loading of the busiest, lie from the plan that was last reviewed."""
        self._trips = np.zeros(len(feeder.lines))
        self._reviewed = False
        self._set_bands(model.scenario)
        settings = model.scenario.settings
        lenient = settings.planning.objective == "paper"
        self._swing_percent = np.full(len(feeder.lines), settings.protection.line_delayed_percent if lenient else 100.0)
        """By line: how far a swing may load it. The paper's objective has no price for an overload, so it goes by the
        relay until the line has been seen overloaded."""

    def begin(self, scenario: Scenario, observation: Observation) -> None:
        """Compare the measurements with what the last plan foresaw, for the power that the stations really gave."""
        feeder, tripped = scenario.feeder, tripped_lines(scenario, observation)
        if self._reviewed:
            self._trips += tripped & self._response.closed
        measured_percent = _measured(observation.line_loading_percent, feeder.line_names)
        self._swing_percent[(measured_percent > 100) | tripped] = 100
        if (
            self._reviewed
            and observation.voltage_pu
            and not (observation.tripped or observation.refusals or observation.switching)
        ):
            foreseen = self._response.at(_measured(observation.station_kw, scenario.names("station"))[:, None])
            voltage_pu = _range_pu(scenario, observation) - foreseen.voltage_pu[:, 0]
            percent = measured_percent - foreseen.loading_percent[:, 0]
            if observation.phase_voltage_pu:
                voltage_pu, percent = voltage_pu - self._unbalance.voltage_pu, percent - self._unbalance.loading_percent
            self._errors.append(Readings(np.nan_to_num(voltage_pu), np.nan_to_num(percent)))
        by_bus = np.array([np.zeros((2, len(feeder.buses))), *(each.voltage_pu for each in self._errors)])
        by_line = np.array([np.zeros(len(feeder.lines)), *(each.loading_percent for each in self._errors)])
        seen_pu = np.array([by_bus[:, 0].min(axis=0), by_bus[:, 1].max(axis=0)])
        self._seen = Readings(seen_pu, by_line.max(axis=0) + _TRIP_PERCENT * self._trips)
        if scenario is not self._scenario:
            self._set_bands(scenario)
        self._tighteners = [
            self._no_load_on_dark_phases,
            self._tighter_voltages,
            self._less_uneven_load,
            self._tighter_flows,
        ]
        self.drawn_in_pu: Floats = np.zeros_like(seen_pu)
        """By bus: the errors below and above the plan for which this period's band has been drawn in."""

    def review(self, response: Response) -> None:
        self._response, self._reviewed = response, True
        self._planned = Readings(*(each[:, 0] for each in response.at(response.counted_kw[:, None])))
        if self._phases:
            self._by_phase = self._phases.estimate(response.solved, response.slack_buses, self._planned.voltage_pu)
            foreseen = (self._by_phase.range_pu, self._by_phase.loading_percent)
            self._unbalance = Readings(*map(np.nan_to_num, map(np.subtract, foreseen, self._planned)))
        self.error_pu: Floats = self._seen.voltage_pu + self._unbalance.voltage_pu
        """By bus: how far below the plan its voltage may lie, as a negative number, and how far above."""
        self._error_percent: Floats = self._seen.loading_percent + self._unbalance.loading_percent.clip(0)

    def draw_in(self, program: Program, solved: Solved) -> bool:
        """Tighten the first stage if the errors seen would take its plan past a limit. Return whether that was done."""
        drawn_in_pu = self.drawn_in_pu
        for tighter in self._tighteners:
            if wanted := list(tighter(solved)):
                self._undoing = tighter, drawn_in_pu, [(columns, *program.bounds(columns)) for columns, _, _ in wanted]
                for bounds in wanted:
                    program.bound(*bounds)
                return True
        return False

    def let_out(self, program: Program) -> None:
        """Undo the last `draw_in`, and do not try the like again in this period."""
        tighter, self.drawn_in_pu, before = self._undoing
        self._tighteners.remove(tighter)
        for bounds in before:
            program.bound(*bounds)

    def bearable_kw(self, cases_kw: Floats) -> Floats:
        """Return, by station, the most that a plan can count on if the grid is to bear what is left of each fall."""
        counted_kw = self._response.counted_kw[:, None]
        fall_kw = (counted_kw - cases_kw).clip(0)
        if not fall_kw.any():
            return np.full(len(fall_kw), np.inf)
        share = self._safe_share(lambda share: counted_kw - share * fall_kw)
        return np.where(share < 1, counted_kw[:, 0] - (1 - share) * fall_kw.max(axis=1), np.inf)

    def secure_kw(self, cases_kw: Floats, highest_kw: Floats) -> Floats:
        """Return the limit of each station under which every case is safe, and also all stations at their limits."""
        counted_kw, cases_kw = self._response.counted_kw, np.column_stack([cases_kw, highest_kw])
        share = self._safe_share(
            lambda share: cases_kw.clip(max=(counted_kw + share * (highest_kw - counted_kw))[:, None])
        )
        return np.where(share < 1, counted_kw + share * (highest_kw - counted_kw), np.inf)

    def _set_bands(self, scenario: Scenario) -> None:
        bounds, (low_pu, high_pu) = np.array(voltage_bounds(scenario)).T, voltage_band(scenario)
        # Behind a transformer the model's band is wider, in case the true one cannot be kept.
        self._wanted_pu: Floats = np.sqrt(bounds / VOLTAGE_UNIT).clip(low_pu, high_pu)
        low_pu, high_pu = scenario.settings.grid.voltage_pu
        self._allowed_pu = (
            np.minimum(low_pu + _SPARE_PU, self._wanted_pu[0]),
            np.maximum(high_pu - _SPARE_PU, self._wanted_pu[1]),
        )
        self._scenario = scenario

    def _outside(self) -> Bools:
        """Return, by bus, whether the errors would take its planned voltage out of the band."""
        low_pu, high_pu = self._planned.voltage_pu + self.error_pu
        return np.asarray(
            (low_pu < self._allowed_pu[0] - _ROUNDING_PU) | (high_pu > self._allowed_pu[1] + _ROUNDING_PU)
        )

    def _no_load_on_dark_phases(self, solved: Solved) -> Iterator[_Bounds]:
        """What is asked for on a dark phase is shed in an emergency. A bus is shed by plan if that costs less."""
        if self._phases:
            lost_kw = self._scenario.settings.costs.emergency_factor * self._by_phase.cut_off_kw
            hopeless = (lost_kw > 0) & (lost_kw >= self._scenario.feeder.load_kva.real - _ROUNDING_SHARE)
            if (solved["served"][hopeless] > _ROUNDING_SHARE).any():
                yield self._columns["served"][hopeless], 0.0, 0.0

    def _less_uneven_load(self, solved: Solved) -> Iterator[_Bounds]:
        """Unbalance grows with the load, so a narrower band cannot always make room for it."""
        islands = self._response.island
        for island in np.unique(islands[self._outside()]) if self._phases else ():
            inside, band_pu = islands == island, self._wanted_pu - self._seen.voltage_pu
            served = bearable_load(self._scenario, solved["served"], self._by_phase, band_pu, inside)
            if (served < solved["served"] - _ROUNDING_SHARE).any():
                yield self._columns["served"][inside], 0.0, served[inside]

    def _tighter_voltages(self, solved: Solved) -> Iterator[_Bounds]:
        room_pu = np.diff(self._wanted_pu, axis=0) / 2
        too_uneven = (np.abs(self._unbalance.voltage_pu) > room_pu).any()
        if self._outside().any() and not (self.drawn_in_pu.any() or too_uneven):
            self.drawn_in_pu = self.error_pu.clip(-room_pu, room_pu)
            low, high = VOLTAGE_UNIT * (self._wanted_pu - self.drawn_in_pu) ** 2
            yield self._columns["voltage"], low, high

    def _tighter_flows(self, solved: Solved) -> Iterator[_Bounds]:
        """A line's flows are all scaled down alike, which keeps its power factor."""
        percent, error = self._planned.loading_percent, self._error_percent
        room = np.maximum(100 - 2 * _SPARE_PERCENT - error, _LEAST_PERCENT)
        over = (percent > room + _SPARE_PERCENT) & (error > _SPARE_PERCENT)
        for flow in FLOWS if over.any() else ():
            yield self._columns[flow][over], 0.0, solved[flow][over].clip(0) * room[over] / percent[over]

    def _safe_share(self, cases_kw: Callable[[float], Floats]) -> Floats:
        """Return, by station, the largest share of a swing at which its island is safe in all the cases, or else 0."""
        island = self._response.station_island
        found = np.full(len(island), np.nan)
        for share in _SHARES:
            if not np.isnan(found).any():
                break
            found[np.isnan(found) & ~self._unsafe(self._response.at(cases_kw(share)))[island]] = share
        return np.where(np.isnan(found), 0.0, found)

    def _unsafe(self, readings: Readings) -> Bools:
        """Return, by island, whether any case passes a limit. One that the plan cannot keep may get no worse."""
        planned, island = self._planned, self._response.island
        low_pu = np.minimum(self._allowed_pu[0] - self.error_pu[0], planned.voltage_pu - _ROUNDING_PU)[:, None]
        high_pu = np.maximum(self._allowed_pu[1] - self.error_pu[1], planned.voltage_pu + _ROUNDING_PU)[:, None]
        most = np.maximum(self._swing_percent - _SPARE_PERCENT - self._error_percent, planned.loading_percent + 1e-4)[
            :, None
        ]
        outside = ((readings.voltage_pu < low_pu) | (readings.voltage_pu > high_pu)).any(axis=1)
        outside[self._line_start[(readings.loading_percent > most).any(axis=1)]] = True
        return np.bincount(island, outside) > 0


def _range_pu(scenario: Scenario, observation: Observation) -> Floats:
    """Return a row for each bus's lowest phase, and one for its highest."""
    phases, buses = observation.phase_voltage_pu, list(scenario.feeder.bus_index)
    ends = ({bus: end(own.values()) for bus, own in phases.items()} or observation.voltage_pu for end in (min, max))
    return np.array([_measured(each, buses) for each in ends])


def _measured(readings: Mapping[Any, float], names: Sequence[object]) -> Floats:
    return np.array([readings.get(name, np.nan) for name in names], float)
