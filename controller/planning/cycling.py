"""Keep a plan from charging and discharging a battery at once.

An LP would do that to burn a surplus in the battery's losses, and so dodge the cost of curtailment. Wherever a surplus
may come, the unusual direction is given a price that takes the gain away. The period in hand is checked besides.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.parts import NEGLIGIBLE
from controller.model.stage import StageModel
from controller.multistage.program import Cuts, Program
from controller.multistage.stage import Columns, Stage
from controller.planning.stocks import Staging
from scenarios.arrays import Bools, Floats

_BEYOND_A_TIE = 1.01
_NOISE = 1e-3
"""As a share of the price of curtailment."""


def cycling_costs(grid: StageModel, staging: Staging) -> Floats:
    """Return $ per kWh by period, for each battery's `discharge_kw` and then for its `charge_kw`.

    Discharging has the price in a period that is forecast to have a surplus. Charging has it in any other from which a
    surplus is still possible, since the losses could make room for that. A plan seldom has a better reason for either.
    A kWh in and out again makes room for 1 / (round-trip efficiency) - 1 kWh of a later surplus.
    """
    settings = grid.scenario.settings
    kept = np.array([each.charge_efficiency * each.discharge_efficiency for each in settings.batteries])
    costs, possible = np.zeros((settings.time.periods, 2 * len(kept))), np.zeros(len(kept), bool)
    if (kept < 1).any() and settings.renewables:
        for period in reversed(range(settings.time.periods)):
            at_most, forecast = _surpluses(grid, staging, period)
            possible |= at_most
            costs[period] = np.append(forecast, possible & ~forecast) * np.tile(1 / kept - 1, 2)
    return _BEYOND_A_TIE * settings.costs.curtail_per_kwh * costs


def one_way(model: StageModel, program: Program, stages: int = 1) -> Floats:
    """Solve, and return the first `stages`. A battery that would go both ways there keeps the larger."""
    both_ways = np.hstack([_both_ways(model) + number * model.width for number in range(stages)])
    while True:
        values = program.values(stages * model.width)
        if not (cycling := np.flatnonzero(values[both_ways].min(axis=0) > NEGLIGIBLE)).size:
            return values
        program.fix(np.sort(both_ways[values[both_ways].argmin(axis=0)[cycling], cycling]), 0.0)


def cycling_gain(model: StageModel, stages: Sequence[Stage], cuts: Sequence[Cuts]) -> float:
    """Return the most that the policy of these cuts is found to gain on a day by going both ways at once, in $.

    It is followed through days of the least, the forecast and the most supply. In each period it meets all three.
    """
    states, gains = [model.initial_state()] * 3, np.zeros(3)
    for period, (stage, own) in enumerate(zip(stages, cuts, strict=True)):
        spread, program = model.uncertainty(period), Program(stage, f"stage {period}")
        program.add(own)
        least, most = (model.extreme(period, scarce=each) if period else spread.centre for each in (True, False))
        points = [least, spread.centre, most]
        for day, state in enumerate(states):
            program.fix(stage.incoming, state)
            outcomes = [_gain_at(model, program, point) for point in points]
            gains[day] += max(gain for gain, _ in outcomes)
            states[day] = outcomes[day][1]
    return float(gains.max())


def _gain_at(model: StageModel, program: Program, point: Floats) -> tuple[float, Floats]:
    """Return what going one way adds to the cost of a stage, and the state that it leaves without that rule."""
    stage, columns = program.stage, np.sort(_both_ways(model).ravel())
    program.fix(stage.uncertain, point)
    free = program.solve()
    one_way(model, program)
    gain = program.value() - free.value
    program.bound(columns, stage.low[columns], stage.high[columns])
    return gain, stage.state(free.values)


def _both_ways(model: StageModel) -> Columns:
    return np.array([model.columns["discharge_kw"], model.columns["charge_kw"]])


def _surpluses(grid: StageModel, staging: Staging, period: int) -> tuple[Bools, Bools]:
    """Return, by battery, whether a load at its bus would save money: in the best weather, and at the forecast."""
    scenario, points = grid.scenario, grid.uncertainty(period)
    stage = grid.steady(staging(grid, period, np.zeros(len(scenario.settings.stations))))
    program = Program(stage.fixed(grid.named("discharge_kw", "charge_kw"), 0.0), f"the surplus of period {period}")
    loads = grid.columns["extra_kw"][[scenario.feeder.bus_index[each.bus] for each in scenario.settings.batteries]]
    noise = _NOISE * scenario.settings.costs.curtail_per_kwh * scenario.time.period_hours * stage.weight

    def at(point: Floats) -> Bools:
        program.fix(stage.uncertain, point)
        return program.solve().slopes[loads] < -noise

    at_most = at(grid.extreme(period, scarce=False))
    return at_most, at(points.centre) if at_most.any() else at_most
