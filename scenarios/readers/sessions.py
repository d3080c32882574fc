"""Find the dwell and the battery size in a table of charging sessions, and read them in minutes and kWh."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import WHOLE_FILE, InputError, bad_input
from scenarios.readers.tables.cells import DAY, is_numeral
from scenarios.readers.tables.sheet import Row, Sheet, cell_at, filled
from scenarios.readers.tables.table import Table, TableFile, plain
from scenarios.readers.tables.timeline import Timeline, timeline_of
from scenarios.sessions import BATTERY, DWELL

Chosen = Mapping[str, str | bool]
"""`drivers.sessions_columns`."""
COLUMNS_KEY = "drivers.sessions_columns"

_ROWS_ABOVE_THE_DATA = 100
_FACTORS = {"s": 1 / 60, "min": 1.0, "h": 60.0, "kWh": 1.0, "Wh": 1e-3}
CHOSEN_UNITS = {
    DWELL: {"dwell_minutes": "min", "dwell_hours": "h", "dwell_seconds": "s"},
    BATTERY: {"battery_kwh": "kWh", "battery_wh": "Wh"},
}
_UNITS = {
    DWELL: {
        **dict.fromkeys(("s", "sec", "secs", "seconds", "sekunden"), "s"),
        **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), "min"),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden"), "h"),
        **dict.fromkeys(("hhmm", "hmm"), "h:mm"),
        **dict.fromkeys(("hhmmss", "hmmss"), "h:mm:ss"),
        "mmss": "m:ss",
    },
    BATTERY: {"kwh": "kWh", "wh": "Wh"},
}
_FIRST_FIELD = {"h": "h", "h:mm": "h", "min": "min", "m:ss": "min"}
"""By a column's unit: that of the 1 in 1:30."""
_CLOCK = re.compile(r"(?:(\d{1,4}) days?,? )?(\d{1,6}):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d{1,9})?))?")

# These match a name without its unit, its spaces and its punctuation.
_OF = "(?:total|session|ev|vehicle|car)*"
_STAY = re.compile(
    rf"{_OF}(?:(?:dwell|stay|parking|parked|connected|connection|plugin|plugged|pluggedin|sojourn)(?:time|duration)?"
    "|duration|session(?:time|length)?|(?:length|duration)ofstay|(?:park|verweil)?dauer|standzeit)(?:in)?"
)
_CHARGING = re.compile(rf"{_OF}(?:charg(?:e|ing)(?:time|duration)|lade(?:dauer|zeit))(?:in)?")
_BATTERY = re.compile(
    rf"{_OF}(?:usable|nominal)?(?:(?:battery|batt|pack)(?:energy)?(?:capacity|cap|size)?|(?:energy)?capacity"
    "|(?:batterie|akku)?kapazität)(?:in)?"
)
_AROUND = "(?:utc|gmt|local|session|transaction|charge|charging|connection|plugin|plugout|date|time|stamp|at|on)*"
_ENDS = {
    "arrival": "arrival|arrived?|start(?:ed)?|begin|connect(?:ion|edat)?|plug(?:ged)?in|ankunft|beginn",
    "departure": "departure|depart(?:ed)?|end(?:ed)?|stop(?:ped)?|disconnect(?:ion|ed)?|plug(?:ged)?out|unplug(?:ged)?"
    "|abfahrt|ende",
}
_MOMENTS = {end: re.compile(f"{_AROUND}(?:{words}){_AROUND}(?:datum|zeit)?") for end, words in _ENDS.items()}
_SESSION_ID = re.compile("(?:charging)?(?:session|transaction)(?:id)?")
_NEAR = {DWELL: re.compile("dwell|durat|dauer|stay|arriv|depart"), BATTERY: re.compile("batter|capacity|akku")}
_LARGEST_KWH = 1000
"""Batteries with no unit whose median is above this are in Wh."""


@dataclass(frozen=True, eq=False)
class Values:
    """One trait of every row, in minutes or kWh. It is NaN where a row has none."""

    numbers: Floats
    origin: str


