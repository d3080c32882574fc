from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array

from controller.methods.mpc import WholeDay
from controller.multistage.program import Program
from controller.multistage.stage import Stage, chain


def stock(demand):
    """Columns: the stock before, what is bought at 1 $, and the stock after."""
    limit, none = np.array([float(demand)]), np.zeros(0, np.intp)
    bounds = (limit, limit, np.zeros(3), np.full(3, np.inf))
    states = (np.array([0]), np.array([2]))
    return Stage(np.array([0, 1, 0.1]), csr_array([[1.0, 1, -1]]), *bounds, np.zeros(3, bool), *states, none)


def test_rounding_in_the_past_does_not_make_the_rest_of_the_day_infeasible(monkeypatch):
    exact = Program.values
    monkeypatch.setattr(Program, "values", lambda program, count: exact(program, count) + 1e-4)
    stages, horizon, bought = [stock(each) for each in (5, 6, 7, 8)], WholeDay(4), []
    for period, measured in enumerate([0, 2, 1, 3]):
        window = chain(stages[period:])
        window = window.fixed(window.incoming, measured)
        bought.append(horizon.program(window, stages[period:], SimpleNamespace(period=period)).values(3)[1])
    assert bought == pytest.approx([5, 4, 6, 5], abs=1e-3)
