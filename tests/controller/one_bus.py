"""The min-max cost of a generator, a battery, a renewable site and two loads, written from their definitions.

It is one MILP over the whole tree of the site's outcomes, in which a battery either charges or discharges.
"""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

SLACK_PER_KWH = 4000


def true_cost(scenario, outcomes_kw, weights=None, line_kw=np.inf):
    """`outcomes_kw` lists, for each hour, what the site may give. The generator runs throughout.

    The site and the battery reach the loads and the generator through `line_kw`. Output that falls below the ramp or
    the minimum pays the planning model's penalty.
    """
    (generator,), (battery,), costs = scenario.settings.generators, scenario.settings.batteries, scenario.settings.costs
    loads = [load for load in scenario.loads.values() if load.load_kw]
    columns, rows, integer = [], [], []

    def new(low, high):
        columns.append((low, high))
        return len(columns) - 1

    worst, start = new(0, np.inf), (generator.initial_kw, generator.fuel_l, battery.start_kwh)
    nodes = [(*(new(each, each) for each in start), {})]
    for hour, outcomes in enumerate(outcomes_kw):
        before, nodes, weight = nodes, [], 1 if weights is None else weights[hour]
        delivered_l = sum(each.litres for each in scenario.deliveries(hour))
        demand_kw = [load.load_kw * scenario.load_factor[hour] for load in loads]
        for (was_kw, had_l, had_kwh, paid), site_kw in itertools.product(before, outcomes):
            kw, under_kw, fuel_l = new(0, generator.p_max_kw), new(0, np.inf), new(0, np.inf)
            charge, discharge, kwh = new(0, np.inf), new(0, np.inf), new(battery.min_kwh, battery.energy_kwh)
            curtailed, shed, charging, one = new(0, site_kw), [new(0, each) for each in demand_kw], new(0, 1), new(1, 1)
            integer.append(charging)
            burnt = {kw: generator.fuel_l_per_kwh, one: generator.idle_l_per_hour}
            sent = {one: site_kw, curtailed: -1, discharge: 1, charge: -1}
            stored = {charge: battery.charge_efficiency, discharge: -1 / battery.discharge_efficiency}
            rows += [
                (sent | {kw: 1} | dict.fromkeys(shed, 1), sum(demand_kw), sum(demand_kw)),
                (sent, -line_kw, line_kw),
                ({kw: 1, was_kw: -1}, -np.inf, generator.ramp_kw),
                ({kw: 1, was_kw: -1, under_kw: 1}, -generator.ramp_kw, np.inf),
                ({kw: 1, under_kw: 1}, generator.p_min_kw, np.inf),
                (burnt | {fuel_l: 1, had_l: -1}, delivered_l, delivered_l),
                (stored | {had_kwh: 1, kwh: -1}, 0, 0),
                ({charge: 1, charging: -battery.p_max_kw}, -np.inf, 0),
                ({discharge: 1, charging: battery.p_max_kw}, -np.inf, battery.p_max_kw),
            ]
            cost = {column: costs.fuel_per_l * litres for column, litres in burnt.items()}
            cost |= {curtailed: costs.curtail_per_kwh, under_kw: SLACK_PER_KWH}
            cost |= {column: costs.shed_per_kwh * load.priority for column, load in zip(shed, loads, strict=True)}
            nodes.append((kw, fuel_l, kwh, paid | {column: weight * each for column, each in cost.items()}))
    rows += [(paid | {worst: -1}, -np.inf, 0) for *_, paid in nodes]
    matrix = [[terms.get(column, 0) for column in range(len(columns))] for terms, _, _ in rows]
    return milp(
        np.eye(1, len(columns), worst)[0],
        constraints=LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows]),
        integrality=np.isin(range(len(columns)), integer),
        bounds=Bounds(*np.array(columns).T),
        options={"mip_rel_gap": 0},
    ).fun
