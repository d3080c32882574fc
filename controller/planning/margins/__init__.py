"""Margins for what the linear model cannot know: losses, a reserve, secure limits and spare invitations."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.model.devices.stations import offered_kw
from controller.model.lindistflow import expected_voltages_pu
from controller.model.parts import NEGLIGIBLE, Solved
from controller.model.stage import StageModel
from controller.model.traffic.roads import Tracked, inbound
from controller.multistage.program import Program, SolveError
from controller.planning.cycling import one_way
from controller.planning.margins.losses import estimate_losses, load_change_kva
from controller.planning.margins.pick_up import PickUp
from controller.planning.margins.reserve import Reserve, StationState, free_plugs, invitations
from controller.planning.margins.response import Response
from controller.planning.margins.security import Security
from scenarios.arrays import Complexes, Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation

_MOST_ROUNDS = 4
_SETTLED_KW = 0.5


@dataclass(frozen=True)
class Decision:
    """The first period of a solved window, with its margins."""

    solved: Solved
    reserve: Floats
    """The part of `extra_kw`, then of `extra_kvar`, that is held back for stations that fall short."""
    voltage_pu: Floats
    """By bus: what a slack source there is to hold."""
    invitations: Floats
    """By station, as is the next."""
    secure_kw: Floats
    """The most that the grid can take."""
    load_change_kva: Complexes
    """By bus: the part of `extra_kw` and `extra_kvar` that loads draw because they follow the voltage."""


class _Plan(NamedTuple):
    solved: Solved
    reserve: Floats
    """In kW and in kvar, by station."""
    slack: float
    """The power, in kW and kvar, that it takes from nowhere."""


class Margins:
    """Adds the margins to the plan of each period. It serves one run, and learns from how its plans turn out."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._reserve = Reserve(model)
        self._security = Security(model) if model.scenario.settings.planning.margins else None
        self._capacity_kw = np.array([station.capacity_kw for station in model.scenario.settings.stations], float)
        self._planned: Solved | None = None
        self._errors_pu: Floats | None = None
        """On an unbalanced feeder: those by which the last period's voltages were set."""

    def settle(self, scenario: Scenario, observation: Observation, acceptance: Floats, program: Program) -> Decision:
        """Mend the first stage of `program`, and solve again until it needs no more.

        `scenario` is that of the period, and `acceptance` the share of drivers who accept each station's price.
        """
        stations = self._station_states(observation, acceptance)
        if self._planned is not None:
            self._reserve.learn(self._planned, observation)
        self._hold_back_tripped(observation, program)
        self._pick_up = PickUp(self._model, observation, program)
        plan = self._balanced(scenario, program, stations, np.full(len(stations), math.inf))
        if self._security:
            self._security.begin(scenario, observation)
            plan, voltage_pu, secure_kw = self._secured(self._security, scenario, program, stations, plan)
        else:
            voltage_pu, secure_kw = expected_voltages_pu(scenario, plan.solved), np.full(len(stations), math.inf)
        self._planned = solved = plan.solved
        reserve = self._reserve.by_bus(plan.reserve)
        change_kva = load_change_kva(scenario, solved, self._errors_pu)
        if self._security and scenario.feeder.phases:
            self._errors_pu = self._security.error_pu
        return Decision(solved, reserve, voltage_pu, invitations(self._model, solved, stations), secure_kw, change_kva)

    def _secured(
        self, security: Security, scenario: Scenario, program: Program, stations: list[StationState], plan: _Plan
    ) -> tuple[_Plan, Floats, Floats]:
        """Return a plan that keeps its limits through the period, with its voltages and the stations' limits."""
        count_on_kw = np.full(len(stations), math.inf)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            voltage_pu = expected_voltages_pu(scenario, plan.solved, security.drawn_in_pu)
            if scenario.feeder.phases:
                # It is the phases that must lie in the middle of the band.
                security.review(Response(scenario, plan.solved, voltage_pu, plan.reserve))
                voltage_pu = expected_voltages_pu(scenario, plan.solved, security.error_pu)
            security.review(response := Response(scenario, plan.solved, voltage_pu, plan.reserve))
            cases_kw = self._reserve.cases_kw(plan.solved, stations)
            if not rounds_left:
                break
            if security.draw_in(program, plan.solved):
                with suppress(SolveError):
                    slack, plan = plan.slack, self._balanced(scenario, program, stations, count_on_kw, plan)
                    if plan.slack <= slack + _SETTLED_KW:
                        continue
                # No real power can keep those limits.
                security.let_out(program)
            elif ((bearable_kw := security.bearable_kw(cases_kw)) < response.counted_kw - _SETTLED_KW).any():
                count_on_kw = np.minimum(count_on_kw, bearable_kw)
            else:
                break
            plan = self._balanced(scenario, program, stations, count_on_kw, plan)
        throttled = offered_kw(plan.solved) - plan.solved["v2g_kw"] > NEGLIGIBLE
        highest_kw = np.where(throttled, plan.solved["v2g_kw"], self._capacity_kw)
        return plan, voltage_pu, security.secure_kw(cases_kw, highest_kw)

    def _balanced(
        self,
        scenario: Scenario,
        program: Program,
        stations: list[StationState],
        count_on_kw: Floats,
        before: _Plan | None = None,
    ) -> _Plan:
        """Return the plan with its own losses and reserve, in whole blocks. Rounding is for good, so it comes last."""
        plan = self._agreed(scenario, program, stations, count_on_kw, before, lambda: one_way(self._model, program))
        if not scenario.settings.grid.load_blocks:
            return plan
        return self._agreed(scenario, program, stations, count_on_kw, plan, self._pick_up.in_whole_blocks)

    def _agreed(
        self,
        scenario: Scenario,
        program: Program,
        stations: list[StationState],
        count_on_kw: Floats,
        before: _Plan | None,
        solve: Callable[[], Floats],
    ) -> _Plan:
        """Solve until the plan agrees with its losses and reserve, and has no queue beside a free plug."""
        model, extra = self._model, self._model.named("extra_kw", "extra_kvar")
        solved = self._pick_up.solved(values := solve())
        held = before.reserve if before else np.zeros((2, len(stations)))
        for _ in range(_MOST_ROUNDS):
            idle = (solved["next_queue"] > 1e-3) & (free_plugs(model, solved) > 0.5)
            wanted = self._reserve.size(solved, stations, count_on_kw)
            drawn = estimate_losses(scenario, solved, self._errors_pu) + self._reserve.by_bus(wanted)
            if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
                break
            held = wanted
            program.fix(model.columns["next_queue"][idle], 0.0)
            program.fix(extra, drawn)
            solved = self._pick_up.solved(values := solve())
        return _Plan(solved, held, float(values[model.slacks].sum()))

    def _hold_back_tripped(self, observation: Observation, program: Program) -> None:
        """An inverter that has tripped may come back at any moment, so the plan keeps it at 0 for the period.

        One that can form a grid is taken to be out of service instead, since the topology may rest on it.
        """
        if stopped := observation.tripped - observation.reconnecting:
            for each in (each for each in self._model.devices if not each.kind.can_form_grid):
                program.fix(self._model.columns[each.powers[0]][[name in stopped for name in each.names]], 0.0)

    def _station_states(self, observation: Observation, acceptance: Floats) -> list[StationState]:
        model, positions = self._model, observation.positions
        coming = inbound(model.network, positions)
        by_chance = model.drivers.stochastic and not isinstance(positions, Tracked)
        by_station = zip(observation.stations.values(), model.sessions.entrances, acceptance.tolist(), strict=True)
        return [
            StationState(reading, coming.towards(queues), share, by_chance) for reading, queues, share in by_station
        ]
