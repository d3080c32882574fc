"""Which rows of a table with times cover the run, and for how long each one holds."""

import datetime
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.readers.table import Table
from scenarios.readers.timeline import Timeline, commonest_step
from scenarios.readers.timestamps import DAY, spelt
from scenarios.settings import Time

_JITTER = 1.05
"""A logger's row may come this much later than its step without leaving a gap."""
_AT_END = 'stamps = "end"'


@dataclass(frozen=True, eq=False)
class RunRows:
    table: Table
    """With those rows alone, in order of time."""
    starts: Floats
    """Seconds from the start of the run."""
    step: float
    first: str = ""
    """The time in the table at which the run starts."""


def timed_rows(line: Timeline, time: Time) -> RunRows:
    """Choose from `date` and `time.start` where they are stated, else from the top."""
    hints, period = line.table.source.hints, round(time.period_minutes * 60)
    if hints.date:
        line.require_one_order()
    if not (hints.date or hints.row_minutes) and (exact := _one_row_each(line, time, period)):
        return exact
    line.require_times()
    dates_known = line.dated and line.in_doubt is None
    line = line.taking(np.argsort(line.elapsed, kind="stable"))
    step = hints.row_minutes * 60 if hints.row_minutes else _usual_step(line, period)
    begin = _begin(line, time, step)
    first = max(int(np.argmax(np.append(line.clock, np.inf) >= begin)), 0)
    first -= first == len(line.clock) or line.clock[first] > begin
    starts = line.elapsed - line.elapsed[first] - (begin - line.clock[first])
    last = int(np.searchsorted(starts, period * time.periods))
    _check_steps(line, starts, range(first, last), step, period * time.periods)
    rows = np.arange(first, min(last + (hints.gaps == "interpolate"), len(starts)))
    return RunRows(line.taking(rows).table, starts[rows], step, spelt(begin, dated=dates_known))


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
    late = float(line.clock[0] - time.start_minute * 60) % DAY
    ends = f"if its times end their rows, set {line.table.source.setting(_AT_END)}"
    top, begins = line.table.rows[0][0], f"the table begins at {spelt(np.nan_to_num(line.clock[0]), dated=False)}"
    if late and "start" not in time.model_fields_set:
        line.table.warn(
            top, f"{begins}, which is taken as {time.start}; set time.start" + f" or, {ends}" * (step == late)
        )
    elif late == step and not line.table.source.hints.stamps:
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
            raise line.error(row, cause, "Add rows, or lower time.periods.")
        if pause is not None and pause > step * _JITTER and source.hints.gaps == "refuse":
            cause = f"the row comes {pause / 60:g} min after the one before, but most rows last {step / 60:g} min"
            change = _clock_change(line, row) if pause == step + 3600 else ""
            fill = f"the missing rows, or set {gaps_setting(line.table)}."
            raise line.error(row + 1, cause, f"{change} Otherwise add {fill}" if change else f"Add {fill}")


def gaps_setting(table: Table) -> str:
    return table.source.setting('gaps = "interpolate" or "hold"')


def _clock_change(line: Timeline, row: int) -> str:
    if line.zoned or 4 * 3600 < line.clock[row] % DAY < 22 * 3600:
        return ""
    if not line.dated:
        return "If the clocks change here for daylight saving, give the rows their dates and the file a time_zone."
    zone = line.table.source.setting('time_zone, such as "Europe/Berlin",')
    return f"If the clocks change here for daylight saving, set {zone}."
