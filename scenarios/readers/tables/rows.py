"""Which rows of a table cover the run, and for how long each holds: by their times, or by counting."""

import datetime
import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scenarios import limits
from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.readers.tables.cells import DAY, spelt
from scenarios.readers.tables.sheet import cell_at
from scenarios.readers.tables.table import Table
from scenarios.readers.tables.timeline import HOUR_NAME, MINUTE_NAME, TIME_NAME, Timeline, commonest_step, number_in
from scenarios.settings.general import Time

_JITTER = 1.05
"""A logger's row may come this much later than its step without leaving a gap."""
_AT_END = 'stamps = "end"'
_REPEAT = "repeat = true"
_COUNTER_NAMES = (HOUR_NAME, MINUTE_NAME, TIME_NAME, re.compile("period|interval|step|t"))


@dataclass(frozen=True, eq=False)
class RunRows:
    """The rows of a table that cover the run."""

    table: Table
    """With those rows alone, in order of time. A row that is repeated is there each time."""
    starts: Floats
    """Seconds from the start of the run."""
    step: float
    first: str = ""
    """The time in the table at which the run starts."""
    cycle: float | None = None
    """The seconds after which the table starts again, if it does so within the run."""


def timed_rows(line: Timeline, time: Time) -> RunRows:
    """Choose the rows by their times: from `date` and `time.start` where those are stated, and else from the top."""
    hints, period = line.table.source.hints, time.period_seconds
    if hints.date:
        line.require_one_order()
    if not (hints.date or hints.row_minutes) and (exact := _one_row_each(line, time, period)):
        return exact
    line.require_times()
    dates_known = line.dated and line.in_doubt is None
    line = line.taking(np.argsort(line.elapsed, kind="stable"))
    step = hints.row_minutes * 60 if hints.row_minutes else _usual_step(line, period)
    begin = _begin(line, time, step)
    first = int(np.argmax(np.append(line.clock, np.inf) >= begin))
    first -= first == len(line.clock) or line.clock[first] > begin
    starts = line.elapsed - line.elapsed[first] - (begin - line.clock[first])
    end = period * time.periods
    count, cycle = _one_pass(line, step)
    if repeated := hints.repeat and starts[0] + cycle < end - 1:
        passes, rows = _passes(line.table, starts[:count], cycle, end)
        line, starts = line.taking(rows), starts[rows] + passes * cycle
        _warn_of_drift(line.table, cycle, timed=True)
    last = int(np.searchsorted(starts, end))
    _check_steps(line, starts, range(first, last), step, end)
    rows = np.arange(first, min(last + (hints.gaps == "interpolate"), len(starts)))
    top = spelt(begin, dated=dates_known)
    return RunRows(line.taking(rows).table, starts[rows], step, top, cycle if repeated else None)


def gaps_setting(table: Table) -> str:
    return table.source.setting('gaps = "interpolate" or "hold"')


def untimed_rows(table: Table, time: Time) -> RunRows:
    """Choose the rows by counting. Each lasts `row_minutes`, the step of a column of hours or minutes, or a period."""
    source, period = table.source, time.period_seconds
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
    if source.hints.repeat and table.rows and (again := _untimed_again(table, time, seconds, step)):
        _warn_of_uneven(table, time, counters if seconds is None else {})
        return again
    if len(table.rows) < needed:
        need = f", which need {needed}" if step != period else ""
        cause = f"it has {len(table.rows)} values for {time.periods} periods{need}"
        mend = f"{_too_short(table)} If a row does not last {step / 60:g} min, {length}."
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


def _too_short(table: Table) -> str:
    again = f", or start the table again with {table.source.setting(_REPEAT)}" * bool(table.rows)
    return f"Add rows, or lower time.periods{again}."


def _one_pass(line: Timeline, step: float) -> tuple[int, float]:
    """Return how many rows there are before a table starts again, and how long they last."""
    count, span = len(line.clock), float(line.elapsed[-1] - line.elapsed[0])
    rest_of_day = float(line.clock[0] - line.clock[-1]) % DAY
    if span and step < DAY and not rest_of_day:
        return count - 1, span  # A closing row, such as one at 24:00, gives way to the first.
    fills_gaps = line.table.source.hints.gaps != "refuse"
    return count, span + (rest_of_day if fills_gaps and rest_of_day else step)


