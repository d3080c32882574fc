"""Turn what is measured in the plant into the model's state."""

import heapq
from dataclasses import dataclass

import numpy as np

from controller.model.gates import Approach
from controller.model.stage_model import StageModel
from controller.model.tracking import Tracked
from scenarios.arrays import Floats, Ints
from simulators.signals import Observation, Positions, StationReading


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
