"""Notice stations that keep giving far less than was planned."""

from collections import deque

import numpy as np

from controller.model.stage_model import StageModel
from scenarios.arrays import Floats
from simulators.signals import Observation

_REMEMBERED_PERIODS = 4
_FAILING_SHARE = 0.5


class Shortfalls:
    """Only periods that counted on a station say anything about it, so one that is left alone keeps its record."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._stations = model.scenario.settings.stations
        self._planned_kw: Floats = np.zeros(len(self._stations))
        self._records: list[deque[tuple[float, float]]] = [deque(maxlen=_REMEMBERED_PERIODS) for _ in self._stations]

    def expect(self, period: int, planned: Floats, steady_kw: Floats) -> None:
        """Note the values of the period's plan, and what each station would give in a steady state.

        A plan expects nothing of EVs that it does not see coming, so only the steady state misses them. That counts
        once the first trips of the day have had time to arrive.
        """
        reached = np.array([period >= len(slots) for slots in self._model.sessions.in_time_slots], bool)
        self._planned_kw = np.maximum(self._model.offered_kw(planned), reached * steady_kw)

    def measure(self, observation: Observation) -> None:
        """Compare the plan of the period before with what the stations then offered."""
        for station, planned_kw, record in zip(self._stations, self._planned_kw, self._records, strict=True):
            offered_kw = float(np.mean(observation.stations[station.name].offered_kw or 0.0))
            if max(planned_kw, offered_kw) >= station.plug_kw:
                record.append((planned_kw, offered_kw))

    def most_kw(self) -> Floats:
        """Return, by station, what it can be counted on for: its recent mean if it is failing, else all its plugs."""
        most_kw = np.array([station.plugs * station.plug_kw for station in self._stations], float)
        for s, record in enumerate(self._records):
            if len(record) == _REMEMBERED_PERIODS:
                planned_kw, offered_kw = np.mean(record, axis=0)
                if offered_kw < _FAILING_SHARE * planned_kw:
                    most_kw[s] = offered_kw
        return most_kw
