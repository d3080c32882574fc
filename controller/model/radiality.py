"""Radial reconfiguration and its limit: equations (6)-(13)."""

from controller.model.compiler import Model, Relations, binaries, constrain, variables
from scenarios.scenario import Scenario


def add_switching(m: Model, scenario: Scenario) -> None:
    """Make the model choose its topology. `was_closed` and `operations_left` are its inputs."""
    buses, lines = len(scenario.feeder.buses), len(scenario.feeder.lines)
    m.was_closed, m.operations_left = variables(lines, 0, 1), variables(1)
    m.operated = variables(lines, 0, 1)
    m.root, m.token = binaries(buses), variables(lines, None)
    constrain(m, scenario, one_tree_for_each_root, energised_from_a_source, generator_states, operation_limit)


def one_tree_for_each_root(m: Model, scenario: Scenario) -> Relations:
    """(6)-(11): every bus gets a token from a root over closed lines, and there are too few of those for a loop."""
    feeder, buses = scenario.feeder, len(scenario.feeder.buses)
    yield sum(m.closed.values()) + sum(m.root.values()) == buses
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


def energised_from_a_source(m: Model, scenario: Scenario) -> Relations:
    """A tree is live or dark as a whole, and live only if a substation or a grid-forming generator is its root."""
    for k, (start, end) in enumerate(scenario.feeder.ends):
        yield m.energised[start] - m.energised[end] <= 1 - m.closed[k]
        yield m.energised[end] - m.energised[start] <= 1 - m.closed[k]
    supplied = {substation.bus for substation in scenario.substations}
    generators = list(enumerate(scenario.settings.generators))
    for b, bus in enumerate(scenario.feeder.buses):
        if bus.id in supplied:
            yield m.energised[b] == 1
        else:
            forming = sum(m.running[g] for g, each in generators if each.grid_forming and each.bus == bus.id)
            yield m.energised[b] + m.root[b] <= 1 + forming


def generator_states(m: Model, scenario: Scenario) -> Relations:
    """A generator runs only on a live bus. One without a minimum has no reason to be off, so it runs if it can."""
    for g, generator in enumerate(scenario.settings.generators):
        energised = m.energised[scenario.feeder.bus_index[generator.bus]]
        out = scenario.outages().generators[g]
        yield m.running[g] <= (0 if out else energised)
        if not (generator.p_min_kw or out):
            yield m.running[g] >= (1 if generator.grid_forming else energised)


def operation_limit(m: Model, scenario: Scenario) -> Relations:
    """(12), (13): only lines with a working switch change, and no more of them than the operations left."""
    for k, switchable in enumerate(scenario.switchable):
        if switchable:
            yield m.operated[k] >= m.closed[k] - m.was_closed[k]
            yield m.operated[k] >= m.was_closed[k] - m.closed[k]
        else:
            yield m.closed[k] == m.was_closed[k]
    yield sum(m.operated.values()) <= m.operations_left[0]
