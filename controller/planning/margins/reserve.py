"""Margins for the chances of drivers: a reserve, and room in the invitations.

The stage knows only a period's mean. But EVs leave and come in bunches, so one grid step can be far lower. The reserve
is generation that is held back in case the stations fall short of the plan.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.model.devices.loads import shed_price
from controller.model.devices.stations import offered_kw
from controller.model.parts import NEGLIGIBLE, Solved
from controller.model.stage import StageModel
from controller.model.traffic.roads import Inbound
from scenarios.arrays import Bools, Floats, Ints
from scenarios.scenario import Scenario
from simulators.signals import Observation, StationReading

_SOONEST = 0.1
"""In periods. EVs that are all but there would else call for an endless pace."""
_DRAWS = 64
_MOMENTS = 3
"""In each grid step."""
_REMEMBERED_PERIODS = 12
_RESERVE_INPUTS = ("closed", "stopping", "starting", "v2g_kw", "even_kw", "timely_kw")
"""The reserve is sized anew only when one of these variables has moved."""


@dataclass(frozen=True)
class StationState:
    """What is known of a station at the start of a period."""

    reading: StationReading
    coming: Inbound
    """The EVs that have no other point queue before it."""
    acceptance: float
    by_chance: bool
    """Whether single drivers come and choose. Ideal ones do as asked, and the model as a plant has none."""


class _Outcome(NamedTuple):
    at_stake_kw: Floats
    """By station: the planned power of sessions that had yet to start."""
    short_kw: Floats
    """By station and grid step."""


class _Sizing(NamedTuple):
    inputs: Floats
    """The values of `_RESERVE_INPUTS` that it was made for."""
    reserve_kw: Floats
    """For active and for reactive power, by station."""
    drawn_kw: Floats
    """By station, and draw and grid step."""


class Reserve:
    """A kW held back is shed for sure, and a kW short costs `emergency_factor` times that.

    So the best reserve is the shortfall that is passed with the chance 1 / `emergency_factor`. It is the larger of two
    estimates. One is foreseen from the EVs in sight. The other is measured on recent plans, which also covers bias,
    such as EVs held in a jam. The stations of an island share one reserve.
    """

    def __init__(self, model: StageModel) -> None:
        settings, index = model.scenario.settings, model.scenario.feeder.bus_index
        self._buses = np.array([index[station.bus] for station in settings.stations], np.intp)
        self._model = model
        self._plug_kw = np.array([station.plug_kw for station in settings.stations])
        self._per_kw = np.array([[1, max(station.kvar_per_kw, 0)] for station in settings.stations]).reshape(-1, 2).T
        self._margins = settings.planning.margins
        self._wanted = self._margins and settings.costs.emergency_factor > 1
        self._quantiles = 1 - shortfall_chances(model.scenario) if self._wanted else np.zeros(2)
        moments = model.scenario.time.steps_per_period * _MOMENTS
        self._times = (np.arange(moments) + 0.5) / moments
        self._outcomes: deque[_Outcome] = deque(maxlen=_REMEMBERED_PERIODS)
        self._last: _Sizing | None = None

    def learn(self, planned: Solved, observation: Observation) -> None:
        """Compare what was `planned` for the period before with what the stations then offered."""
        at_stake_kw, self._last = self._at_stake_kw(planned), None
        if at_stake_kw.any():
            seen_kw = np.array([reading.offered_kw for reading in observation.stations.values()])
            self._outcomes.append(_Outcome(at_stake_kw, offered_kw(planned)[:, None] - seen_kw))

    def size(self, solved: Solved, stations: list[StationState], count_on_kw: ArrayLike = math.inf) -> Floats:
        """Return the kW and then the kvar that a plan holds back, by station. It counts on `count_on_kw` at most."""
        inputs = np.concatenate([solved[name] for name in _RESERVE_INPUTS])
        if self._last is None or np.abs(inputs - self._last.inputs).max(initial=0) > 1e-3:
            self._last = self._sized(inputs, solved, stations)
        reserve: Floats = self._per_kw * np.maximum(self._last.reserve_kw, solved["v2g_kw"] - np.asarray(count_on_kw))
        return reserve

    def by_bus(self, reserve: Floats) -> Floats:
        """Return what `size` gave as `extra_kw`, and then `extra_kvar`."""
        extra = np.zeros((2, len(self._model.scenario.feeder.buses)))
        np.add.at(extra.T, self._buses, reserve.T)
        return extra.ravel()

    def cases_kw(self, solved: Solved, stations: list[StationState]) -> Floats:
        """Return what may be on offer in a grid step, by station and case: each draw, and each shortfall measured."""
        self.size(solved, stations)
        assert self._last is not None
        at_stake_kw, planned_kw = self._at_stake_kw(solved)[:, None], offered_kw(solved)[:, None]
        # A small stake is often lost whole, which says little of a large one. So a shortfall is never scaled up.
        measured_kw = (
            planned_kw - short_kw * at_stake_kw / np.maximum(np.maximum(staked_kw[:, None], at_stake_kw), NEGLIGIBLE)
            for staked_kw, short_kw in self._outcomes
        )
        return np.hstack([self._last.drawn_kw, *measured_kw]).clip(0)

    def sampled_kw(self, solved: Solved, stations: list[StationState]) -> Floats:
        """Return what may be on offer under a plan, by station, draw and grid step. Like inputs give like draws."""
        model, times, random, by_moment = self._model, self._times, np.random.default_rng(0), []
        for s, (state, pace) in enumerate(zip(stations, invitations(model, solved, stations), strict=True)):
            station = model.sessions.stations[s]
            plugged = _there(model, s, state, times, random)
            if pace:
                willing = _under_way(state, times, random) + _unseen(model, solved, s, state, times, random)
                stopped = np.minimum(willing, np.ceil(pace * times))
                lasting = max(round(model.sessions.periods[s] * len(times)), 1)
                plugged = plugged + stopped
                plugged[:, lasting:] -= stopped[:, :-lasting]
            by_moment.append(station.plug_kw * np.minimum(plugged, station.plugs))
        by_step: Floats = np.reshape(by_moment, (len(stations), _DRAWS, -1, _MOMENTS)).mean(axis=3)
        return by_step

    def _sized(self, inputs: Floats, solved: Solved, stations: list[StationState]) -> _Sizing:
        taken_kw = solved["v2g_kw"].clip(0)
        sampled_kw = taken_kw[:, None, None]
        if taken_kw.any() and self._margins and any(each.by_chance for each in stations):
            sampled_kw = self.sampled_kw(solved, stations)
        wanted = self._wanted and taken_kw.any()
        reserve_kw = self._by_station(solved, sampled_kw) if wanted else np.zeros((2, len(stations)))
        return _Sizing(inputs, reserve_kw, sampled_kw.reshape(len(taken_kw), math.prod(sampled_kw.shape[1:])))

    def _by_station(self, solved: Solved, sampled_kw: Floats) -> Floats:
        """Return the kW that each station may lack, at the quantile of active power and at that of reactive power."""
        model, at_stake_kw = self._model, self._at_stake_kw(solved)
        taken_kw = solved["v2g_kw"].clip(0)
        throttled_kw = offered_kw(solved) - taken_kw
        short_kw = taken_kw[:, None, None] - sampled_kw
        short_kw[throttled_kw > NEGLIGIBLE] = short_kw[throttled_kw > NEGLIGIBLE].clip(0)
        reserve_kw = np.zeros((2, len(taken_kw)))
        for island in model.scenario.feeder.islands(solved["closed"] > 0.5):
            inside = (self._buses[:, None] == island).any(axis=1)
            if (total_kw := taken_kw[inside].sum()) > 0:
                measured = (np.outer(self._measured_share(inside), at_stake_kw) - throttled_kw)[:, inside].clip(0)
                foreseen = np.quantile(short_kw[inside].sum(axis=0), self._quantiles)
                more = (foreseen - measured.sum(axis=1)).clip(0)
                reserve_kw[:, inside] = measured + np.outer(more, taken_kw[inside] / total_kw)
        return reserve_kw.clip(max=taken_kw)

    def _measured_share(self, inside: Bools) -> Floats:
        """Return the quantiles of what these stations lacked together, as a share of what was at stake."""
        if self._outcomes:
            staked_kw, short_kw = (np.array(part)[:, inside].sum(axis=1) for part in zip(*self._outcomes, strict=True))
            if (counted := staked_kw > 0).any():
                return np.asarray(np.quantile(short_kw[counted] / staked_kw[counted, None], self._quantiles))
        return np.zeros(2)

    def _at_stake_kw(self, solved: Solved) -> Floats:
        """Less than a tenth of a plug says nothing about a station, and counts as none."""
        first = [cells[0] for cells in self._model.sessions.cells]
        new_kw = offered_kw(solved) - self._plug_kw * solved["plugged"][first]
        return np.where(new_kw > self._plug_kw / 10, new_kw, 0.0)


def invitations(model: StageModel, solved: Solved, stations: list[StationState]) -> Floats:
    """Return how many passing EVs each station asks to stop.

    That is as many as the plan stops, with room for chance where it wants more than come or wants all plugs full.
    """
    stopping, free = solved["stopping"], free_plugs(model, solved)
    invited = np.where(stopping > NEGLIGIBLE, stopping, 0.0)
    for s in np.flatnonzero(invited).tolist():
        state, willing = stations[s], stations[s].acceptance * _arriving(model, solved, s)
        kept_full = model.drivers.stochastic and free[s] < 0.5
        # An even pace turns away a bunch of EVs and then waits in vain, which only a queue can bridge.
        short_queue = state.reading.queued < math.sqrt(model.sessions.stations[s].plugs)
        if invited[s] >= willing - NEGLIGIBLE or (kept_full and short_queue):
            invited[s] = math.inf
        else:
            for_chance = math.sqrt(invited[s]) if kept_full else 0.0
            invited[s] = max(invited[s] + for_chance, _early_pace(state, willing - invited[s]))
    return invited


def shortfall_chances(scenario: Scenario) -> Floats:
    """Return how often active and reactive power should fall short: the price of a planned cut over an emergency's.

    A plan saves a kvar at the bus where that costs least. An emergency cuts all the least critical loads alike.
    """
    factor, price = scenario.settings.costs.emergency_factor, np.array(shed_price(scenario))
    kw, kvar = np.array([(bus.load_kw, bus.load_kvar) for bus in scenario.feeder.buses]).T
    drawing, share = (kw > 0) & (kvar > 0) & (price > 0), 1.0
    if drawing.any():
        first = drawing & (price == price[drawing].min())
        share = (price * kw / np.where(drawing, kvar, 1))[drawing].min() * kvar[first].sum() / (price @ (first * kw))
    return np.array([1 / factor, share / factor])


def _arriving(model: StageModel, solved: Solved, station: int) -> float:
    """Return how many EVs a plan expects to reach a station in its period."""
    entrances = model.sessions.entrances[station]
    return float(solved["passed"][entrances].sum() + solved["held"][entrances].sum())


def free_plugs(model: StageModel, solved: Solved) -> Floats:
    """Return, by station, the plugs that a plan leaves free at the end of its period."""
    sessions = model.sessions
    return np.array(
        [
            station.plugs - solved["staying"][cells[0]] - sessions.staying(s, 0) * solved["starting"][s]
            for s, (station, cells) in enumerate(zip(sessions.stations, sessions.cells, strict=True))
        ]
    )


def _early_pace(state: StationState, spare: float) -> float:
    """Return the least pace of invitations that lets no more than `spare` of the EVs under way go by."""
    order = np.argsort(state.coming.periods)
    periods, arrived = state.coming.periods[order], state.acceptance * np.cumsum(state.coming.vehicles[order])
    return float(((arrived - spare) / np.maximum(periods, _SOONEST))[periods < 1].max(initial=0))


def _there(model: StageModel, station: int, state: StationState, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of those at the station are still there, by draw and time. Whoever waits may give up."""
    plugs = model.sessions.stations[station].plugs
    left = np.array(state.reading.minutes_left) / model.scenario.time.period_minutes
    free_at = np.sort(np.append(left, np.zeros(max(plugs - len(left), 0))))
    turns = free_at[np.minimum(np.arange(state.reading.queued), plugs - 1)]
    patient = random.random((_DRAWS, len(turns))) < model.drivers.patience**turns
    there: Floats = (left[:, None] > times).sum(axis=0) + patient.sum(axis=1, keepdims=True, dtype=float)
    return there


