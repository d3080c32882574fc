"""Choose the usable rows of `drivers.sessions`, put their means in `[drivers]`, and warn of a table that misleads."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Bools, Floats, frozen
from scenarios.errors import suggest, warn
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader
from scenarios.readers.sessions import CHOSEN_UNITS, COLUMNS_KEY, SessionTable, Values
from scenarios.readers.tables.table import Table
from scenarios.sessions import BATTERY, DWELL, Sessions
from scenarios.settings.general import SESSIONS_OPTIONS, Drivers

_SESSIONS: Key = ("drivers", "sessions")
_WORDS = {DWELL: ("dwell", "min"), BATTERY: ("battery size", "kWh")}
_ENDS = ("arrival", "departure")
_FEW_ROWS = 30
_SHORT_MINUTES, _LONG_MINUTES, _SMALL_KWH = 15, 240, 20
_MOST_LONG = 0.1


def read_sessions(loader: Loader) -> Sessions | None:
    """Return the sessions, if the scenario has any. The keys that they replace then hold the table's own figures."""
    drivers, name = loader.settings.drivers, loader.settings.drivers.sessions
    if not loader.sound(*(("drivers", key) for key in ("sessions", *SESSIONS_OPTIONS))):
        return None
    if problems := list(_problems(drivers)):
        for key, cause, mend in problems:
            loader.note(key, cause, mend)
        return None
    if not (name and loader.sound(("files", name))):
        return None
    source = SessionTable(loader.table(_SESSIONS, name), drivers.sessions_columns)
    sessions = _usable(source.table, source.read(), drivers)
    for doubt in _doubts(sessions):
        source.table.warn(None, doubt)
    path = loader.document.file.path
    if stated := [f"drivers.{key}" for key in sessions.replaced_keys if key in drivers.model_fields_set]:
        warn(f"{path}: drivers.sessions overrides {' and '.join(stated)}")
    if not loader.settings.stations:
        warn(f"{path}: there is no station, so drivers.sessions has no effect")
    figures = {trait: float(values.mean()) for trait, values in sessions.traits.items()}
    if DWELL in figures:
        figures["dwell_spread"] = round(float(sessions.traits[DWELL].std()) / figures[DWELL], 9)
    loader.amend("drivers", **figures)
    return sessions


def _problems(drivers: Drivers) -> Iterator[tuple[Key, str, str]]:
    if not drivers.sessions:
        for key in drivers.model_dump(include=set(SESSIONS_OPTIONS), exclude_defaults=True):
            yield ("drivers", key), "there is no table of sessions", "Name its file in drivers.sessions."
        return
    chosen, table = drivers.sessions_columns, ("drivers", "sessions_columns")
    known = [*CHOSEN_UNITS[DWELL], *_ENDS, *CHOSEN_UNITS[BATTERY]]
    for key, column in chosen.items():
        if key not in known:
            yield (*table, key), f"'{key}' is nothing that a column can give", suggest(key, known)
        elif column is False and key not in _WORDS:
            yield (*table, key), "this cannot be false", f"Set {DWELL} or {BATTERY} to false."
    for trait, units in CHOSEN_UNITS.items():
        ways = [key for key in units if key in chosen] + [end for end in _ENDS if trait == DWELL and end in chosen][:1]
        if len(ways) > 1:
            yield (*table, ways[1]), f"{ways[0]} already settles the {_WORDS[trait][0]}", "Keep one of them."
    if all(chosen.get(trait) is False for trait in _WORDS):
        yield table, "nothing is left to read from the table", "Remove drivers.sessions, or one false."


def _usable(table: Table, columns: dict[str, Values], drivers: Drivers) -> Sessions:
    """A row counts whole or not at all. Each that is left out is counted once, under the first reason."""
    # Rounded, so that another unit leaves the fingerprint alone.
    numbers = {trait: np.round(values.numbers, 6) for trait, values in columns.items()}
    kept, told = np.ones(len(table.rows), bool), []
    for trait, values in numbers.items():
        (what, unit), key = _WORDS[trait], f"sessions_{trait}"
        low, high = limits = getattr(drivers, key)
        outside = (values > 0) & ((values < low) | (values > high))
        span = f"outside drivers.{key}, {low:g} to {high:g} {unit}"
        if limits == Drivers.model_fields[key].default and outside.sum() > (values > 0).sum() / 2:
            median = f"{np.median(values[values > 0]):,.6g} {unit}"
            cause = f"read from {columns[trait].origin}, the median {what} is {median} and most rows are {span}"
            raise table.error(None, cause, f"Give the true unit in {COLUMNS_KEY}, or widen that range.")
        reasons: dict[str, Bools] = {
            f"no {what} that can be read": np.isnan(values),
            f"a {what} of 0 or less": values <= 0,
            f"a {what} {span}": outside,
        }
        for reason, unfit in reasons.items():
            if len(rows := np.flatnonzero(unfit & kept)):
                told.append((table.rows[rows[0]][0], len(rows), reason))
            kept &= ~unfit
    if not kept.any():
        cause = "no row is usable: " + "; ".join(f"{count:,} with {reason}" for _, count, reason in told)
        raise table.error(None, cause, f"Mend the rows, or choose other columns in {COLUMNS_KEY}.")
    for line, count, reason in told:
        left_out = f"{count:,} of {len(kept):,} rows {'is' if count == 1 else 'are'} left out"
        table.warn(line, f"{left_out}{', from here on,' * (count > 1)} for {reason}")
    order = np.lexsort([values[kept] for values in reversed(numbers.values())])
    traits = {trait: frozen(values[kept][order]) for trait, values in numbers.items()}
    return Sessions(traits, {trait: each.origin for trait, each in columns.items()}, int((~kept).sum()))


def _doubts(sessions: Sessions) -> Iterator[str]:
    """Yield each sign that the rows, though possible, are not those of many cars at a fast charger."""
    if sessions.count < _FEW_ROWS:
        rows = "one session" if sessions.count == 1 else f"only {sessions.count} sessions"
        yield f"every driver is drawn from {rows}, which says little about drivers; give at least {_FEW_ROWS}"
    for trait, values in sessions.traits.items():
        what, unit = _WORDS[trait]
        if sessions.count > 1 and not np.ptp(values):
            yield f"every session has a {what} of {values[0]:g} {unit}; see that {sessions.origins[trait]} is measured"
    if DWELL in sessions.traits:
        yield from _dwell_doubts(sessions.traits[DWELL], sessions.origins[DWELL])
    if BATTERY in sessions.traits and (median := np.median(sessions.traits[BATTERY])) < _SMALL_KWH:
        mend = f"see that {sessions.origins[BATTERY]} is not the energy that was charged"
        yield f"the median battery holds only {median:.3g} kWh, which leaves little to give; {mend}"


def _dwell_doubts(minutes: Floats, origin: str) -> Iterator[str]:
    if (median := np.median(minutes)) < _SHORT_MINUTES:
        yield f"the median dwell is only {median:.3g} min by {origin}; if those are hours, say so in {COLUMNS_KEY}"
    if (long := np.mean(minutes > _LONG_MINUTES)) > _MOST_LONG:
        yield (
            f"{long:.0%} of the sessions last over {_LONG_MINUTES // 60} h by {origin}, as at home or at work, but the "
            "twin's drivers break a trip to stay, so V2G is misjudged; check the unit, or narrow "
            "drivers.sessions_dwell_minutes"
        )
