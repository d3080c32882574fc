"""One column of a table as a profile, with a value for each period."""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.readers.tables.cells import is_numeral
from scenarios.readers.tables.rows import RunRows, gaps_setting, timed_rows, untimed_rows
from scenarios.readers.tables.sheet import cell_at
from scenarios.readers.tables.table import Table, TableFile
from scenarios.readers.tables.timeline import timeline_of
from scenarios.settings.general import Time


@dataclass(frozen=True)
class ProfileColumn:
    values: list[float]
    origin: str
    """Which rows gave them, and what was done to those."""


class ProfileReader:
    """Reads the profiles of one scenario. Those that share a table share the work of choosing its rows."""

    def __init__(self, time: Time) -> None:
        self._time = time
        self._rows: dict[Table, RunRows] = {}

    def read(self, source: TableFile, column: str, noise: float = 0) -> ProfileColumn:
        """`column` may be SHEET!NAME in a workbook. A value that is below 0 by at most `noise` counts as 0."""
        sheet, mark, name = column.partition("!")
        if mark and source.is_workbook and not source.has(column):
            source, column = source.on_sheet(sheet.strip("'")), name
        whole = source.table(column, check_widths=False)
        if whole not in self._rows:
            _require_columns(whole, column)
            table = whole.without_units()
            line = timeline_of(table)
            self._rows[whole] = timed_rows(line, self._time) if line else untimed_rows(table, self._time)
        rows = self._rows[whole]
        rows.table.check_widths()
        values, divisor = _values(rows, column, noise), _divisor(whole, column)
        means = _period_means(rows, values, self._time)
        return ProfileColumn((means / divisor).tolist(), self._origin(rows, values, divisor))

    def _origin(self, rows: RunRows, values: Floats, divisor: float) -> str:
        table, period = rows.table, self._time.period_seconds
        lines = sorted(table.lines) if rows.cycle else table.lines
        parts = [f"{table.sheet.place(lines[0])} to {lines[-1]}"]
        if rows.first:
            parts.append(f"from {rows.first}")
        if rows.cycle:
            parts.append(f"repeated every {rows.cycle / 3600:g} h")
        if rows.step != period:
            parts.append(f"rows of {rows.step / 60:g} min {'averaged' if rows.step < period else 'held'}")
        if np.isnan(values).any() or np.any(np.diff(rows.starts) > 1.5 * rows.step):
            parts.append("gaps filled")
        return ", ".join(parts + [f"divided by {divisor:g}"] * (divisor != 1))


def _require_columns(table: Table, column: str) -> None:
    beside = table.names[table.position(column) + 1 :]
    if len(beside) > 1 and all(map(is_numeral, beside)) and not is_numeral(column):
        position = table.position(column)
        if not any(is_numeral(cell_at(cells, position)) for _, cells in table.rows):
            cause = f"the values of '{column}' run along its row"
            raise table.error(table.header_line, cause, "Transpose the table, so that they stand below the name.")


def _values(rows: RunRows, column: str, noise: float) -> Floats:
    table = rows.table
    values = np.array(table.numbers(column, blank=math.nan))
    values[(values < 0) & (values >= -noise)] = 0
    in_percent = np.array([cell.endswith("%") for cell in table.texts(column)])
    for row in np.flatnonzero(in_percent.any() & ~in_percent & (values > 2))[:1].tolist():
        cause = f"{values[row]:g} is ambiguous, since other values of '{column}' are percentages"
        raise table.error(table.lines[row], cause, "Write % after every value, or after none.")
    unusable = np.isnan(values)
    if table.source.hints.gaps != "refuse":
        # A gap is filled from the value before it, and to interpolate from the one after it too.
        unusable[1 : None if table.source.hints.gaps == "hold" else -1] = False
    for row in np.flatnonzero(unusable | (values < 0))[:1].tolist():
        if values[row] < 0:
            raise table.error(table.lines[row], f"the value of '{column}' is negative", "Give 0 or more.")
        cause = f"the value of '{column}' is {table.texts(column)[row]!r}, which is not a number"
        fill = f", or set {gaps_setting(table)}" * (table.source.hints.gaps == "refuse" and row > 0)
        raise table.error(table.lines[row], cause, f"Give its value{fill}.")
    return values


def _divisor(whole: Table, column: str) -> float:
    for name, divisor in whole.source.hints.divide_by.items():
        if not whole.source.has(name):
            cause = f"divide_by names '{name}', but there is no such column"
            raise whole.error(whole.header_line, cause, suggest(name, filter(None, whole.names)))
        if whole.find(name) == whole.find(column):
            if divisor != "peak":
                return float(divisor)
            whole.check_widths()
            if (peak := max(whole.without_units().numbers(column, blank=0))) < 1e-9:
                raise whole.error(whole.header_line, f"'{column}' has no peak above 0", "Remove it from divide_by.")
            return peak
    return 1.0


def _period_means(rows: RunRows, values: Floats, time: Time) -> Floats:
    """A row holds until the next, so the energy of every period is kept."""
    period, known = time.period_seconds, ~np.isnan(values)
    edges = period * np.arange(time.periods + 1.0)
    starts, values = rows.starts[known], values[known]
    if rows.table.source.hints.gaps == "interpolate":
        step = max(rows.step, edges[-1] / 1e6)
        pauses = np.flatnonzero(np.diff(starts) > 1.5 * step)
        missing = [_steps_between(starts[row], starts[row + 1], step, edges[-1]) for row in pauses]
        filled = np.sort(np.concatenate([starts, *missing]))
        starts, values = filled, np.interp(filled, starts, values)
    cuts = np.union1d(edges, starts[(starts > 0) & (starts < edges[-1])])
    pieces = values[np.searchsorted(starts, cuts[:-1], side="right") - 1] * (np.diff(cuts) / period)
    means = np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    return np.asarray(np.clip(means, values.min(), values.max()))  # Rounding must not lift a share above 1.


def _steps_between(before: float, after: float, step: float, end: float) -> Floats:
    skipped = max(-before // step, 1)
    return np.arange(before + skipped * step, min(after - step / 2, end), step)
