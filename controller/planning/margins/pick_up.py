"""Cold load and blocks of load, which only the plan of the period in hand allows for."""

import numpy as np

from controller.model.parts import Solved
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.planning.cycling import one_way
from scenarios.arrays import Floats
from simulators.signals import Observation

_REFILLS = 6
"""So many times the power that rounding has freed may go to other blocks."""
_ROUNDING = 1e-6


class PickUp:
    """Serves one period. It enters the cold load of its first grid step, which has the most, into `program`."""

    def __init__(self, model: StageModel, observation: Observation, program: Program) -> None:
        self._model, self._program, self._feeder = model, program, model.scenario.feeder
        self._blocks = model.scenario.settings.grid.load_blocks
        self._cold = bool(observation.served_share)
        if not (self._cold or self._blocks):
            return
        self._factors = program.bounds(model.columns["load_factor"])[0][model.scenario.load_profiles.of_bus]
        on, cold, picked_up = (
            np.array([seen.get(bus, 1.0) for bus in self._feeder.bus_index])
            for seen in (observation.served_share, observation.cold_factor, observation.pick_up_factor)
        )
        self._was_served = on * self._factors
        # The LP takes the warmer part first, so the part that is picked up must not seem the warmer.
        self._excess = {"served": cold - 1, "picked_up": np.maximum(picked_up - cold, 0)}
        if self._cold:
            self._enter_cold_load()

    def solved(self, values: Floats) -> Solved:
        """Return the values of the first stage by variable, with the `cold_load` that they draw."""
        solved = self._model.by_variable(values)
        if not self._cold:
            return solved
        return {**solved, "cold_load": np.sum([excess * solved[name] for name, excess in self._excess.items()], 0)}

    def in_whole_blocks(self) -> Floats:
        """Solve, round down what is served in part, and solve again until nothing is. Return the first stage."""
        refills = _REFILLS
        while True:
            solved = self._model.by_variable(values := one_way(self._model, self._program))
            zeros = np.zeros(len(self._factors))
            blocks = np.divide(self._blocks * solved["served"], self._factors, zeros, where=self._factors > 0)
            whole = np.floor(blocks + _ROUNDING)
            part = np.where((blocks - whole > _ROUNDING) & (self._feeder.load_kva != 0), blocks - whole, 0)
            if not part.any():
                return values
            held = np.flatnonzero((part > 0) | self._too_large(solved, part) | (refills <= 0))
            self._serve_at_most(held, np.minimum(whole * self._factors / self._blocks, solved["served"])[held].clip(0))
            refills -= 1

    def _too_large(self, solved: Solved, part: Floats) -> np.ndarray:
        """Return, by bus, whether one more block would take more than rounding frees in its island."""
        block_kw = np.abs(self._feeder.load_kva.real) * self._factors * (1 + sum(self._excess.values())) / self._blocks
        freed_kw = np.zeros(len(part))
        for buses in self._feeder.islands(solved["closed"] > 0.5):
            freed_kw[buses] = part[buses] @ block_kw[buses]
        return np.asarray((freed_kw > 0) & (block_kw > freed_kw))

    def _serve_at_most(self, buses: np.ndarray, served: Floats) -> None:
        self._program.bound(self._model.columns["served"][buses], 0.0, served)
        if self._cold:
            self._program.bound(
                self._model.columns["picked_up"][buses], 0.0, (served - self._was_served[buses]).clip(0)
            )

    def _enter_cold_load(self) -> None:
        program, columns, load_kva = self._program, self._model.columns, self._feeder.load_kva
        program.fix(columns["was_served"], self._was_served)
        program.bound(columns["picked_up"], 0.0, self._factors - self._was_served)
        own = np.concatenate([columns[name] for name in self._excess for _ in range(2)])
        amounts = np.concatenate(
            [each * power for each in self._excess.values() for power in (load_kva.real, load_kva.imag)]
        )
        if len(drawing := np.flatnonzero(np.abs(amounts) > _ROUNDING)):
            balances = np.tile(self._model.named("extra_kw", "extra_kvar"), len(self._excess))
            program.add_entries(own[drawing], balances[drawing], amounts[drawing])
