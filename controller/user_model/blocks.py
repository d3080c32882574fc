"""Write a window as a Pyomo model, with a block for each period."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from controller.model.compiler import Expression, Model
from controller.model.devices.loads import shed_price
from controller.model.stage import StageModel
from controller.user_model.costs import Costs
from controller.user_model.names import INPUTS, index_sets, public_columns, public_variables, units
from controller.user_model.period import Period
from controller.user_model.window import Window, no_load_kw
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_PLANNED = "What the plan expects to cost if the forecast comes true, in $. It is no run's cost and no bound on one."


def pyomo_model(window: Window) -> Model:
    situation = window.situation
    m = pyo.ConcreteModel(situation.scenario.name)
    m._window, m.left_out, m.relaxed_limits = window, situation.left_out(), window.relaxed_limits()
    for name, members in {"periods": situation.periods, **index_sets(situation.model)}.items():
        m.add_component(name, pyo.Set(initialize=list(members), dimen=3 if name == "routes" else 1))
    m.price_per_kwh = _given(m.stations, situation.price_per_kwh)
    m.period = pyo.Block(m.periods)
    before: list[Any] = []
    for period in window.periods:
        block = m.period[period.number]
        _declare(block, situation.model, period)
        writer = _Writer(variables_of(block, situation.model, period), units(situation.model, period))
        _constrain(block, period, writer)
        # The first period has no links, since it starts from the measured state.
        links = zip(period.stage.incoming.tolist(), before, strict=bool(before))
        block.links = _listed([writer.variables[column] == earlier for column, earlier in links])
        before = [writer.variables[column] for column in period.stage.outgoing.tolist()]
        _derive(block, situation.scenario, window.demand_kw(period))
        _price(block, situation.scenario, Costs.of(situation, period), writer)
    blocks = list(m.period.values())
    m.planned_cost = pyo.Expression(expr=sum(part for each in blocks for part in each.cost.values()), doc=_PLANNED)
    m.slack_cost = pyo.Expression(expr=sum(each.slack_cost for each in blocks))
    m.preferences = pyo.Expression(expr=sum(each.preferences for each in blocks))
    m.objective = pyo.Objective(expr=m.planned_cost + m.slack_cost + m.preferences)
    return m


def variables_of(block: Model, model: StageModel, period: Period) -> list[Any]:
    """Return the block's variable for each column of the period."""
    public, found = public_variables(model), [None] * len(period.stage.cost)
    for name in period.columns:
        variable = block.component(public[name].name) if name in public else block.inner.component(name)
        for column, entry in zip(public_columns(model, period, name), variable.values(), strict=True):
            found[column] = entry
    return found


class _Writer:
    """Writes linear expressions of columns in the user's variables."""

    def __init__(self, variables: list[Any], scale: Floats) -> None:
        self.variables, self.scale = variables, scale

    def sum(self, by_column: Floats) -> Expression:
        columns = np.flatnonzero(factors := by_column * self.scale)
        return self.terms(factors[columns].tolist(), columns.tolist())

    def terms(self, factors: Sequence[float], columns: Sequence[int]) -> Expression:
        """`factors` are for the user's variables."""
        pairs = zip(factors, map(self.variables.__getitem__, columns), strict=True)
        terms = [each if factor == 1 else MonomialTermExpression((factor, each)) for factor, each in pairs if factor]
        return LinearExpression(terms) if terms else 0.0


def _declare(block: Model, model: StageModel, period: Period) -> None:
    """A variable has no value until a solver gives it one, unless it has no choice or no row has it."""
    m, public, block.inner = block.model(), public_variables(model), pyo.Block()
    for name, columns in period.columns.items():
        if name in public:
            index = public[name].over
            block.add_component(public[name].name, pyo.Var(m.component(index)) if index else pyo.Var())
        else:
            block.inner.add_component(name, pyo.Var(range(len(columns))))
    stage, scale, served = model.tidied(period.stage), units(model, period), period.columns["served"]
    low, high = (np.divide(each, scale, np.ones(len(scale)), where=scale > 0) for each in (stage.low, stage.high))
    low[served], high[served] = 0, high[served].clip(0, 1)
    idle = np.bincount(stage.matrix.indices, stage.matrix.data != 0, len(scale)) * scale == 0
    start = np.where((low == high) | idle, np.clip(scale == 0, low, high), np.nan)
    variables = variables_of(block, model, period)
    for variable, least, most, value in zip(variables, low.tolist(), high.tolist(), start.tolist(), strict=True):
        variable.bounds = least, most
        if value == value:
            variable.set_value(value, skip_validation=True)
    for column in np.flatnonzero(stage.integer).tolist():
        variables[column].domain = pyo.Binary if high[column] <= 1 else pyo.NonNegativeIntegers
    for column in period.named(*INPUTS).tolist():
        variables[column].bounds = 0, None
        variables[column].fix()


