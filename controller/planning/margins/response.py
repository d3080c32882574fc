"""How the voltages and loadings of a plan move when the stations give more or less than it counts on."""

from typing import NamedTuple

import numpy as np

from controller.model.devices import DEVICE_MODELS
from controller.model.devices.loads import drawn_factors
from controller.model.parts import Solved
from controller.model.sweep import Sweep
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.devices import LISTED
from scenarios.devices.kind import values_of
from scenarios.scenario import Scenario


class Readings(NamedTuple):
    """By bus and by line, and perhaps by case. They are NaN where a bus is dark, or a line has no rating."""

    voltage_pu: Floats
    loading_percent: Floats


class Response:
    """LinDistFlow around one period's plan.

    A mismatch is taken up as a planner expects of an island: by its slack source as far as that can go, then by the
    other generators and batteries in proportion to their room, and last by curtailing renewables or shedding the least
    critical load.
    """

    def __init__(self, scenario: Scenario, solved: Solved, voltage_pu: Floats, reserve: Floats) -> None:
        """`reserve` has a row of kW and one of kvar, by station. The plan has it as a load, but nothing draws it."""
        feeder, settings = scenario.feeder, scenario.settings
        self._scenario, self.solved, self._voltage_pu = scenario, solved, voltage_pu
        self._stations, self._sources, self._sites = (
            np.array([feeder.bus_index[each.bus] for each in devices], np.intp)
            for devices in (settings.stations, settings.generators + settings.batteries, settings.renewables)
        )
        self._per_kw = np.array([complex(1, each.kvar_per_kw) for each in settings.stations])
        self._counted_kva = solved["v2g_kw"] * self._per_kw - (reserve[0] + 1j * reserve[1])
        self.closed = solved["closed"] > 0.5
        self.island: Ints = np.zeros(len(feeder.buses), np.intp)
        """By bus: the number of its part of the feeder, live or dark."""
        for number, buses in enumerate(feeder.islands(self.closed)):
            self.island[buses] = number
        self._slacks, self._rooms = self._slack_buses(), _rooms(scenario, solved)
        supplied = (feeder.bus_index[each.bus] for each in scenario.substations)
        self.slack_buses = list(dict.fromkeys([*self._slacks.values(), *supplied]))
        self._sweep = Sweep(feeder, self.closed, self.slack_buses)

    @property
    def counted_kw(self) -> Floats:
        """By station: what the plan needs of it."""
        return np.asarray(self._counted_kva.real.clip(0))

    @property
    def station_island(self) -> Ints:
        return self.island[self._stations]

    def at(self, station_kw: Floats) -> Readings:
        """Return the readings by case, where the stations give these powers by station and case."""
        feeder, solved = self._scenario.feeder, self.solved
        fed_kva = np.zeros((len(feeder.buses), station_kw.shape[1]), complex)
        np.add.at(fed_kva, self._stations, station_kw * self._per_kw[:, None] - self._counted_kva[:, None])
        supplied = {feeder.bus_index[each.bus] for each in self._scenario.substations}
        for island in set(self.station_island[fed_kva[self._stations].any(axis=1)].tolist()) & self._slacks.keys():
            if self._slacks[island] not in supplied:
                self._take_up(island, fed_kva)
        _, moved_kva, moved = self._sweep.change(-fed_kva)
        voltage_pu = np.sqrt(np.maximum(self._voltage_pu[:, None] ** 2 + moved, 1e-4))
        kw, kvar = solved["forward_kw"] - solved["backward_kw"], solved["forward_kvar"] - solved["backward_kvar"]
        rated, percent = np.flatnonzero(feeder.ratings_kva > 0), np.full(moved_kva.shape, np.nan)
        middle_kva = (kw + 1j * kvar)[rated, None] + moved_kva[rated]
        mean_pu = voltage_pu[feeder.end_table[rated]].sum(axis=1) / 2
        half_kva = (feeder.no_load_kva * solved["closed"])[rated, None] * mean_pu**2 / 2
        at_end_kva = np.maximum(np.abs(middle_kva + half_kva), np.abs(middle_kva - half_kva))
        percent[rated] = 100 * at_end_kva / (mean_pu * feeder.ratings_kva[rated, None])
        return Readings(voltage_pu, percent)

    def _slack_buses(self) -> dict[int, int]:
        """Return, by live island, the bus of its substation or else of its largest source that forms a grid."""
        scenario, index = self._scenario, self._scenario.feeder.bus_index
        off = {each for each, on in zip(scenario.generators.values(), self.solved["running"], strict=True) if on < 0.5}
        formers = sorted(
            (
                each
                for kind in LISTED
                if kind.can_form_grid
                for each, out in zip(scenario.devices(kind), DEVICE_MODELS[kind].out(scenario), strict=True)
                if each.grid_forming and not out and each not in off
            ),
            key=lambda each: (-scenario.feeder.phase_counts[index[each.bus]], -getattr(each, "p_max_kw", 0)),
        )
        buses = (index[each.bus] for each in reversed([*scenario.substations, *formers]))
        return {int(self.island[bus]): bus for bus in buses if self.solved["energised"][bus] > 0.5}

    def _take_up(self, island: int, fed_kva: Complexes) -> None:
        """Add what all but the slack source give for an island's mismatch. The sweep leaves the rest to that."""
        scenario, solved, inside = self._scenario, self.solved, self.island == island
        lacking_kva = -fed_kva[inside].sum(axis=0)
        running, *rooms = self._rooms
        own = inside[self._sources] & (running > 0.5)
        down_kw, up_kw, down_kvar, up_kvar = (each[own] for each in rooms)
        buses = self._sources[own]
        leads = buses == self._slacks[island]
        more_kw = _shared_out(lacking_kva.real, down_kw, up_kw, leads)
        left_kw = lacking_kva.real - more_kw.sum(axis=0)
        served = drawn_factors(solved) * scenario.feeder.load_kva
        if left_kw.max() > 0 and (drawing := inside & (served.real > 1e-3)).any():
            first = drawing & (scenario.priority == scenario.priority[drawing].min())
            fed_kva[first] += (shed_kva := np.outer(served[first] / served[first].real.sum(), left_kw.clip(0)))
            lacking_kva -= shed_kva.sum(axis=0)
        if left_kw.min() < 0 and (used_kw := solved["renewable_kw"] * inside[self._sites]).sum() > 1e-3:
            np.add.at(fed_kva, self._sites, np.outer(used_kw / used_kw.sum(), left_kw.clip(-used_kw.sum(), 0)))
        more_kvar = _shared_out(lacking_kva.imag, down_kvar, up_kvar, leads)
        np.add.at(fed_kva, buses, more_kw + 1j * more_kvar)