def _passes(table: Table, starts: Floats, cycle: float, end: float) -> tuple[Ints, Ints]:
    """Return the pass and the row of each row of a repeated table, up to the first that starts at or past `end`."""
    whole, rest = divmod(end - starts[0], cycle)
    count = int(whole) * len(starts) + int(np.searchsorted(starts - starts[0], rest)) + 1
    if not limits.TABLE_ROWS.allows(count):
        cause = limits.TABLE_ROWS.cause(count, "as it is repeated, the table")
        raise table.error(None, cause, "Give longer rows, or lower time.periods.")
    return np.divmod(np.arange(count), len(starts))


def _untimed_again(table: Table, time: Time, seconds: Floats | None, step: int) -> RunRows | None:
    """Return the rows of a table without times of day as it repeats, or None if it lasts until the end of the run."""
    count, end = len(table.rows), time.period_seconds * time.periods
    count -= seconds is not None and step < DAY and (count - 1) * step % DAY == 0
    cycle = count * step
    start = time.start_minute * 60 if seconds is not None and _fill_a_day(seconds, step) else 0
    if start + end <= cycle:
        return None
    if cycle % DAY and seconds is None and (error := _empty_row(table, count)):
        raise error
    _warn_of_drift(table, cycle, timed=False)
    _, rows = _passes(table, step * np.arange(count, dtype=float), cycle, start + end)
    longer = table.only([table.rows[row] for row in rows[:-1]])
    if seconds is None:
        return RunRows(longer, step * np.arange(len(longer.rows), dtype=float), step, cycle=cycle)
    return replace(_from_the_start(longer, time, seconds, step, len(longer.rows)), cycle=cycle)


def _warn_of_drift(table: Table, cycle: float, *, timed: bool) -> None:
    """Rows without times may be meant to come several times a day, but only if their length is known."""
    meant = not timed and DAY % cycle == 0 and table.source.hints.row_minutes
    if cycle % DAY and not meant and len(set(table.lines)) > 1:
        message = f"it starts again every {cycle / 3600:g} h, so its rows move to other times of day"
        other = gaps_setting(table) if timed else table.source.setting("row_minutes")
        table.warn(None, f"{message}; give rows for whole days, or set {other}")


def _usual_step(line: Timeline, period: int) -> float:
    """Meters and forecasts keep a step that fills a day. Any other is more likely a mistyped time."""
    step = commonest_step(line.elapsed) or period
    if DAY % step and step != period and line.table.source.hints.gaps != "hold":
        row = int(np.argmax(np.diff(line.elapsed) == step)) + 1
        cause = f"the row comes {step / 60:g} min after the one before, and such steps do not fill a day"
        length = line.table.source.setting("row_minutes")
        raise line.error(row, cause, f"Check its date and time, or say how long a row lasts with {length}.")
    return step


def _one_row_each(line: Timeline, time: Time, period: int) -> RunRows | None:
    """Where the rows of the run are a period apart as they stand, the rest of the table does not matter."""
    stated = "start" in time.model_fields_set
    at_start = np.flatnonzero(line.clock % DAY == time.start_minute * 60) if stated else [0]
    if not len(at_start) or time.periods == 1:
        return None
    rows = np.arange(at_start[0], min(at_start[0] + time.periods, len(line.clock)))
    steps = np.diff(line.elapsed[rows[0] : rows[-1] + 2])
    if period == DAY and not line.dated:
        steps[steps == 0] = DAY
    if len(rows) < time.periods or np.any(steps[: time.periods - 1] != period) or 0 < steps[-1] < period:
        return None
    _warn_of_the_start(line, time, period)
    # Without dates, one closing row at 24:00 is no repeat.
    times = line.elapsed if line.dated else line.elapsed % DAY
    if len(again := np.flatnonzero(np.isin(times[rows[-1] + 1 :], times[rows]))) > (not line.dated):
        line.table.warn(
            line.table.rows[rows[-1] + 1 + again[0]][0], "times of the run come again; the first rows count"
        )
    first = spelt(line.clock[rows[0]], dated=line.dated and line.in_doubt is None)
    return RunRows(line.taking(rows).table, period * np.arange(time.periods, dtype=float), period, first)


