"""Read the values in an action, in whatever containers and number types a controller happened to use."""

import math
import reprlib
from collections.abc import Collection, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats

HUGE = 1e12
_ROUNDING = 1e-6


class RefusedError(Exception):
    """The message gives the reason."""


def shown(value: object) -> str:
    """Return a short form of a value of any size."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def entries(given: object) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping | pd.Series):
        raise RefusedError(f"it must be a dict, not {type(given).__name__}")
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise RefusedError(f"it has {shown(given.index[given.index.duplicated()][0])} twice")
    return list(given.items())


def number(key: object, value: object, low: float, high: float) -> float:
    """Values that pass a limit by a solver's rounding are taken at the limit."""
    plain: Any = value[()] if type(value) is np.ndarray and not value.ndim else value
    if isinstance(plain, Real | Decimal | np.bool_):
        real = math.inf if isinstance(plain, int) and plain > 2 * HUGE else float(plain)
        if low - _ROUNDING <= real <= high + _ROUNDING:
            return math.inf if real > HUGE else float(min(max(real, low), high))
    raise RefusedError(f"{shown(value)} for {shown(key)} is not a number from {low:g} to {high:g}")


def listed(given: object, what: str) -> list[Any]:
    """An iterator is refused, as it may never end."""
    if not isinstance(given, Collection) or isinstance(given, str | bytes | Mapping) or not getattr(given, "ndim", 1):
        raise RefusedError(f"it takes a list of {what}, not {shown(given)}")
    return sorted(given, key=str) if isinstance(given, Set) else list(given)


def shares(pair: object, given: object, routes: int) -> Floats:
    values: Floats = np.array([number(pair, each, 0, 1) for each in listed(given, "shares")])
    if len(values) != routes or abs(values.sum() - 1) > 1e-3:
        raise RefusedError(f"{shown(pair)} takes {routes} shares, one for each route, that add up to 1")
    if isinstance(given, Set) and routes > 1:
        raise RefusedError(f"the shares of {shown(pair)} are a set, which has no order")
    values /= values.sum()
    return values
