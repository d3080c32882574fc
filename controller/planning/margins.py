"""Margins for what the linear model cannot know: losses, a reserve, and room for chance in the invitations.

The stage knows only a period's mean. But EVs leave and come in bunches, so one grid step can be far lower. The reserve
is generation that is held back in case the stations fall short of the plan.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.model.devices.loads import shed_price
from controller.model.devices.stations import offered_kw
from controller.model.lindistflow import VOLTAGE_UNIT
from controller.model.parts import NEGLIGIBLE, Solved
from controller.model.stage import StageModel
from controller.model.traffic.roads import Inbound, Tracked, inbound
from controller.multistage.program import Program
from scenarios.arrays import Bools, Floats, Ints
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario
from simulators.signals import Observation, StationReading

_MOST_ROUNDS = 4
_SETTLED_KW = 0.5
_SOONEST = 0.1
"""In periods. EVs that are all but there would else call for an endless pace."""
_DRAWS = 64
_MOMENTS = 3
"""In each grid step."""
_REMEMBERED_PERIODS = 12
_RESERVE_INPUTS = ("closed", "stopping", "starting", "v2g_kw", "even_kw", "timely_kw")
"""The reserve is sized anew only when one of these variables has moved."""


@dataclass(frozen=True)
class Decision:
    """The first period of a solved window, with its margins."""

    solved: Solved
    reserve: Floats
    """The part of `extra_kw`, then of `extra_kvar`, that is held back for stations that fall short."""
    invitations: Floats
    """By station."""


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


class Margins:
    """Adds the margins to the plan of each period. It serves one run, and learns from how its plans turn out."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._reserve = Reserve(model)
        self._planned: Solved | None = None

    def settle(self, observation: Observation, acceptance: Floats, program: Program, values: Floats) -> Decision:
        """Mend the first stage of `program`, whose `values` are given, and solve again until it needs no more.

        What is mended are its losses, its reserve, and queues beside free plugs, which no station has. `acceptance` is
        the share of drivers who accept each station's price.
        """
        model, stations = self._model, self._station_states(observation, acceptance)
        if self._planned is not None:
            self._reserve.learn(self._planned, observation)
        extra, solved = model.named("extra_kw", "extra_kvar"), model.by_variable(values)
        held = np.zeros(len(extra))
        for _ in range(_MOST_ROUNDS):
            idle = (solved["next_queue"] > 1e-3) & (_free_plugs(model, solved) > 0.5)
            wanted = self._reserve.size(solved, stations)
            drawn = estimate_losses(model.scenario, solved) + wanted
            if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
                break
            held = wanted
            program.fix(model.columns["next_queue"][idle], 0.0)
            program.fix(extra, drawn)
            solved = model.by_variable(values := program.values(len(values)))
        self._planned = solved
        return Decision(solved, held, invitations(model, solved, stations))

    def _station_states(self, observation: Observation, acceptance: Floats) -> list[StationState]:
        model, positions = self._model, observation.positions
        coming = inbound(model.network, positions)
        by_chance = model.drivers.stochastic and not isinstance(positions, Tracked)
        by_station = zip(observation.stations.values(), model.sessions.entrances, acceptance.tolist(), strict=True)
        return [
            StationState(reading, coming.towards(queues), share, by_chance) for reading, queues, share in by_station
        ]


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
        self._per_kw = np.array([[1, max(station.kvar_per_kw, 0)] for station in settings.stations]).T
        self._wanted = settings.planning.margins and settings.costs.emergency_factor > 1
        self._quantiles = 1 - shortfall_chances(model.scenario) if self._wanted else np.zeros(2)
        moments = model.scenario.time.steps_per_period * _MOMENTS
        self._times = (np.arange(moments) + 0.5) / moments
        self._outcomes: deque[_Outcome] = deque(maxlen=_REMEMBERED_PERIODS)
        self._last: tuple[Floats, Floats] | None = None

    def learn(self, planned: Solved, observation: Observation) -> None:
        """Compare what was `planned` for the period before with what the stations then offered."""
        at_stake_kw, self._last = self._at_stake_kw(planned), None
        if at_stake_kw.any():
            seen_kw = np.array([reading.offered_kw for reading in observation.stations.values()])
            self._outcomes.append(_Outcome(at_stake_kw, offered_kw(planned)[:, None] - seen_kw))

    def size(self, solved: Solved, stations: list[StationState]) -> Floats:
        """Return the reserve that a plan needs, as `extra_kw` and then `extra_kvar`."""
        inputs = np.concatenate([solved[name] for name in _RESERVE_INPUTS])
        if self._last is None or np.abs(inputs - self._last[0]).max(initial=0) > 1e-3:
            reserve = np.zeros((2, len(self._model.scenario.feeder.buses)))
            if self._wanted and (solved["v2g_kw"] > 0).any():
                np.add.at(reserve.T, self._buses, (self._per_kw * self._by_station(solved, stations)).T)
            self._last = inputs, reserve.ravel()
        return self._last[1]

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

    def _by_station(self, solved: Solved, stations: list[StationState]) -> Floats:
        """Return the kW that each station may lack, at the quantile of active power and at that of reactive power."""
        model, at_stake_kw = self._model, self._at_stake_kw(solved)
        taken_kw = solved["v2g_kw"].clip(0)
        throttled_kw = offered_kw(solved) - taken_kw
        short_kw = np.zeros((len(stations), 1, 1))
        if any(each.by_chance for each in stations):
            short_kw = taken_kw[:, None, None] - self.sampled_kw(solved, stations)
            short_kw[throttled_kw > NEGLIGIBLE] = short_kw[throttled_kw > NEGLIGIBLE].clip(0)
        reserve_kw = np.zeros((2, len(stations)))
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


def estimate_losses(scenario: Scenario, solved: Solved) -> Floats:
    """Return `extra_kw`, then `extra_kvar`: half of each line's loss at either end. Both are 0 without margins."""
    feeder = scenario.feeder
    drawn = np.zeros(len(feeder.buses), complex)
    if scenario.settings.planning.margins and feeder.lines:
        ends = np.array(feeder.ends)
        kw = solved["forward_kw"] - solved["backward_kw"]
        kvar = solved["forward_kvar"] - solved["backward_kvar"]
        at_start, at_end = solved["voltage"][ends].T / VOLTAGE_UNIT
        squared_pu = (at_start / np.array([line.ratio for line in feeder.lines]) ** 2 + at_end) / 2
        impedance = np.array([complex(line.r_pu, line.x_pu) for line in feeder.lines])
        live = solved["closed"] * solved["energised"][ends[:, 0]]
        no_load_kva = BASE_KVA * np.array([complex(line.g_pu, -line.b_pu) for line in feeder.lines]) * squared_pu
        lost = live * (impedance * (kw**2 + kvar**2) / (BASE_KVA * squared_pu) + no_load_kva)
        np.add.at(drawn, ends.ravel(), np.repeat(lost / 2, 2))
    return np.concatenate([drawn.real, drawn.imag])


def invitations(model: StageModel, solved: Solved, stations: list[StationState]) -> Floats:
    """Return how many passing EVs each station asks to stop.

    That is as many as the plan stops, with room for chance where it wants more than come or wants all plugs full.
    """
    stopping, free = solved["stopping"], _free_plugs(model, solved)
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


def _free_plugs(model: StageModel, solved: Solved) -> Floats:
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