def _constrain(block: Model, period: Period, writer: _Writer) -> None:
    """The balances are the rows of the slacks that make up for a bus's shortage."""
    rows, buses = dict(_rows(period, writer)), block.model().buses
    for name, slack in (("balance_kw", "short_kw"), ("balance_kvar", "short_kvar")):
        numbers = period.stage.matrix[:, period.columns[slack]].tocsc().indices.tolist()
        block.add_component(name, pyo.Constraint(buses, rule=dict(zip(buses, map(rows.pop, numbers), strict=True))))
    block.equations = _listed(list(rows.values()))


def _rows(period: Period, writer: _Writer) -> Iterator[tuple[int, Any]]:
    stage, matrix = period.stage, period.stage.matrix
    factors, columns = (matrix.data * writer.scale[matrix.indices]).tolist(), matrix.indices.tolist()
    limits = zip(stage.row_low.tolist(), stage.row_high.tolist(), pairwise(matrix.indptr.tolist()), strict=True)
    for row, (low, high, (start, end)) in enumerate(limits):
        if any(factors[start:end]):
            body = writer.terms(factors[start:end], columns[start:end])
            if low == high:
                yield row, body == low
            else:
                yield row, body <= high if low == -np.inf else body >= low if high == np.inf else (low, body, high)


def _derive(block: Model, scenario: Scenario, demand_kw: Floats) -> None:
    """Add what a user would else have to work out from the variables."""
    m, inner = block.model(), block.inner
    block.demand_kw = _given(m.buses, demand_kw)
    block.served_kw = pyo.Expression(m.buses, rule=lambda b, bus: b.demand_kw[bus] * b.load_share[bus])
    block.shed_kw = pyo.Expression(m.buses, rule=lambda b, bus: b.demand_kw[bus] - b.served_kw[bus])
    block.battery_kw = pyo.Expression(m.batteries, rule=lambda b, name: b.discharge_kw[name] - b.charge_kw[name])
    for unit in ("kw", "kvar"):
        ahead, back = inner.component(f"forward_{unit}"), inner.component(f"backward_{unit}")
        flows = {line: ahead[k] - back[k] for k, line in enumerate(m.lines)}
        block.add_component(f"line_{unit}", pyo.Expression(m.lines, initialize=flows))
    idle_kw = sum(kw * live for kw, live in zip(no_load_kw(scenario).tolist(), inner.live.values(), strict=True))
    block.losses_kw = pyo.Expression(expr=idle_kw + sum(inner.extra_kw.values()) - sum(block.extra_kw.values()))


def _price(block: Model, scenario: Scenario, costs: Costs, writer: _Writer) -> None:
    by_bus = zip(shed_price(scenario), block.shed_kw.values(), strict=True)
    parts = {"shedding": scenario.time.period_hours * sum(price * kw for price, kw in by_bus)}
    parts |= {part: writer.sum(by_column) for part, by_column in costs.planned.items()}
    block.cost = pyo.Expression(list(parts), initialize=parts)
    block.slack_cost = pyo.Expression(expr=writer.sum(costs.slack))
    block.preferences = pyo.Expression(expr=writer.sum(costs.preferences))


def _given(index: Any, values: Floats) -> Any:
    return pyo.Param(index, initialize=dict(zip(index, values.tolist(), strict=True)), within=pyo.Reals)


def _listed(relations: list[Any]) -> Any:
    return pyo.Constraint(range(len(relations)), rule=lambda _, row: relations[row])