def _warn_of_the_start(line: Timeline, time: Time, step: float) -> None:
    hints, late = line.table.source.hints, float(line.clock[0] - time.start_minute * 60) % DAY
    ends = f"if its times end their rows, set {line.table.source.setting(_AT_END)}"
    top, begins = line.table.rows[0][0], f"the table begins at {spelt(np.nan_to_num(line.clock[0]), dated=False)}"
    if late and "start" not in time.model_fields_set:
        line.table.warn(
            top, f"{begins}, which is taken as {time.start}; set time.start" + f" or, {ends}" * (step == late)
        )
    elif late == step and not hints.stamps and not (hints.repeat and line.clock[0] % DAY == 0):
        line.table.warn(top, f"{begins}, so its first day is passed over; {ends}")


def _begin(line: Timeline, time: Time, step: float) -> float:
    """Return the table's clock at the start of the run."""
    source, top, start = line.table.source, float(line.clock[0]), time.start_minute * 60
    if source.hints.date and not line.dated:
        raise line.error(0, "a date is chosen, but the table has no dates", f"Remove {source.setting('date')}.")
    if source.hints.date:
        begin = float(datetime.date.fromisoformat(source.hints.date).toordinal() * DAY + start)
    else:
        begin = top + (start - top) % DAY if "start" in time.model_fields_set else top
    if not top <= begin < line.clock.max() + (DAY if source.hints.gaps == "hold" and not line.dated else step):
        span = " to ".join(spelt(each, dated=line.dated) for each in (top, line.clock.max()))
        mend = f"The rows run from {span}. Add rows, or change {'date or ' * bool(source.hints.date)}time.start."
        if (top - start) % DAY == step:
            mend += f" If the times end their rows, set {source.setting(_AT_END)}."
        raise line.error(0, f"no row is at {spelt(begin, dated=bool(source.hints.date))}, the start", mend)
    if not source.hints.date:
        _warn_of_the_start(line, time, step)
    return begin


def _check_steps(line: Timeline, starts: Floats, rows: range, step: float, end: float) -> None:
    source = line.table.source
    for row in rows:
        pause = starts[row + 1] - starts[row] if row + 1 < len(starts) else None
        if pause == 0:
            cause = f"the row is at the same time as {line.table.sheet.place(line.table.rows[row][0])}"
            raise line.error(row + 1, cause, _clock_change(line, row) or "Give one row for each time.")
        if starts[row] + step * _JITTER >= end and starts[row] + step >= end - 1:
            continue
        if pause is None and source.hints.gaps != "hold":
            cause = f"the rows end after {(starts[row] + step) / 60:g} min of a run of {end / 60:g} min"
            raise line.error(row, cause, _too_short(line.table))
        if pause is not None and pause > step * _JITTER and source.hints.gaps == "refuse":
            cause = f"the row comes {pause / 60:g} min after the one before, but most rows last {step / 60:g} min"
            change = _clock_change(line, row) if pause == step + 3600 else ""
            fill = f"the missing rows, or set {gaps_setting(line.table)}."
            raise line.error(row + 1, cause, f"{change} Otherwise add {fill}" if change else f"Add {fill}")


def _clock_change(line: Timeline, row: int) -> str:
    if line.zoned or 4 * 3600 < line.clock[row] % DAY < 22 * 3600:
        return ""
    if not line.dated:
        return "If the clocks change here for daylight saving, give the rows their dates and the file a time_zone."
    zone = line.table.source.setting('time_zone, such as "Europe/Berlin",')
    return f"If the clocks change here for daylight saving, set {zone}."


def _from_the_start(table: Table, time: Time, seconds: Floats, step: int, needed: int) -> RunRows:
    """Hours that fill a day are times of day. Fewer may as well count from the start of the run."""
    starts, start = step * np.arange(len(table.rows), dtype=float), time.start_minute * 60
    if start and abs(seconds[0] - start) >= 1 and start < seconds[0] + starts[-1]:
        if _fill_a_day(seconds, step) and starts[-1] + step >= start + time.periods * time.period_minutes * 60:
            first, end = start // step, -(-(start + round(time.periods * time.period_minutes * 60)) // step)
            return RunRows(table.only(table.rows[first:end]), starts[first:end] - start, step, time.start)
        table.warn(None, f"its first row is taken as {time.start}; write times as {time.start} to choose rows")
    return RunRows(table.only(table.rows[:needed]), starts[:needed], step)


def _fill_a_day(seconds: Floats, step: int) -> bool:
    """Whether counted hours or minutes are times of day. Those that are counted from 1 end their rows."""
    return bool(seconds[0] < step + 1 and len(seconds) * step >= DAY)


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
    """Return the mean step, rounded to minutes where it is long, since hours with few decimals are not exact."""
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
