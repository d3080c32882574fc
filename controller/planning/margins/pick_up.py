"""Cold load, blocks of load and attached simulators' load, which only the plan of the period in hand allows for."""

import numpy as np

from controller.model.devices.loads import shed_price
from controller.model.parts import Solved
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.planning.cycling import one_way
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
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
        extras = (observation.extra_load_kw, observation.extra_load_kvar)
        self._extra_kw: Floats | None = None
        if not (self._cold or self._blocks or any(any(each.values()) for each in extras)):
            return
        self._factors = program.bounds(model.columns["load_factor"])[0][model.scenario.load_profiles.of_bus]
        if (extra := np.array([[each.get(bus, 0.0) for bus in self._feeder.bus_index] for each in extras])).any():
            self._enter_extra_load(extra, observation.period)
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
        if self._extra_kw is not None:
            solved = {**solved, "extra_load_kw": self._extra_kw}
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

    def _enter_extra_load(self, extra: Floats, period: int) -> None:
        """`extra` has a row of kW and one of kvar, as last read. It is served and shed with its bus's own load."""
        model, served = self._model, self._model.columns["served"]
        self._extra_kw = extra[0]
        per_served = np.divide(extra, self._factors, np.zeros_like(extra), where=self._factors > 0)
        worth = model.weights[period] * model.scenario.time.period_hours * per_served[0] * shed_price(model.scenario)
        self._program.add_costs(served, -worth)
        self._draw(np.tile(served, 2), per_served.ravel())

    def _enter_cold_load(self) -> None:
        program, columns, load_kva = self._program, self._model.columns, self._feeder.load_kva
        program.fix(columns["was_served"], self._was_served)
        program.bound(columns["picked_up"], 0.0, self._factors - self._was_served)
        own = np.concatenate([columns[name] for name in self._excess for _ in range(2)])
        amounts = np.concatenate(
            [each * power for each in self._excess.values() for power in (load_kva.real, load_kva.imag)]
        )
        self._draw(own, amounts)

    def _draw(self, columns: np.ndarray, amounts: Floats) -> None:
        """Let each column draw so much more. They run through the buses for kW, then for kvar, and so on again."""
        if len(drawing := np.flatnonzero(np.abs(amounts) > _ROUNDING)):
            balances = np.resize(self._model.named("extra_kw", "extra_kvar"), len(columns))
            self._program.add_entries(columns[drawing], balances[drawing], amounts[drawing])


def extra_load_plan(scenario: Scenario, solved: Solved) -> dict[str, float]:
    """Return what the extra load adds to the figures of a `Plan`."""
    if "extra_load_kw" not in solved:
        return {}
    factors = solved["load_factor"][scenario.load_profiles.of_bus]
    served_kw = solved["extra_load_kw"] * np.divide(solved["served"], factors, np.ones(len(factors)), where=factors > 0)
    shed_kw = solved["extra_load_kw"] - served_kw
    cost = float(shed_kw @ shed_price(scenario)) * scenario.time.period_hours
    return {"served_kw": float(served_kw.sum()), "shed_kw": float(shed_kw.sum()), "shedding_cost": cost}
