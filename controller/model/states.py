"""The planning states: how each is measured in the plant, and its Lipschitz bounds.

Each holds because a policy can shadow the one for the other state, and make up the difference at a known price.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.model.stage import StageModel
from controller.model.traffic.queues import Approach
from controller.multistage.hull import LipschitzBounds
from controller.multistage.stage import Columns, Stage
from scenarios.arrays import Floats, Ints
from simulators.signals import Observation, Plan, Positions, StationReading


@dataclass(frozen=True, kw_only=True)
class StagePlan(Plan):
    """A plan with the whole decision behind it. Only the model plant reads that; the twin goes by the levers."""

    values: Floats = field(repr=False, compare=False)
    columns: Mapping[str, Columns] = field(repr=False, compare=False)
    reserve: Floats = field(repr=False, compare=False)
    """The part of `extra_kw`, then of `extra_kvar`, that is not a loss."""

    def __getitem__(self, variable: str) -> Floats:
        return self.values[self.columns[variable]]


@dataclass(frozen=True)
class Tracked(Positions):
    """The model has no single vehicles to show, but its state needs no measuring."""

    state: Floats
    """The part of `StageModel.state_names` that follows the generators."""


@dataclass(frozen=True)
class Inbound:
    """Groups of vehicles, each with the gate that it is bound for and its free-flow time there, in periods."""

    gate: Ints
    periods: Floats
    vehicles: Floats

    def towards(self, gates: list[int]) -> "Inbound":
        chosen = (self.gate[:, None] == gates).any(axis=1)
        return Inbound(self.gate[chosen], self.periods[chosen], self.vehicles[chosen])


class StateMeter:
    def __init__(self, model: StageModel) -> None:
        self._model = model
        approaches = sorted(model.network.approaches, key=lambda each: (each.route, each.can_serve))
        route, can_serve, self._after, self._minutes, gate = np.reshape(approaches, (-1, len(Approach._fields))).T
        self._streams, self._gate = 2 * route + can_serve, gate.astype(np.intp)
        self._first = np.array([slots[0] for slots in model.network.slots], np.intp)
        self._last = np.array([slots[-1] for slots in model.network.slots], np.intp)

    def inbound(self, positions: Positions) -> Inbound:
        streams = 2 * positions.route + positions.can_serve
        first = np.searchsorted(self._streams, streams)
        counts = np.searchsorted(self._streams, streams, side="right") - first
        # Each group is paired with every approach of its route and class.
        group = np.repeat(np.arange(len(streams)), counts)
        approach = np.arange(len(group)) + (first - np.cumsum(counts) + counts)[group]
        at = positions.minutes[group]
        bound = (self._after[approach] < at) & (at <= self._minutes[approach])
        periods = (self._minutes[approach] - at) / self._model.scenario.time.period_minutes
        return Inbound(self._gate[approach][bound], periods[bound], positions.vehicles[group][bound])

    def state(self, observation: Observation, inbound: Inbound) -> Floats:
        """Return the state in the order of `StageModel.state_names`, within the model's bounds."""
        settings = self._model.scenario.settings
        output_kw = [min(max(observation.generator_kw[each.name], 0), each.p_max_kw) for each in settings.generators]
        if isinstance(observation.positions, Tracked):
            return np.concatenate([output_kw, observation.positions.state])
        due = np.zeros(len(self._model.columns["due"]))
        slot = self._first[inbound.gate] + inbound.periods.astype(np.intp)
        np.add.at(due, np.minimum(slot, self._last[inbound.gate]), inbound.vehicles)
        held = [self._plugs(s, observation.stations[each.name]) for s, each in enumerate(settings.stations)]
        plugged, staying = ([each[part] for each in held] for part in (0, 1))
        in_time = [self._in_time(station, inbound) for station in range(len(held))]
        return np.concatenate([output_kw, due, *plugged, *staying, *in_time, np.zeros(len(held))])

    def _in_time(self, station: int, inbound: Inbound) -> Floats:
        sessions = self._model.sessions
        coming, in_time = inbound.towards(sessions.gates(station)), np.zeros(len(sessions.in_time_slots[station]))
        plug_time = coming.vehicles * np.minimum(1 - coming.periods % 1, sessions.periods[station])
        np.add.at(in_time, np.minimum(coming.periods.astype(np.intp), len(in_time) - 1), plug_time)
        return in_time

    def _plugs(self, station: int, reading: StationReading) -> tuple[Floats, Floats]:
        """Return the plugs held during and at the end of each period. Those who queue take each plug as it frees."""
        sessions, period_minutes = self._model.sessions, self._model.scenario.time.period_minutes
        free_at = [minutes / period_minutes for minutes in reading.minutes_left]
        free_at = sorted(free_at + [0.0] * (sessions.stations[station].plugs - len(free_at)))
        for _ in range(reading.queued):
            heapq.heapreplace(free_at, free_at[0] + sessions.periods[station])
        left = np.array(free_at)[:, None] - np.arange(len(sessions.slots[station]))
        return np.clip(left, 0, 1).sum(axis=0), (left > 1).sum(axis=0).astype(float)


def proven_slopes(model: StageModel, stage: Stage, periods_left: int) -> LipschitzBounds:
    """Return the slopes of the state that `stage` leaves, with `periods_left` periods to come."""
    scenario, sessions = model.scenario, model.sessions
    settings, hours = scenario.settings, scenario.time.period_hours
    slack = stage.cost[model.columns["short_kw"]].max()
    # Power that a station lacks is drawn from the slacks, and forgoes a compensation that is less than they cost.
    plug = np.array([slack * each.plug_kw * (2 + each.kvar_per_kw) for each in settings.stations])
    # A session that does not start leaves its plug empty. An EV also counts as present in each period that it queues,
    # and as in time at each station on its way.
    session = plug * sessions.periods
    queueing = session + plug * periods_left
    ev = queueing.max(initial=0) + plug.sum()
    # An extra vehicle can wait at its next road for the rest of the day.
    waiting = settings.costs.travel_per_vehicle_hour * hours * periods_left
    # A generator that starts lower stays lower, short of power and of its minimum. A higher one overruns once.
    pairs = [(slack, 2 * slack * periods_left)] * len(settings.generators)
    for gate, slots in zip(model.network.gates, model.network.slots, strict=True):
        pairs += [(0 if gate.for_evs and not gate.steered else waiting, ev if gate.for_evs else 0)] * len(slots)
    for s, slots in enumerate(sessions.slots):
        least = min((share for lag in range(len(slots)) if (share := sessions.plugged(s, lag))), default=1)
        pairs += [(session[s] / least, plug[s])] * len(slots)
    for s, slots in enumerate(sessions.slots):
        least = min((share for lag in range(len(slots)) if (share := sessions.staying(s, lag))), default=1)
        pairs += [(session[s] / least, 0)] * len(slots)
    for s, slots in enumerate(sessions.in_time_slots):
        pairs += [(0, plug[s])] * len(slots)
    pairs += [(0, each) for each in queueing]  # Whoever queues may give up.
    up, down = np.array(pairs, float).reshape(-1, 2).T * bool(periods_left)
    return LipschitzBounds(up, down)
