"""Radial reconfiguration and its limit: equations (6)-(13)."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo

from controller.model.compiler import Expression, Model, Relations, When, binaries, variables
from controller.model.configuration import grid_formers
from controller.model.devices.device import DeviceModel
from controller.model.meshes import declare_loops, loop_constraints
from scenarios.scenario import Scenario


def declare_switching(m: Model, scenario: Scenario) -> None:
    """Add the variables with which a model chooses its topology. `was_closed` and `operations_left` are its inputs."""
    buses, lines = len(scenario.feeder.buses), len(scenario.feeder.lines)
    m.was_closed, m.operations_left = variables(lines, 0, 1), variables(1)
    m.operated = variables(lines, 0, 1)
    m.root, m.token = binaries(buses), variables(lines, None)
    # What a line draws at no load is part of `extra_kw` and `extra_kvar` once the topology is known. A choice of the
    # topology must see it too, and says so by setting `choosing` to 1. Only then can a line be `live`.
    charged = np.flatnonzero(scenario.feeder.no_load_kva).tolist() if scenario.settings.planning.margins else []
    m.live, m.choosing = pyo.Var(charged, bounds=(0, 1)), variables(bool(charged), 0, 0)
    declare_loops(m, scenario)
    m.short_of_phases = pyo.Var(_lacking_phases(scenario), bounds=(0, None))


def switching_constraints(m: Model, scenario: Scenario, devices: Sequence[DeviceModel[Any]]) -> Relations:
    yield from _one_tree_for_each_root(m, scenario)
    yield from _energised_from_a_source(m, scenario)
    for each in devices:
        yield from each.switching_constraints(m)
    yield from _operation_limit(m)
    yield from _live_lines(m, scenario)
    yield from loop_constraints(m, scenario)
    yield from _all_phases_fed(m, scenario)


def _one_tree_for_each_root(m: Model, scenario: Scenario) -> Relations:
    """(6)-(11): every bus gets a token from a root over closed lines, and there are too few of those for a loop.

    The loops that the network's file has closed are allowed for.
    """
    feeder, buses = scenario.feeder, len(scenario.feeder.buses)
    yield sum(m.closed.values()) + sum(m.root.values()) - sum(m.looped.values()) == buses
    received = [0 * m.root[b] for b in range(buses)]
    for k, (start, end) in enumerate(feeder.ends):
        yield m.token[k] <= buses * m.closed[k]
        yield m.token[k] >= -buses * m.closed[k]
        received[start] -= m.token[k]
        received[end] += m.token[k]
    for b in range(buses):
        yield received[b] + buses * m.root[b] >= 1
    for substation in scenario.substations:
        yield m.root[feeder.bus_index[substation.bus]] == 1


def switching_cost_per_hour(m: Model, scenario: Scenario) -> Expression:
    """A token over a line that lacks a phase costs more than any switching can save."""
    worth = scenario.dearest_shedding_per_kwh * np.abs(scenario.feeder.load_kva.real).sum() * scenario.load_factor.max()
    return float(worth) * sum(m.short_of_phases.values())


def _lacking_phases(scenario: Scenario) -> list[tuple[int, int]]:
    """Return each line that cannot feed all the phases of one of its buses, with 1 for its second bus and else -1."""
    if not (phases := scenario.feeder.phases):
        return []
    ways = product(enumerate(scenario.feeder.ends), (1, -1))
    return [
        (k, s) for (k, ends), s in ways if k not in scenario.mesh and not phases.feeds_whole(k, ends, forwards=s > 0)
    ]


def _all_phases_fed(m: Model, scenario: Scenario) -> Relations:
    """Count the tokens that pass into a live bus over a switchable line that lacks some of that bus's phases."""
    feeder, buses = scenario.feeder, len(scenario.feeder.buses)
    for (k, sign), short in m.short_of_phases.items():
        yield When(partial(_switchable, k), sign * m.token[k] <= short + buses * (1 - m.energised[feeder.ends[k][0]]))


def _energised_from_a_source(m: Model, scenario: Scenario) -> Relations:
    """A tree is live or dark as a whole, and live only if a substation or a grid-forming device is its root."""
    for k, (start, end) in enumerate(scenario.feeder.ends):
        yield m.energised[start] - m.energised[end] <= 1 - m.closed[k]
        yield m.energised[end] - m.energised[start] <= 1 - m.closed[k]
    supplied = {substation.bus for substation in scenario.substations}
    formers = list(grid_formers(scenario, m.running))
    generators = [(each.bus, m.running[g]) for g, each in enumerate(scenario.settings.generators) if each.grid_forming]
    for b, bus in enumerate(scenario.feeder.buses):
        if bus.id in supplied:
            yield m.energised[b] == 1
        else:
            led = m.energised[b] + m.root[b] <= 1 + sum(running for at, running in generators if at == bus.id)
            yield When(partial(_needs_a_generator, bus.id), led) if any(at == bus.id for at, _ in formers) else led


def _needs_a_generator(bus: object, scenario: Scenario) -> bool:
    """Return whether no other device that can form a grid is in service at the bus."""
    return not any(forms for at, forms in grid_formers(scenario, [0] * len(scenario.generators)) if at == bus)


def _live_lines(m: Model, scenario: Scenario) -> Relations:
    """A line is live if it is closed and its buses are energised."""
    for k, live in m.live.items():
        factors = (m.closed[k], m.energised[scenario.feeder.ends[k][0]], m.choosing[0])
        yield from (live <= factor for factor in factors)
        yield live >= sum(factors) - 2


def _operation_limit(m: Model) -> Relations:
    """(12), (13): only lines with a working switch change, and no more of them than the operations left."""
    for k in m.closed:
        yield When(partial(_switchable, k), m.operated[k] >= m.closed[k] - m.was_closed[k])
        yield When(partial(_switchable, k), m.operated[k] >= m.was_closed[k] - m.closed[k])
        yield When(partial(_stuck, k), m.closed[k] == m.was_closed[k])
    yield sum(m.operated.values()) <= m.operations_left[0]


def _switchable(line: int, scenario: Scenario) -> bool:
    return bool(scenario.switchable[line])


def _stuck(line: int, scenario: Scenario) -> bool:
    return not scenario.switchable[line]
