"""The current travel time of each road, as drivers who reroute are told it.

A delay is the number of vehicles in a queue over the rate at which it moves (Little's law). A queue counts against the
road that it waits for, and not against the one on which it stands. Otherwise a narrow road, on which traffic flows
freely once it is through, would always look quick.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from simulators.traffic.cells import Cells, Turns, summed

_CREEPING = 0.02
"""As a share of capacity: the rate at which a queue is taken to move at the least, so that no delay is infinite."""
_EXACT = 1e-9


class Congestion(NamedTuple):
    """By road."""

    delay_minutes: Floats
    """The time beyond that of free flow."""
    room: Floats
    """The vehicles that it can take in a step. It is above 0 even in a jam."""
    inflow: Floats


class CongestionMeter:
    def __init__(self, cells: Cells, step_minutes: float) -> None:
        self._cells, self._step_minutes = cells, step_minutes
        self._steps = np.maximum(cells.steps, 1)
        self._waiting = np.zeros(len(cells.entry))
        """By road: the vehicles that queue for it."""

    def measure(self, vehicles: Floats, flow: Floats, turns: Turns, elapsed_steps: int) -> Congestion:
        """Return the state of the roads, given the vehicles in each cell and the flow out of it."""
        cells, last, entry = self._cells, self._cells.last, self._cells.entry
        outflow = flow[last]
        rate = np.where(outflow < cells.sending(vehicles)[last] * (1 - _EXACT), outflow, cells.road_capacity)
        # Those who are still on their way to the queue count too, as they will be in it before one who enters now.
        queued = np.zeros(len(vehicles))
        queued[last] = cells.on_roads(vehicles) - rate * self._steps
        queued[entry] = (vehicles - flow)[entry] * (is_open := cells.intake > 0.0)
        queued[queued < _EXACT] = 0
        room, inflow = cells.receiving(vehicles)[cells.first], cells.inflow(flow, turns)
        least_room = np.maximum(room, _CREEPING * np.where(is_open, cells.intake, cells.road_capacity))
        if not np.count_nonzero(queued):
            self._waiting.fill(0)
            return Congestion(np.zeros(len(entry)), least_room, inflow)
        for_full = turns.fraction * (inflow >= room * (1 - _EXACT))[turns.road]
        # The queue for a road shrinks by the room that is left unused on it, and not at once when another road fills.
        self._share_out(queued, turns, for_full, np.maximum(self._waiting - (room - inflow) * elapsed_steps, 0))
        # Those who are bound for a free road are held up by the others.
        held_up = queued[last] * np.maximum(1 - summed(turns.cell, for_full, len(vehicles))[last], 0)
        steps = self._waiting / least_room + held_up / np.maximum(rate, _CREEPING * cells.road_capacity)
        return Congestion(steps * self._step_minutes, least_room, inflow)

    def _share_out(self, queued: Floats, turns: Turns, for_full: Floats, before: Floats) -> None:
        """Count each cell's queue against the roads for which it waited `before`, and its growth against full ones."""
        size, roads = len(queued), len(before)
        # A road that all have just turned from still has its part in the queue.
        wanting = queued[turns.cell] * np.maximum(turns.fraction, 1e-3)
        known = before[turns.road] * _share(wanting, summed(turns.road, wanting, roads)[turns.road])
        explained = summed(turns.cell, known, size)
        kept = known * _share(np.minimum(queued, explained), explained)[turns.cell]
        grown = for_full * _share(np.maximum(queued - explained, 0), summed(turns.cell, for_full, size))[turns.cell]
        self._waiting = summed(turns.road, kept + grown, roads)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, _EXACT)
