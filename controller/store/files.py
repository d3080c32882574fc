"""Files of arrays, as NumPy's zip with no pickle, and the arrays that hold schedules, cuts, bases and worths.

Each `*_arrays` function has a `read_*` that undoes it, and that raises one of `DAMAGE` if the arrays do not fit.
"""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller.model.configuration import Configuration
from controller.multistage.program import STATUSES, Cuts, Statuses
from controller.planning.day_ahead import DayAhead
from controller.planning.topology.schedule import Schedule
from controller.planning.worth import StockWorth
from scenarios.files import write_whole

Arrays = Mapping[str, Any]
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
"""What reading an archive, or using its arrays, raises if it is not the one expected."""
_OF_STOCKS = ("stock_prices", "cycling_costs", "return_cuts")
_OF_WORTH = ("worth_names", "worth_units", "worth_hours", "worth_levels", "worth_per_unit")


def write_arrays(path: Path, arrays: Arrays) -> None:
    write_whole(path, archived(arrays))


def archived(arrays: Arrays) -> bytes:
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, **arrays)
    return archive.getvalue()


def read_arrays(path: Path) -> dict[str, Any]:
    """Raises `OSError` if the file cannot be opened, and `ValueError` if it is no sound archive."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except Exception as error:  # The zip, its compression and NumPy's headers each have errors of their own.
            raise ValueError("this is not an archive of arrays") from error


def day_arrays(day_ahead: DayAhead) -> dict[str, Any]:
    return {
        "closed": np.array([each.closed for each in day_ahead.schedule.configurations], bool),
        "committed": np.array([each.committed for each in day_ahead.schedule.configurations], bool),
        "losses": day_ahead.schedule.losses,
        "price_per_kwh": day_ahead.price_per_kwh,
        **{name: table for name in _OF_STOCKS if (table := getattr(day_ahead.schedule, name)) is not None},
    }


def read_day(arrays: Arrays) -> DayAhead:
    prices = read_table(arrays, "price_per_kwh")
    require(len(prices))
    closed, committed, losses = (read_table(arrays, name, len(prices)) for name in ("closed", "committed", "losses"))
    states = zip(closed.tolist(), committed.tolist(), strict=True)
    stocks = {name: read_table(arrays, name, len(prices)) for name in _OF_STOCKS if name in arrays}
    schedule = Schedule(tuple(Configuration(*map(tuple, each)) for each in states), losses, **stocks)
    return DayAhead(schedule=schedule, price_per_kwh=prices)


def start_arrays(starts: tuple[Statuses, ...]) -> dict[str, Any]:
    return {"start_sizes": list(map(len, starts)), "start_statuses": np.concatenate(starts)} if starts else {}


def read_starts(arrays: Arrays, periods: int) -> tuple[Statuses, ...]:
    """Return a basis for each period, or none at all: a policy decides without them too, only more slowly."""
    if "start_sizes" not in arrays:
        return ()
    sizes, statuses = arrays["start_sizes"], arrays["start_statuses"]
    require(sizes.shape == (periods,) and statuses.shape == (sizes.sum(),) and statuses.dtype == np.int8)
    require(0 <= statuses.min() <= statuses.max() < len(STATUSES))
    return tuple(np.split(statuses, np.cumsum(sizes)[:-1]))


def worth_arrays(worth: StockWorth | None) -> dict[str, Any]:
    return {name: np.array(getattr(worth, name.removeprefix("worth_"))) for name in _OF_WORTH} if worth else {}


def read_worth(arrays: Arrays, periods: int, state_names: Sequence[str]) -> StockWorth | None:
    """Return None if the file has none of these arrays. No decision needs them."""
    if not any(name in arrays for name in _OF_WORTH):
        return None
    names, units, hours, levels, per_unit = (arrays[name] for name in _OF_WORTH)
    require(names.shape == units.shape == (len(names),) and len(names) and set(names) <= set(state_names))
    require(units.dtype.kind == "U" and hours.dtype == levels.dtype == per_unit.dtype == float)
    require(hours.shape == (periods,) and np.isfinite(hours).all() and (np.diff(hours) > 0).all())
    require(levels.shape == per_unit.shape == (periods, len(names)) and not np.isinf([levels, per_unit]).any())
    return StockWorth(
        names=tuple(names.tolist()), units=tuple(units.tolist()), hours=hours, levels=levels, per_unit=per_unit
    )


def cut_arrays(cuts: Sequence[Cuts], states: int) -> dict[str, Any]:
    listed = cuts or [Cuts.none(states)]
    return {
        "cut_counts": np.array([len(each.intercepts) for each in cuts], np.int64),
        "cut_intercepts": np.concatenate([each.intercepts for each in listed]),
        "cut_slopes": np.concatenate([each.slopes for each in listed]),
    }


def read_cuts(arrays: Arrays, sets: int, states: int | None = None) -> tuple[Cuts, ...]:
    counts, intercepts = arrays["cut_counts"], arrays["cut_intercepts"]
    slopes, ends = read_table(arrays, "cut_slopes", counts.sum(), states), np.cumsum(counts)
    require(
        counts.shape == (sets,)
        and (counts >= 0).all()
        and intercepts.shape == (len(slopes),)
        and np.isfinite(intercepts).all()
    )
    return tuple(map(Cuts, np.split(intercepts, ends)[:-1], np.split(slopes, ends)[:-1]))


def read_table(arrays: Arrays, name: str, rows: int | None = None, columns: int | None = None) -> Any:
    """Return a table of finite numbers, which must have `rows` and `columns` where those are given."""
    table = arrays[name]
    require(
        table.ndim == 2
        and rows in (None, len(table))
        and columns in (None, table.shape[1])
        and np.isfinite(table).all()
    )
    return table


def require(condition: object) -> None:
    if not condition:
        raise ValueError("the arrays do not fit together")
