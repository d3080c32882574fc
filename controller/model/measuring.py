"""Turn what is measured in the plant into the model's state."""

import heapq

import numpy as np
import pandas as pd

from controller.model.gates import Approach
from controller.model.stage_model import StageModel
from scenarios.arrays import Floats
from simulators.signals import Observation, Positions, StationReading


class StateMeter:
    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._approaches = pd.DataFrame(model.network.approaches, columns=Approach._fields)
        self._first = np.array([slots[0] for slots in model.network.slots], np.intp)
        self._last = np.array([slots[-1] for slots in model.network.slots], np.intp)

    def state(self, observation: Observation) -> Floats:
        """Return the state in the order of `StageModel.state_names`, within the model's bounds."""
        settings = self._model.scenario.settings
        output_kw = [min(max(observation.generator_kw[each.name], 0), each.p_max_kw) for each in settings.generators]
        held = [self._plugs(s, observation.stations[each.name]) for s, each in enumerate(settings.stations)]
        plugged, staying = ([each[part] for each in held] for part in (0, 1))
        return np.concatenate([output_kw, self._due(observation.positions), *plugged, *staying, np.zeros(len(held))])

    def _due(self, positions: Positions) -> Floats:
        due = np.zeros(len(self._model.columns["due"]))
        if self._approaches.empty:
            return due
        groups = {"route": positions.route, "can_serve": positions.can_serve}
        moving = pd.DataFrame(groups | {"at": positions.minutes, "vehicles": positions.vehicles})
        bound = moving.merge(self._approaches, on=list(groups))
        bound = bound[(bound["after"] < bound["at"]) & (bound["at"] <= bound["minutes"])]
        gate = bound["gate"].to_numpy()
        lag = ((bound["minutes"] - bound["at"]).to_numpy() // self._model.scenario.time.period_minutes).astype(np.intp)
        np.add.at(due, np.minimum(self._first[gate] + lag, self._last[gate]), bound["vehicles"].to_numpy())
        return due

    def _plugs(self, station: int, reading: StationReading) -> tuple[Floats, Floats]:
        """Return the plugs held during and at the end of each period. Those who queue take each plug as it frees."""
        sessions, period_minutes = self._model.sessions, self._model.scenario.time.period_minutes
        free_at = [minutes / period_minutes for minutes in reading.minutes_left]
        free_at = sorted(free_at + [0.0] * (sessions.stations[station].plugs - len(free_at)))
        for _ in range(reading.queued):
            heapq.heapreplace(free_at, free_at[0] + sessions.periods[station])
        left = np.array(free_at)[:, None] - np.arange(len(sessions.slots[station]))
        return np.clip(left, 0, 1).sum(axis=0), (left > 1).sum(axis=0).astype(float)
