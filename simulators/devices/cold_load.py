"""Cold-load pick-up: load that has been off comes back larger, because thermostats have all switched on.

Each bus has a share that is on and a share that is off. The *coldness* of the share that is off grows from 0 to 1 in an
hour. What is picked up draws that part of the full excess, which then fades linearly. The twin does not know which of a
bus's customers are cut, so each of the two shares is taken to be evenly mixed.
"""

import math

import numpy as np

from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_FULLY_COLD_MINUTES = 60


class ColdLoad:
    """Arrays are by bus. An *excess* is a multiple of the bus's whole load, and the mean over the coming grid step."""

    def __init__(self, scenario: Scenario) -> None:
        grid, step, buses = scenario.settings.grid, scenario.time.grid_step_minutes, len(scenario.feeder.buses)
        ages = step / grid.cold_load_minutes * np.arange(math.ceil(grid.cold_load_minutes / step) + 1)
        left = np.maximum(1 - ages, 0)
        self._left = left[:-1]
        """By age in grid steps: what is left of the coldness with which load was picked up."""
        self._excess = (grid.cold_load_factor - 1) * -np.diff(left**2 / 2) / ages[1]
        """By age: the mean excess of a unit of coldness during a step."""
        self._cooling = step / _FULLY_COLD_MINUTES
        self._on, self._coldness = np.ones(buses), np.zeros(buses)
        self._picked_up = np.zeros((len(self._left), buses))
        """By age and bus: the share that was picked up then and is still on, times its coldness then."""

    def excess(self, shares: Floats) -> Floats:
        """Return the excess if these shares are on in the coming step."""
        staying = np.divide(np.minimum(shares, self._on), self._on, np.zeros(len(shares)), where=self._on > 0)
        joining = np.maximum(shares - self._on, 0) * self._coldness
        return np.asarray(staying * (self._excess @ self._picked_up) + joining * self._excess[0])

    def advance(self, asked: Floats, served: Floats) -> None:
        """Let a grid step pass, in which those shares were asked for, and these were on."""
        for shares in (asked, served):
            self._switch_to(shares)
        self._picked_up = np.vstack([np.zeros(len(served)), self._picked_up[:-1]])
        self._coldness = np.minimum(self._coldness + self._cooling, 1) * (self._on < 1)

    def readings(self) -> dict[str, Floats]:
        on = self._on
        return {
            "served_share": on,
            "cold_factor": 1 + np.divide(self.excess(on), on, np.zeros(len(on)), where=on > 0),
            "pick_up_factor": 1 + self._coldness * self._excess[0],
        }

    def restore(self, served_share: Floats, cold_factor: Floats, pick_up_factor: Floats) -> None:
        """Take on a state that has these readings. It is right for the coming step only."""
        self._on, self._coldness = served_share, (pick_up_factor - 1) / self._excess[0]
        self._picked_up[0] = served_share * (cold_factor - 1) / self._excess[0]

    def _switch_to(self, shares: Floats) -> None:
        on, zeros = self._on, np.zeros(len(shares))
        leaving = np.divide(np.maximum(on - shares, 0), on, zeros.copy(), where=on > 0)
        cold = (1 - on) * self._coldness + leaving * (self._left @ self._picked_up)
        self._picked_up *= 1 - leaving
        self._picked_up[0] += np.maximum(shares - on, 0) * self._coldness
        self._on, self._coldness = shares, np.where(shares < on, cold / np.maximum(1 - shares, 1e-12), self._coldness)
