"""Movements: the vehicles of one cell that go the same way, summed over their routes."""

import numpy as np

from scenarios.arrays import Floats, Ints
from simulators.traffic.cells import Cells


class Movements:
    """The first movements, one for each cell, stay on their road. Others follow as routes need them.

    A road shorter than a step is crossed within a movement. It limits that movement by its capacity, and its time
    lengthens the cell for those who use it. So each of them takes up, and moves by, only a `weight` of the cell.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.cell: Ints = np.arange(len(cells.road))
        self.weight: Floats = np.ones(len(cells.road))
        self._entering, self._leaving = np.zeros((2, 0), np.intp), np.zeros((2, 0), np.intp)
        self._turn_cell = np.zeros(0, np.intp)
        self._known: dict[tuple[int, float, tuple[int, ...], tuple[int, ...]], int] = {}
        self._new: list[tuple[int, float, tuple[int, ...], tuple[int, ...]]] = []

    def index(self, cell: int, extra_steps: float, enters: tuple[int, ...], leaves: tuple[int, ...]) -> int:
        """Return the movement out of `cell` that enters and leaves these roads. `commit` must follow."""
        key = (cell, extra_steps, enters, leaves)
        if key not in self._known:
            self._known[key] = len(self.cell) + len(self._new)
            self._new.append(key)
        return self._known[key]

    def commit(self) -> None:
        if not self._new:
            return
        cell, extra_steps, enters, leaves = zip(*self._new, strict=True)
        self._entering = np.hstack([self._entering, _listed(enters, len(self.cell))])
        self._leaving = np.hstack([self._leaving, _listed(leaves, len(self.cell))])
        length = self._cells.length[list(cell)]
        self.weight = np.append(self.weight, length / (length + extra_steps))
        self.cell = np.append(self.cell, cell)
        self._turn_cell = self.cell[self._entering[0]]
        self._new = []

    def flows(self, load: Floats) -> tuple[Floats, Floats]:
        """Return the vehicles in each cell and the flow out of it, given the vehicles of each movement."""
        load = load * self.weight
        vehicles = summed(self.cell, load, len(self._cells.road))
        movement, road = self._entering
        return vehicles, self._cells.flows(vehicles, self._turn_cell, road, load[movement])

    def outflow(self, moved: Floats) -> Floats:
        """Return how many left each road, given how many made each movement."""
        movement, road = self._leaving
        return summed(road, moved[movement], len(self._cells.entry))


def summed(index: Ints, values: Floats, size: int) -> Floats:
    """Return the sum of `values` at each index."""
    return np.bincount(index, values, size).astype(float, copy=False)


def _listed(roads: tuple[tuple[int, ...], ...], first: int) -> Ints:
    pairs = [(movement, road) for movement, each in enumerate(roads, first) for road in each]
    return np.array(pairs, np.intp).reshape(-1, 2).T
