"""Lower estimates of the cost to come."""

from dataclasses import dataclass

import numpy as np

from controller.multistage.stage import Vector


@dataclass(frozen=True, eq=False)
class Cuts:
    """The worst-case cost after a stage is at least `intercepts + slopes @ state`, row by row."""

    intercepts: Vector
    slopes: Vector

    @classmethod
    def none(cls, states: int) -> "Cuts":
        return cls(np.zeros(0), np.zeros((0, states)))

    @classmethod
    def tangent(cls, state: Vector, value: float, slope: Vector) -> "Cuts":
        return cls(np.array([value - slope @ state]), slope[None, :])

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(np.append(self.intercepts, other.intercepts), np.vstack([self.slopes, other.slopes]))

    def at(self, state: Vector) -> float:
        """Return the best estimate at `state`."""
        return float((self.intercepts + self.slopes @ state).max(initial=-np.inf))
