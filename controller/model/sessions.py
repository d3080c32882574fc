"""When in its period a session starts, and how long it holds a plug. Time is in periods."""

import math
from collections import defaultdict

import numpy as np

from controller.model.gates import GateNetwork, Source, consecutive
from scenarios.arrays import Floats


class Sessions:
    """Invitations are paced, so sessions start evenly through a period unless the EVs come too late for that."""

    def __init__(self, network: GateNetwork) -> None:
        self.network = network
        self.stations = network.scenario.settings.stations
        self.periods = network.behaviour.session_minutes / network.scenario.time.period_minutes
        """By station: a session's length."""
        self.slots = consecutive(math.ceil(length) + 1 for length in self.periods)
        """By station: its places in the state. One to spare takes measured sessions that are longer than the mean."""
        self._gates = [
            [number for number, gate in enumerate(network.gates) if gate.station == station]
            for station in range(len(self.stations))
        ]
        self.in_time = [self._in_time(station) for station in range(len(self.stations))]
        """By station and lag: the plug time that a unit of each source could fill in the period of its arrival."""
        self.in_time_slots = consecutive(max([1, *lags]) for lags in self.in_time)

    def plugged(self, station: int, lag: int) -> float:
        """Return the mean share of a period's sessions that is plugged in during the period `lag` after it."""
        ends = np.array([lag + 1.0, lag])
        since_start, since_end = _mean_time_since(ends), _mean_time_since(ends - self.periods[station])
        return round(float(np.subtract(*(since_start - since_end))), 9)

    def staying(self, station: int, lag: int) -> float:
        """Return the share that is still plugged in at the end of that period."""
        return round(min(max(float(self.periods[station]) - lag, 0.0), 1.0), 9)

    def gates(self, station: int) -> list[int]:
        return self._gates[station]

    def _in_time(self, station: int) -> dict[int, dict[Source, float]]:
        """A flow delayed by a fraction of a period comes in the end of one period and the beginning of the next."""
        lags: dict[int, dict[Source, float]] = defaultdict(lambda: defaultdict(float))
        for leg in self.network.legs:
            if self.network.gates[leg.gate].station == station:
                whole, fraction = int(leg.periods // 1), leg.periods % 1
                left = np.array([1 - fraction, 1])
                late, both = _mean_time_since(left) - _mean_time_since(left - self.periods[station])
                for lag, plug_time in ((whole, late), (whole + 1, both - late)):
                    if plug_time > 1e-9:
                        lags[lag][leg.source] += float(leg.weight * plug_time)
        return lags


def _mean_time_since(times: Floats) -> Floats:
    """Return the mean of max(0, time - start), for a start that is uniform between 0 and 1."""
    return np.where(times > 1, times - 0.5, np.maximum(times, 0) ** 2 / 2)
