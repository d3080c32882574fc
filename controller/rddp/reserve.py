"""Generation held back in case the stations fall short, sized by how far they fell short of recent plans."""

from collections import deque
from typing import NamedTuple

import numpy as np

from controller.model.stage_model import StageModel
from scenarios.arrays import Floats
from simulators.signals import Observation

_REMEMBERED_PERIODS = 12


class _Outcome(NamedTuple):
    at_stake_kw: Floats
    """By station: the planned power of sessions that had yet to start."""
    short_kw: Floats
    """By station and grid step."""


class Reserve:
    """A kW held back is shed for sure, and a kW short costs `emergency_factor` times that.

    So the best reserve is the shortfall that is passed with the chance 1 / `emergency_factor`. Measuring it covers
    chance and also bias, such as EVs held in a jam. The stations of an island share one reserve.
    """

    def __init__(self, model: StageModel) -> None:
        settings, index = model.scenario.settings, model.scenario.feeder.bus_index
        self.buses = np.array([index[station.bus] for station in settings.stations], np.intp)
        self._model = model
        self._plug_kw = np.array([station.plug_kw for station in settings.stations])
        self._quantile = 1 - 1 / settings.costs.emergency_factor if settings.planning.margins else 0.0
        self._outcomes: deque[_Outcome] = deque(maxlen=_REMEMBERED_PERIODS)

    def learn(self, planned: Floats, observation: Observation) -> None:
        """Compare the values `planned` for the period before with what the stations then offered."""
        at_stake_kw = self._at_stake_kw(planned)
        if at_stake_kw.any():
            offered_kw = np.array([reading.offered_kw for reading in observation.stations.values()])
            self._outcomes.append(_Outcome(at_stake_kw, self._model.offered_kw(planned)[:, None] - offered_kw))

    def size_kw(self, values: Floats) -> Floats:
        """Return the reserve that a plan needs, by station."""
        columns, at_stake_kw = self._model.columns, self._at_stake_kw(values)
        reserve_kw = np.zeros(len(self.buses))
        if not (self._quantile and at_stake_kw.any()):
            return reserve_kw
        for island in self._model.scenario.feeder.islands(values[columns["closed"]] > 0.5):
            inside = np.isin(self.buses, island)
            shares = [
                short_kw[inside].sum(axis=0) / staked_kw[inside].sum()
                for staked_kw, short_kw in self._outcomes
                if staked_kw[inside].any()
            ]
            if shares:
                reserve_kw[inside] = np.quantile(shares, self._quantile) * at_stake_kw[inside]
        throttled_kw = self._model.offered_kw(values) - values[columns["v2g_kw"]]
        return np.clip(reserve_kw - throttled_kw, 0, np.maximum(values[columns["v2g_kw"]], 0))

    def _at_stake_kw(self, values: Floats) -> Floats:
        """Less than a tenth of a plug says nothing about a station, and counts as none."""
        columns, first = self._model.columns, [slots[0] for slots in self._model.sessions.slots]
        new_kw = self._model.offered_kw(values) - self._plug_kw * values[columns["plugged"][first]]
        return np.where(new_kw > self._plug_kw / 10, new_kw, 0.0)