class SessionTable:
    """The table of a file that has the most columns of sessions. No row is judged here."""

    def __init__(self, source: TableFile, chosen: Chosen) -> None:
        self._chosen = chosen
        whole = self._find(source)
        self.table = whole.without_units()
        self.table.check_widths()
        above = [cells for _, cells in whole.rows[: len(whole.rows) - len(self.table.rows)]]
        self._labels = {name: name for name in whole.names if name}
        """By column: its name, followed by its unit if that stands in a row of its own."""
        for position, name in enumerate(whole.names):
            for unit in (plain(cell_at(cells, position)) for cells in above if name):
                known = any(_squashed(unit) in units for units in _UNITS.values())
                if known and not any(_split(self._labels[name], trait)[1] for trait in _UNITS):
                    self._labels[name] += f" {unit}"

    def read(self) -> dict[str, Values]:
        """Return the dwell, the battery size or both. Raises `InputError`."""
        if not self.table.rows:
            raise self.table.error(self.table.header_line, "no session follows the header", "Give a row for each.")
        found = {}
        for trait, read in ((DWELL, self._dwell), (BATTERY, self._battery)):
            if self._chosen.get(trait) is False:
                continue
            values, near = read(), [name for name in self._labels if _NEAR[trait].search(name)]
            if values and not np.isnan(values.numbers).all():
                found[trait] = values
            elif values:
                self.table.warn(None, f"no row has a value in {values.origin}, so drivers.{trait} holds")
            elif near:
                mend = f"name the column in {COLUMNS_KEY}, or set {trait} = false there"
                self.table.warn(self.table.header_line, f"'{near[0]}' is not read, so drivers.{trait} holds; {mend}")
        if not found:
            raise _no_columns(self.table)
        self._warn_of_repeats()
        return found

    def _find(self, source: TableFile) -> Table:
        named = {plain(name) for name in self._chosen.values() if isinstance(name, str)}

        def known(cells: list[str]) -> int:
            return sum(name in named or _is_known(name) for name in map(plain, cells))

        def header(sheet: Sheet) -> Row | None:
            """A title may be one of the names too, and is then the emptier row."""
            rows = (row for row in sheet.rows[:_ROWS_ABOVE_THE_DATA] if known(row[1]))
            return max(rows, key=lambda row: (known(row[1]), filled(row[1])), default=None)

        if not (tables := source.tables(header) or source.tables(_wordiest)):
            raise bad_input(source.path, WHOLE_FILE, "it is empty", "Give a header, and a row for each session.")
        most = max(known(each.names) for each in tables)
        best = [each for each in tables if known(each.names) == most]
        if most and len(best) > 1:
            cause = f"the sheets {', '.join(repr(each.sheet.title) for each in best)} all have columns of sessions"
            choice = source.setting(f'sheet = "{best[0].sheet.title}"')
            raise bad_input(source.path, WHOLE_FILE, cause, f"Choose one, as with {choice}.")
        return best[0]

    def _name(self, column: str) -> str:
        return self.table.names[self.table.position(column)]

    def _stated(self, trait: str) -> tuple[str, str] | None:
        """Return the column that the scenario names for a trait, and its unit."""
        named = ((self._chosen.get(key), unit) for key, unit in CHOSEN_UNITS[trait].items())
        return next(((self._name(name), unit) for name, unit in named if isinstance(name, str)), None)

    def _matching(self, trait: str, pattern: re.Pattern[str]) -> list[tuple[str, str]]:
        """Return each column of such a name with its unit, those that have one first."""
        parts = {name: _split(label, trait) for name, label in self._labels.items()}
        found = [(name, unit) for name, (stem, unit) in parts.items() if _is_like(pattern, stem, unit)]
        return sorted(found, key=lambda each: not each[1])

    def _first(self, columns: list[tuple[str, str]]) -> tuple[str, str]:
        if len(columns) > 1 and bool(columns[1][1]) == bool(columns[0][1]):
            message = f"'{columns[0][0]}' is read and '{columns[1][0]}' is not; choose in {COLUMNS_KEY}"
            self.table.warn(self.table.header_line, message)
        return columns[0]

    def _dwell(self) -> Values | None:
        """The time spent charging is the last resort, since a car may stay on after it."""
        stays = self._matching(DWELL, _STAY)
        timed = any(end in self._chosen for end in _ENDS)
        if column := self._stated(DWELL) or (self._first(stays) if stays and stays[0][1] and not timed else None):
            dwell = self._duration(*column)
            return self._checked(dwell) if np.isfinite(dwell.numbers).any() else self._between() or dwell
        if between := self._between():
            return between
        if timed:
            mend = f"Name both in {COLUMNS_KEY}, and write their times as 2024-03-14 06:15."
            raise self.table.error(self.table.header_line, "no times of arrival and of departure can be read", mend)
        ends = [name for end in _ENDS for name in self._columns_of(end)]
        others = [each for each in stays if each[0] not in ends] or self._matching(DWELL, _CHARGING)
        return self._duration(*self._first(others)) if others else None

    def _checked(self, dwell: Values) -> Values:
        """Where the table also has times, they show a wrong unit."""
        try:
            between = self._between()
        except InputError:
            return dwell
        if between and (both := (between.numbers > 0) & (dwell.numbers > 0)).any():
            stated, timed = (float(np.median(each.numbers[both])) for each in (dwell, between))
            if abs(stated - timed) > max(2, 0.25 * max(stated, timed)):
                medians = f"{stated:.4g} min by {dwell.origin}, but {timed:.4g} min from {between.origin}"
                self.table.warn(None, f"the median stay is {medians}; the first counts unless {COLUMNS_KEY} chooses")
        return dwell

    def _duration(self, name: str, unit: str) -> Values:
        cells = self.table.texts(name)
        clocks = [_CLOCK.fullmatch(cell) for cell in cells]
        if sum(map(bool, clocks)) <= sum(map(is_numeral, cells)):
            if unit not in _FACTORS and any(map(_has_digit, cells)):
                raise self._no_unit(name, next(row for row, cell in enumerate(cells) if _has_digit(cell)))
            return Values(self._numbers(name) * _FACTORS.get(unit, 1), f"'{name}'" + f" in {unit}" * bool(unit))
        minutes, spelling = np.full(len(cells), math.nan), "h:mm:ss"
        for row, clock in enumerate(clocks):
            if not clock:
                continue
            days, first, second, third = (float(each.replace(",", ".")) for each in clock.groups("0"))
            if clock[4] is None and unit not in _FIRST_FIELD:
                raise self._no_unit(name, row)
            factor = 60 if clock[4] else _FACTORS[_FIRST_FIELD[unit]]
            spelling = spelling if clock[4] else "h:mm" if factor == 60 else "m:ss"
            minutes[row] = 1440 * days + factor * (first + second / 60 + third / 3600)
        return Values(minutes, f"'{name}' as {spelling}")

    def _no_unit(self, name: str, row: int) -> InputError:
        cause = f"nothing says in which unit '{name}' is {self.table.texts(name)[row][:40]!r}"
        mend = f'Set {COLUMNS_KEY} = {{ dwell_hours = "{name}" }}, or the same with dwell_minutes or dwell_seconds.'
        return self.table.error(self.table.rows[row][0], cause, mend)

    def _numbers(self, name: str) -> Floats:
        """A word such as "unknown" is no value. A cell that has a digit must be a number."""
        rows = [row for row, cell in enumerate(self.table.texts(name)) if _has_digit(cell) and cell[0] != "#"]
        numbers = np.full(len(self.table.rows), math.nan)
        numbers[rows] = self.table.only([self.table.rows[row] for row in rows]).numbers(name)
        return numbers

    def _columns_of(self, end: str) -> list[str]:
        """Return the column of the arrival's or the departure's time, then that of its date if it has its own."""
        found = [name for name in self._labels if _MOMENTS[end].fullmatch(_squashed(name))]
        dates = [name for name in found if re.search("date|datum", name) and "time" not in name]
        times = [name for name in found if name not in dates]
        if isinstance(name := self._chosen.get(end), str):
            return [self._name(name), *(dates[:1] if self._name(name) in times else ())]
        return [*times[:1], *dates[:1]]

    def _between(self) -> Values | None:
        """Return the time from arrival to departure, or None if the table has no such times of day."""
        arrival, departure = map(self._columns_of, _ENDS)
        if not (arrival and departure and (line := self._timeline(arrival, departure))):
            return None
        seconds = np.array([math.nan if each.second is None else each.second for each in line.stamps], float)
        if not (np.any(seconds[::2] > 0) or np.any(seconds[1::2] > 0)) or np.isnan(np.diff(seconds)[::2]).all():
            return None
        origin = f"'{arrival[0]}' to '{departure[0]}'"
        if all(any(each.date for each in line.stamps[end::2]) for end in (0, 1)) and line.dated:
            stays = np.diff(line.elapsed)[::2]
            # In a wrong order of day and month, a stay over midnight would last a month or a year.
            if np.any(np.abs(stays) > 27 * DAY):
                line.require_one_order()
            return Values(stays / 60, origin)
        stays = np.diff(seconds)[::2]
        if len(late := np.flatnonzero(stays < 0)):
            message = f"a departure with no date that is before its arrival is taken as the next day's ({len(late):,}"
            self.table.warn(self.table.rows[late[0]][0], f"{message} of {len(stays):,} rows, from here on)")
        return Values(stays % DAY / 60, origin)

    def _timeline(self, arrival: list[str], departure: list[str]) -> Timeline | None:
        """Read each arrival and its departure as two rows of one table, so that both take one order of dates."""
        ends = [list(zip(*map(self.table.texts, names), strict=True)) for names in (arrival, departure)]
        rows = [(line, list(cells)) for line, *both in zip(self.table.lines, *ends, strict=True) for cells in both]
        # Its one warning is that times in UTC are taken as local, which does not change a stay.
        with warnings.catch_warnings(action="ignore"):
            return timeline_of(replace(self.table, names=["time", "date"], rows=rows))

    def _battery(self) -> Values | None:
        columns = self._matching(BATTERY, _BATTERY)
        if not (column := self._stated(BATTERY) or (self._first(columns) if columns else None)):
            return None
        (name, unit), numbers = column, self._numbers(column[0])
        if not unit and np.isfinite(numbers).any():
            unit = "Wh" if np.nanmedian(numbers) > _LARGEST_KWH else "kWh"
            mend = f'set {COLUMNS_KEY} = {{ battery_{unit.lower()} = "{name}" }} if that is right'
            self.table.warn(self.table.header_line, f"'{name}' has no unit, and is taken to be in {unit}; {mend}")
        return Values(numbers * _FACTORS.get(unit, 1), f"'{name}'" + f" in {unit}" * bool(unit))

    def _warn_of_repeats(self) -> None:
        """A meter's log has a row for each minute of a session, and would draw the long ones far too often."""
        for position, name in enumerate(self.table.names):
            if _SESSION_ID.fullmatch(_squashed(name)):
                ids = [text for _, cells in self.table.rows if (text := cell_at(cells, position))]
                if (repeats := len(ids) - len(set(ids))) > len(ids) / 10:
                    message = f"{repeats:,} of {len(ids):,} rows repeat an earlier '{name}', but each counts as one"
                    self.table.warn(None, f"{message}; give one row for each session")


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _split(name: str, trait: str) -> tuple[str, str]:
    """Return a squashed name without its unit, and the unit. One of a single letter must stand apart."""
    whole, units = _squashed(name), _UNITS[trait]
    fitting = [
        each for each in units if whole.endswith(each) and (len(each) > 1 or re.search(rf"[\W_]{each}\W*$", name))
    ]
    word = max(fitting, key=len, default="")
    return whole.removesuffix(word), units.get(word, "")


