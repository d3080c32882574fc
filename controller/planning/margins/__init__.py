"""Margins for what the linear model cannot know: losses, a reserve, secure limits and spare invitations."""

import math
from dataclasses import dataclass

import numpy as np

from controller.model.devices.stations import offered_kw
from controller.model.lindistflow import expected_voltages_pu
from controller.model.parts import NEGLIGIBLE, Solved
from controller.model.stage import StageModel
from controller.model.traffic.roads import Tracked, inbound
from controller.multistage.program import Program
from controller.planning.margins.losses import estimate_losses
from controller.planning.margins.reserve import Reserve, StationState, free_plugs, invitations
from controller.planning.margins.response import Response
from controller.planning.margins.security import Security
from scenarios.arrays import Floats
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


class Margins:
    """Adds the margins to the plan of each period. It serves one run, and learns from how its plans turn out."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._reserve = Reserve(model)
        self._security = Security(model) if model.scenario.settings.planning.margins else None
        self._capacity_kw = np.array([station.capacity_kw for station in model.scenario.settings.stations], float)
        self._planned: Solved | None = None

    def settle(self, scenario: Scenario, observation: Observation, acceptance: Floats, program: Program) -> Decision:
        """Mend the first stage of `program`, and solve again until it needs no more.

        `scenario` is that of the period, and `acceptance` the share of drivers who accept each station's price.
        """
        model, stations = self._model, self._station_states(observation, acceptance)
        if self._planned is not None:
            self._reserve.learn(self._planned, observation)
        self._hold_back_tripped(observation, program)
        count_on_kw, secure_kw = np.full((2, len(stations)), math.inf)
        solved, held = self._balanced(scenario, program, stations, count_on_kw, np.zeros((2, len(stations))))
        voltage_pu = expected_voltages_pu(scenario, solved)
        if security := self._security:
            security.begin(scenario, observation)
            for rounds_left in reversed(range(_MOST_ROUNDS)):
                security.review(response := Response(scenario, solved, voltage_pu, held[0] + 1j * held[1]))
                throttled = offered_kw(solved) - solved["v2g_kw"] > NEGLIGIBLE
                highest_kw = np.where(throttled, solved["v2g_kw"], self._capacity_kw)
                cases_kw = self._reserve.cases_kw(solved, stations)
                if not rounds_left:
                    break
                if not security.draw_in(program, solved):
                    bearable_kw = security.bearable_kw(cases_kw)
                    if (bearable_kw > response.counted_kw - _SETTLED_KW).all():
                        break
                    count_on_kw = np.minimum(count_on_kw, bearable_kw)
                solved, held = self._balanced(scenario, program, stations, count_on_kw, held)
                voltage_pu = expected_voltages_pu(scenario, solved, security.drawn_in_pu)
            secure_kw = security.secure_kw(cases_kw, highest_kw)
        self._planned = solved
        return Decision(solved, self._reserve.by_bus(held), voltage_pu, invitations(model, solved, stations), secure_kw)

    def _balanced(
        self, scenario: Scenario, program: Program, stations: list[StationState], count_on_kw: Floats, held: Floats
    ) -> tuple[Solved, Floats]:
        """Return the plan with its own losses and reserve, and with no queue beside a free plug; and that reserve."""
        model, extra = self._model, self._model.named("extra_kw", "extra_kvar")
        solved = model.by_variable(values := program.values(model.width))
        for _ in range(_MOST_ROUNDS):
            idle = (solved["next_queue"] > 1e-3) & (free_plugs(model, solved) > 0.5)
            wanted = self._reserve.size(solved, stations, count_on_kw)
            drawn = estimate_losses(scenario, solved) + self._reserve.by_bus(wanted)
            if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
                break
            held = wanted
            program.fix(model.columns["next_queue"][idle], 0.0)
            program.fix(extra, drawn)
            solved = model.by_variable(values := program.values(model.width))
        return solved, held

    def _hold_back_tripped(self, observation: Observation, program: Program) -> None:
        """An inverter that has tripped may come back at any moment, so the plan keeps it at 0 for the period."""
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
