"""Which rows of a table without times cover the run. They may be counted in hours, minutes or periods."""

import re
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.readers.run_rows import RunRows
from scenarios.readers.sheet import cell_at
from scenarios.readers.table import Table
from scenarios.readers.time_columns import HOUR_NAME, MINUTE_NAME, TIME_NAME, number_in
from scenarios.readers.timestamps import DAY
from scenarios.settings import Time

_COUNTER_NAMES = (HOUR_NAME, MINUTE_NAME, TIME_NAME, re.compile("period|interval|step|t"))


def untimed_rows(table: Table, time: Time) -> RunRows:
    """A row lasts `row_minutes`, or the step of a column of hours or minutes, or a period."""
    source, period = table.source, round(time.period_minutes * 60)
    if source.hints.date and table.rows:
        raise table.error(
            None, "a date is chosen, but no dates with times are found", "Write them as 2020-01-31 06:15."
        )
    counters = {} if source.hints.row_minutes else _counters(table)
    seconds = _even_seconds(counters)
    stated = round(source.hints.row_minutes * 60) if source.hints.row_minutes else _step(seconds)
    step = stated or period
    needed = -(-period * time.periods // step)
    length = f"set {source.setting('row_minutes')}"
    if len(table.rows) < needed:
        cause = f"it has {len(table.rows)} values for {time.periods} periods" + f", which need {needed}" * (
            step != period
        )
        mend = f"Add rows or lower time.periods. If a row does not last {step / 60:g} min, {length}."
        raise table.error(table.rows[0][0] if table.rows else table.header_line, cause, mend)
    if seconds is not None:
        return _from_the_start(table, time, seconds, step, needed)
    _warn_of_uneven(table, time, counters)
    if len(table.rows) > needed:
        if error := _empty_row(table, needed):
            raise error
        if not stated:
            message = f"of {len(table.rows)} rows with no times of day, the first {needed} are used"
            table.warn(None, f"{message}; if a row does not last {step / 60:g} min, {length}")
    return RunRows(table.only(table.rows[:needed]), step * np.arange(needed, dtype=float), step)


def _from_the_start(table: Table, time: Time, seconds: Floats, step: int, needed: int) -> RunRows:
    """Hours that fill a day are times of day. Fewer may as well count from the start of the run."""
    starts, start = step * np.arange(len(seconds), dtype=float), time.start_minute * 60
    if start and abs(seconds[0] - start) >= 1 and start < seconds[0] + starts[-1]:
        # Hours that are counted from 1 end their rows.
        whole_day = seconds[0] < step + 1 and starts[-1] + step >= DAY
        if whole_day and starts[-1] + step >= start + time.periods * time.period_minutes * 60:
            first, end = start // step, -(-(start + round(time.periods * time.period_minutes * 60)) // step)
            return RunRows(table.only(table.rows[first:end]), starts[first:end] - start, step, time.start)
        table.warn(None, f"its first row is taken as {time.start}; write times as {time.start} to choose rows")
    return RunRows(table.only(table.rows[:needed]), starts[:needed], step)


def _empty_row(table: Table, needed: int) -> InputError | None:
    """With rows to spare and no times, an empty row may be a missing value, which would move the rest up."""
    filled = {line + more for line, cells in table.sheet.rows for more in range("".join(cells).count("\n") + 1)}
    lines = table.lines[:needed]
    empty = [line for line in range(lines[0], lines[-1]) if line not in filled]
    if not empty or (needed > 2 and empty == [line + 1 for line in lines[:-1]]):
        return None
    return table.error(empty[0], "the row is empty, which is not a number", "Give its value, or remove it.")


def _counters(table: Table) -> dict[str, list[float]]:
    columns = {
        name: [number_in(cell_at(cells, at)) for _, cells in table.rows]
        for at, name in enumerate(table.names)
        if any(kind.fullmatch(name) for kind in _COUNTER_NAMES)
    }
    return {name: [each or 0 for each in values] for name, values in columns.items() if None not in values}


def _even_seconds(counters: dict[str, list[float]]) -> Floats | None:
    """Return the seconds of each row, if hours or minutes rise evenly."""
    units = {name: unit for name in counters if (unit := _unit_seconds(name))}
    if not units or len(set(units.values())) < len(units):
        return None
    seconds: Floats = np.sum([np.array(counters[name]) * unit for name, unit in units.items()], axis=0)
    steps = np.diff(seconds) % DAY
    even = len(steps) and np.ptp(steps) <= 0.1 * steps.min() and steps.min() >= 1
    return seconds if even and np.median(np.diff(seconds)) > 0 else None


def _step(seconds: Floats | None) -> int | None:
    """Hours with few decimals miss their minutes."""
    if seconds is None:
        return None
    step = float(np.mean(np.diff(seconds) % DAY))
    return round(step / 60) * 60 if step > 50 else round(step)


def _warn_of_uneven(table: Table, time: Time, counters: dict[str, list[float]]) -> None:
    for name, values in counters.items():
        rises = np.array([after - before for before, after in pairwise(values)])
        usual = [time.period_minutes * scale for scale in (60, 1, 1 / 60, 1 / 1440)] + [1] * (not _unit_seconds(name))
        even = np.isclose(rises[rises > 0, None], usual, rtol=0.05).any(axis=1).all()
        if not even or (rises < 0).sum() > (rises > 0).sum():
            message = f"'{name}' does not rise by a period from row to row, but each row is taken as one"
            table.warn(None, f"{message}; write times as 06:15, or set {table.source.setting('row_minutes')}")


def _unit_seconds(name: str) -> int | None:
    if HOUR_NAME.fullmatch(name) or re.fullmatch(r"time[ _(\[]+(?:h|hours?)[)\]]?", name):
        return 3600
    if MINUTE_NAME.fullmatch(name) or re.fullmatch(r"time[ _(\[]+min(?:utes)?[)\]]?", name):
        return 60
    return 1 if re.fullmatch(r"time[ _(\[]+(?:s|sec|seconds)[)\]]?", name) else None
