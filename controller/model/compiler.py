"""Write a linear model in Pyomo, and turn it into matrices once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from controller.multistage.stage import Columns, Stage
from scenarios.arrays import Floats
from scenarios.devices import released_first
from scenarios.scenario import Scenario

Model = Any
Expression = Any
Relations = Iterator[Any]
ColumnsByName = Mapping[str, Columns]
"""The columns of a stage, by the name of the variable."""


class When(NamedTuple):
    """A relation that a stage has only if its scenario meets a condition, so that an event needs no new model."""

    condition: Callable[[Scenario], object]
    relation: Any


def variables(count: int, low: float | None = 0.0, high: float | None = None) -> Any:
    """Return `count` continuous variables with the same bounds."""
    return pyo.Var(range(count), bounds=(low, high))


def bounded(bounds: Iterable[tuple[float, float]]) -> Any:
    """Return a continuous variable for each pair of bounds."""
    pairs = list(bounds)
    return pyo.Var(range(len(pairs)), bounds=lambda _, index: pairs[index])


def binaries(count: int) -> Any:
    return pyo.Var(range(count), domain=pyo.Binary)


def parameters(count: int, value: float) -> Any:
    """Return `count` coefficients that may be changed after the model is compiled."""
    return pyo.Param(range(count), initialize=value, mutable=True)


class Compiled:
    """The matrices of a model. Coefficients may hold mutable parameters, but constants may not.

    Every variable is kept. Those named in `order` come first, and the others follow as they were declared.
    """

    def __init__(self, model: Model, constraints: Iterable[Any], cost: Expression, order: Sequence[str]) -> None:
        names = released_first(model.component_map(pyo.Var), order)
        listed = [variable for name in names for variable in model.component(name).values()]
        self._column = {id(variable): column for column, variable in enumerate(listed)}
        self.columns: ColumnsByName = {
            name: np.array([self._column[id(variable)] for variable in model.component(name).values()], np.intp)
            for name in names
        }
        self._low = np.array([-np.inf if variable.lb is None else variable.lb for variable in listed], float)
        self._high = np.array([np.inf if variable.ub is None else variable.ub for variable in listed], float)
        self._integer = np.array([variable.is_integer() for variable in listed])
        self._indices: list[int] = []
        self._starts = [0]
        self._coefficients: list[Any] = []
        limits: list[tuple[float, float]] = []
        self._conditions: dict[int, Callable[[Scenario], object]] = {}
        model.rows = pyo.ConstraintList()
        for relation in constraints:
            if isinstance(relation, When):
                self._conditions[len(limits)], relation = relation
            low, body, high = model.rows.add(relation).to_bounded_expression(evaluate_bounds=True)
            constant = self._add_row(body)
            limits.append((-np.inf if low is None else low - constant, np.inf if high is None else high - constant))
        self._row_low, self._row_high = np.array(limits, float).T
        if self._add_row(cost):
            raise ValueError("the cost has a constant term, which a stage cannot hold")
        self._mutable = [place for place, entry in enumerate(self._coefficients) if not isinstance(entry, int | float)]
        self._data: Floats = np.array([pyo.value(entry) for entry in self._coefficients], float)
        self._parameters = [
            each for group in model.component_objects(pyo.Param) if group.mutable for each in group.values()
        ]
        self._evaluated: dict[tuple[float, ...], tuple[Floats, csr_array]] = {}

    def stage(self, scenario: Scenario, incoming: Columns, outgoing: Columns, uncertain: Columns) -> Stage:
        """Return the matrices at the present values of the parameters, with the rows that `scenario` calls for."""
        # Pyomo evaluates slowly, and a day has few different prices.
        values = tuple(parameter.value for parameter in self._parameters)
        if values not in self._evaluated:
            self._evaluated[values] = self._evaluate()
        cost, matrix = self._evaluated[values]
        row_low, row_high = self._row_low, self._row_high
        if unmet := [row for row, condition in self._conditions.items() if not condition(scenario)]:
            kept = np.delete(np.arange(len(row_low)), unmet)
            matrix, row_low, row_high = matrix[kept], row_low[kept], row_high[kept]
        bounds = (row_low, row_high, self._low, self._high)
        return Stage(cost.copy(), matrix, *bounds, self._integer, incoming, outgoing, uncertain)

    def _evaluate(self) -> tuple[Floats, csr_array]:
        data = self._data.copy()
        data[self._mutable] = [pyo.value(self._coefficients[place]) for place in self._mutable]
        shape = (len(self._starts) - 1, len(self._low))
        rows: Any = csr_array((data, np.array(self._indices, np.int32), np.array(self._starts, np.int32)), shape=shape)
        return rows[[-1]].toarray()[0], rows[:-1]

    def weights(self, expression: Expression) -> Floats:
        """Return each column's coefficient in a linear expression."""
        linear, weights = generate_standard_repn(expression, quadratic=False), np.zeros(len(self._low))
        weights[[self._column[id(variable)] for variable in linear.linear_vars]] = linear.linear_coefs
        return weights

    def _add_row(self, expression: Expression) -> float:
        """Append the expression's coefficients, and return its constant."""
        linear = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not linear.is_linear():
            raise ValueError(f"this is not linear: {expression}")
        self._indices += [self._column[id(variable)] for variable in linear.linear_vars]
        self._coefficients += linear.linear_coefs
        self._starts.append(len(self._indices))
        return float(pyo.value(linear.constant))