def _is_like(pattern: re.Pattern[str], stem: str, unit: str) -> bool:
    """Without a unit, "session" is a number, "parking" a place, "battery" a charge and "capacity" a power."""
    telling = unit or re.search("dwell|stay|time|dura|length|dauer|zeit|(?:batt|pack|akku).*(?:cap|kap|size)", stem)
    return bool(telling and pattern.fullmatch(stem))


def _is_known(name: str) -> bool:
    if len(name) > 80 or not any(map(str.isalpha, name)):
        return False
    patterns = ((DWELL, _STAY), (DWELL, _CHARGING), (BATTERY, _BATTERY))
    is_moment = any(pattern.fullmatch(_squashed(name)) for pattern in _MOMENTS.values())
    return is_moment or any(pattern.fullmatch(_split(name, trait)[0]) for trait, pattern in patterns)


def _wordiest(sheet: Sheet) -> Row | None:
    """Return the likeliest header where no name is known, so that a message can list the columns."""
    rows = sheet.rows[:_ROWS_ABOVE_THE_DATA]
    return max(rows, key=lambda row: sum(bool(cell) and not _has_digit(cell) for cell in row[1]), default=None)


def _no_columns(table: Table) -> InputError:
    names = [name[:40] for name in table.names if name]
    mend = (
        "Call the columns dwell_minutes and battery_kwh, or arrival and departure with times of day, or name them in "
        f"{COLUMNS_KEY}. The columns are {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
    )
    return table.error(table.header_line, "no column gives a dwell or a battery size", mend)