def _under_way(state: StationState, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of the EVs that are seen coming have arrived and are willing, by draw and time."""
    soon = state.coming.periods < 1
    due = np.repeat(state.coming.periods[soon], state.coming.vehicles[soon].round().astype(np.intp))
    willing = random.random((_DRAWS, len(due))) < state.acceptance
    come: Floats = willing.astype(float) @ (due[:, None] <= times)
    return come


def _unseen(
    model: StageModel, solved: Solved, station: int, state: StationState, times: Floats, random: np.random.Generator
) -> Ints:
    """The same for the plan's other arrivals: a Poisson stream, as late in the period as the plan has them."""
    sessions = model.sessions
    seen = state.coming.vehicles[state.coming.periods < 1].sum()
    count = state.acceptance * (_arriving(model, solved, station) - seen)
    if count < 1e-6:
        return np.zeros(len(times), np.intp)
    plug_time = solved["timely_kw"][station] / sessions.stations[station].plug_kw
    plug_time -= solved["plugged"][sessions.cells[station][0]]
    plug_time -= state.acceptance * solved["in_time"][sessions.in_time_cells[station][0]]
    span = 1.0 if sessions.periods[station] < 1 else np.clip(2 * plug_time / count, 1e-3, 1)
    expected = count * np.clip((times - 1 + span) / span, 0, 1)
    return random.poisson(np.diff(expected, prepend=0), (_DRAWS, len(times))).cumsum(axis=1)