def _rooms(scenario: Scenario, solved: Solved) -> list[Floats]:
    """Return, by generator and then battery: whether it runs, and how far its kW and its kvar can go down and up."""
    generators, batteries = scenario.settings.generators, scenario.settings.batteries
    p_min_kw, p_max_kw, ramp_kw = (values_of(name, generators) for name in ("p_min_kw", "p_max_kw", "ramp_kw"))
    rating_kw, hours = values_of("p_max_kw", batteries), scenario.time.period_hours
    stock_kw = (solved["stored_kwh"] - values_of("min_kwh", batteries)) / hours
    room_kw = (values_of("energy_kwh", batteries) - solved["stored_kwh"]) / hours
    low_kw = np.append(np.maximum(p_min_kw, solved["previous_kw"] - ramp_kw), -np.minimum(rating_kw, room_kw))
    high_kw = np.append(np.minimum(p_max_kw, solved["previous_kw"] + ramp_kw), np.minimum(rating_kw, stock_kw))
    kw = np.append(solved["generator_kw"], solved["discharge_kw"] - solved["charge_kw"])
    kvar = np.append(solved["generator_kvar"], solved["battery_kvar"])
    limit_kvar = values_of("q_limit_kvar", generators + batteries)
    running = np.append(solved["running"], scenario.outages().shares("battery"))
    return [running, low_kw - kw, high_kw - kw, -limit_kvar - kvar, limit_kvar - kvar]


def _shared_out(lacking: Floats, down: Floats, up: Floats, leads: np.ndarray) -> Floats:
    """Return each source's move by case: those that lead go first, then the others. `down` and `up` are its room."""
    room = np.where(lacking > 0, up.clip(0)[:, None], down.clip(max=0)[:, None])
    moves = np.zeros_like(room)
    for group in filter(np.any, (leads, ~leads)):
        total = room[group].sum(axis=0)
        used = np.divide(lacking - moves.sum(axis=0), total, out=np.zeros_like(total), where=total != 0)
        moves[group] = room[group] * used.clip(0, 1)
    return moves
