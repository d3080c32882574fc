"""Check the values that a user's model holds, and turn those of its first period into an action."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from controller.model.compiler import Model
from controller.model.lindistflow import expected_voltages_pu
from controller.model.traffic.roads import inbound
from controller.planning.margins import Decision
from controller.planning.margins.reserve import StationState, invitations
from controller.planning.planner import action_for
from controller.user_model.blocks import variables_of
from controller.user_model.names import units
from controller.user_model.window import Window, no_load_kw
from scenarios.arrays import Floats
from scenarios.errors import InputError, bad_input
from simulators.signals import Action

_TOLERANCE = 1e-5
"""As a share of the size of a row's terms, or of a variable. Solvers keep less, but some write only eight digits."""
_SLACK_TOLERANCE = 1e-3
_SOLVE = "Solve it, and check that the solver found a solution: an infeasible model gets none."


def window_of(m: object) -> Window:
    if not isinstance(window := getattr(m, "_window", None), Window):
        raise _unusable(
            f"this {type(m).__name__} is not from twin.planning_model", "Pass that model, or a clone of it."
        )
    return window


def first_action(m: Model) -> Action:
    """Raises `InputError` unless the values are a solution of the model as it now stands."""
    window = window_of(m)
    situation, first = window.situation, window.periods[0]
    _check_rows(m)
    _check_variables(m)
    _check_slacks(m, window)
    model, seen, prices = situation.model.at(first.number), situation.observation, situation.price_per_kwh
    values = _first_values(m, window)
    solved = {**first.by_variable(values), **window.pick_up.solved(values)}
    by_station = zip(seen.stations.values(), model.sessions.entrances, model.drivers.acceptance(prices), strict=True)
    coming = inbound(model.network, seen.positions)
    stations = [StationState(each, coming.towards(queues), share, False) for each, queues, share in by_station]
    decision = Decision(
        solved=solved,
        reserve=values[first.named("own_kw", "own_kvar")],
        voltage_pu=expected_voltages_pu(model.scenario, solved),
        invitations=invitations(model, solved, stations),
        # Only the planned power is known to keep the limits, the user's own among them.
        secure_kw=solved["v2g_kw"].clip(0),
        load_change_kva=np.zeros(len(model.scenario.feeder.buses), complex),
    )
    action = action_for(model, seen, decision, prices, situation.crew_targets)
    assert action.plan is not None
    losses_kw = action.plan.losses_kw + float(no_load_kw(model.scenario) @ solved["live"])
    return replace(action, plan=replace(action.plan, losses_kw=losses_kw))


def _check_rows(m: Model) -> None:
    """A failed solve leaves the values of the one before, so a status would not be enough."""
    for row in m.component_data_objects(pyo.Constraint, active=True):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        if (value := pyo.value(body, exception=False)) is None:
            unknown = next((each.name for each in identify_variables(body) if each.value is None), row.name)
            raise _unusable(f"no solver has given it a solution ({unknown} has no value)", _SOLVE)
        if not (excess := _excess(value, low, high)) <= _TOLERANCE:
            linear = generate_standard_repn(body, quadratic=False)
            size = sum(abs(a * x.value) for a, x in zip(linear.linear_coefs, linear.linear_vars, strict=True))
            if not excess <= _TOLERANCE * max(size, abs(value)):
                raise _unusable(f"its values are no solution, since they miss {row.name} by {excess:.3g}", _SOLVE)


def _check_variables(m: Model) -> None:
    for variable in m.component_data_objects(pyo.Var, active=True):
        if (value := variable.value) is not None:
            if not _excess(value, *variable.bounds) <= _TOLERANCE * (1 + abs(value)):
                cause = f"its values are no solution, since {variable.name} is {value:g}, outside {variable.bounds}"
                raise _unusable(cause, _SOLVE)
            if variable.is_integer() and abs(value - round(value)) > 10 * _TOLERANCE:
                raise _unusable(f"its values are no solution, since {variable.name} is {value:g}, not whole", _SOLVE)


def _check_slacks(m: Model, window: Window) -> None:
    model = window.situation.model
    for period in window.periods:
        variables = variables_of(m.period[period.number], model, period)
        for column, limit in zip(model.slacks.tolist(), model.slack_names(), strict=True):
            if (variables[column].value or 0) > period.stage.high[column] + _SLACK_TOLERANCE:
                cause = f"its plan breaks {limit} in period {period.number}, by a slack that no real grid has"
                raise _unusable(cause, f"Leave the bounds of {variables[column].name} as they were.")


def _first_values(m: Model, window: Window) -> Floats:
    """Return the first period's columns, with the integers rounded."""
    model, first = window.situation.model, window.periods[0]
    variables = variables_of(m.period[first.number], model, first)
    values = np.array([each.value for each in variables], float)
    if (unknown := np.flatnonzero(np.isnan(values))).size:
        raise _unusable(f"no solver has given it a solution ({variables[unknown[0]].name} has no value)", _SOLVE)
    whole = first.stage.integer
    if (parts := np.flatnonzero(whole & (np.abs(values - values.round()) > 10 * _TOLERANCE))).size:
        cause = f"{variables[parts[0]].name} is {values[parts[0]]:g}, which no lever can carry out"
        raise _unusable(cause, "Keep the integers of the first period whole.")
    return np.where(whole, values.round(), values) * units(model, first)


def _excess(value: float, low: float | None, high: float | None) -> float:
    """Return how far a value lies outside its limits. That is NaN if the value is."""
    return max(0 * value, 0 if low is None else low - value, 0 if high is None else value - high)


def _unusable(cause: str, mend: str) -> InputError:
    return bad_input("", "model", cause, mend)
