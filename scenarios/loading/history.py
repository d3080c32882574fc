"""Find the columns of each site and of the trips in the files of `uncertainty.history`, and turn them into errors."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios import limits
from scenarios.arrays import Floats, frozen
from scenarios.errors import InputError, suggest, warn
from scenarios.history import History
from scenarios.loading.document import Document, Key
from scenarios.loading.loader import Loader
from scenarios.readers.tables.cells import DAY
from scenarios.readers.tables.series import Series, series_tables
from scenarios.readers.tables.table import TableFile, plain
from scenarios.readers.text import LARGEST
from scenarios.scenario_file import Settings
from scenarios.settings.general import TRAFFIC_SERIES

_HISTORY: Key = ("uncertainty", "history")
_UNIT = r"(?:[ _(\[]+(\w+|%)[)\]]?)?"
_FEWEST_ERRORS = 10
_WILDEST_ERROR = 3.0
_PEAK_QUANTILE = 0.99
"""Not the maximum, which one mistyped value would set."""

_Pair = tuple[Series, Series]
"""A forecast and its actual."""


def read_histories(loader: Loader) -> tuple[History | None, History | None]:
    """Return the history of the renewables and that of the traffic. Either may be absent from the files."""
    document, settings, names = loader.document, loader.settings, loader.settings.uncertainty.history
    members = [("renewables", site, "name") for site in range(len(settings.renewables) or 1)]
    if not (names and loader.can_read_rows(("uncertainty",), names) and loader.sound(*members, ("roads", "network"))):
        return None, None
    files = [loader.table(_HISTORY, name) for name in names]
    sources = _Sources(document, settings, files)
    *kinds, both = TRAFFIC_SERIES
    sites = [site.name for site in settings.renewables]
    trips = [kind if sources.mentions(kind) or not sources.mentions(both) else both for kind in kinds]
    histories = sources.group(sites, "renewable_std"), sources.group(trips if settings.roads else [], "demand_std")
    if not any(histories):
        raise sources.no_columns(sites[0] if sites else both)
    if date := settings.uncertainty.history_date:
        for history in filter(None, histories):
            day = (datetime.date.fromisoformat(date) - history.first_date).days
            if not 0 <= day < len(history.errors) or np.isnan(history.errors[day]).all():
                cause = f"the history of {', '.join(dict.fromkeys(history.names))} has no errors on {date}"
                mend = f"Choose another day from {history.first_date} to {history.date(len(history.errors) - 1)}."
                raise document.error(("uncertainty", "history_date"), cause, mend)
    return histories


class _Sources:
    """The tables of all the files of a history, in which each series is looked for."""

    def __init__(self, document: Document, settings: Settings, files: Sequence[TableFile]) -> None:
        self._document, self._time, self._keys = document, settings.time, settings.uncertainty
        self._tables = [table for file in dict.fromkeys(files) for table in series_tables(file, self._is_wanted)]
        self._names = [name for each in self._tables for name in each.table.names if name]
        self._certain = {site.name for site in settings.renewables if site.from_network}
        self._read: dict[str, Series] = {}
        zoned = [each for each in self._tables if each.offsets]
        if other := next((each for each in zoned if not each.offsets & zoned[0].offsets), None):
            cause = f"{zoned[0].table.path} and {other.table.path} give their times in different zones"
            raise document.error(_HISTORY, cause, "Set the same time_zone for each under [files].")

    def _is_wanted(self, name: str) -> bool:
        sources = [source for source in self._keys.history_columns.values() if isinstance(source, dict)]
        named = [column for source in sources for column in source.values() if isinstance(column, str)]
        return name in map(plain, named) or bool(re.search(rf"[ _-](?:forecast|actual){_UNIT}$", name))

    def mentions(self, name: str) -> bool:
        return name in self._keys.history_columns or any(self._matches(name, role) for role in ("forecast", "actual"))

    def no_columns(self, name: str) -> InputError:
        stem = self._keys.history_columns.get(name) or name
        mend = (
            f"Name its columns so, or set uncertainty.history_columns.{name} to the name that they use, or to false "
            f"for no error. The columns are {', '.join(self._names[:12])}{', ...' if len(self._names) > 12 else ''}."
        )
        cause = f"the history needs the two columns '{stem}_forecast' and '{stem}_actual'"
        return self._document.error(self._key(name), cause, mend)

    def group(self, names: list[str], std_key: str) -> History | None:
        """A group has a history for all its members or for none, so that a misspelt column cannot pass as certainty."""
        sources = [name not in self._certain and self._keys.history_columns.get(name, name) for name in names]
        if not any(source and self.mentions(name) for name, source in zip(names, sources, strict=True)):
            return None
        if getattr(self._keys, std_key):
            cause = f"the history gives the errors of {', '.join(dict.fromkeys(names))} too"
            raise self._document.error(("uncertainty", std_key), cause, "Remove this key, or set it to 0.")
        pairs = {series: self._pair(names[series], source) for series, source in enumerate(sources) if source}
        return self._history(names, pairs)

    def _key(self, name: str) -> Key:
        return ("uncertainty", "history_columns", name) if name in self._keys.history_columns else _HISTORY

    def _matches(self, stem: str, role: str) -> dict[str, str]:
        """Return the unit of each column called STEM_ROLE or STEM_ROLE_UNIT."""
        pattern = re.compile(rf"{re.escape(plain(stem))}[ _-]{role}{_UNIT}")
        return {name: match[1] or "" for name in self._names if (match := pattern.fullmatch(name))}

    def _pair(self, name: str, source: Any) -> _Pair:
        if isinstance(source, str):
            forecasts, actuals = self._matches(source, "forecast"), self._matches(source, "actual")
            if not forecasts or not actuals:
                raise self.no_columns(name)
            if len(forecasts) > 1 or list(forecasts.values()) != list(actuals.values()):
                cause = f"{', '.join([*forecasts, *actuals])} are not one forecast and one actual in the same unit"
                mend = f'Choose two: uncertainty.history_columns.{name} = {{ forecast = "...", actual = "..." }}.'
                raise self._document.error(self._key(name), cause, mend)
            source = {"forecast": next(iter(forecasts)), "actual": next(iter(actuals))}
        actual = self._column(name, source["actual"])
        if "lag_hours" in source:
            return actual.delayed(round(source["lag_hours"] * 3600)), actual
        return self._column(name, source["forecast"]), actual

    def _column(self, name: str, column: str) -> Series:
        holders = [each for each in self._tables if each.table.find(column)]
        if not holders:
            cause = f"the history has no column '{column}'"
            raise self._document.error(self._key(name), cause, suggest(column, self._names))
        if len(holders) > 1:
            places = [
                each.table.path + f" (sheet '{each.table.sheet.title}')" * each.table.source.is_workbook
                for each in holders
            ]
            cause = f"'{column}' is in both {places[0]} and {places[1]}"
            raise self._document.error(_HISTORY, cause, "Join their rows in one table, or rename one of the columns.")
        if column not in self._read:
            self._read[column] = holders[0].series(plain(column))
        return self._read[column]

    def _history(self, names: list[str], pairs: dict[int, _Pair]) -> History:
        start, period = self._time.start_minute * 60, self._time.period_seconds
        first = max(int(min(actual.starts[0] for _, actual in pairs.values()) - start) // DAY, 1)
        last = int(max(actual.ends[-1] for _, actual in pairs.values()) - start - 1) // DAY
        shape = (max(last - first + 1, 1), DAY // period, len(names))
        if not (limit := limits.HISTORY_VALUES).allows(count := math.prod(shape)):
            raise self._document.error(_HISTORY, limit.cause(count, f"the history of {shape[0]:,} days"), limit.mend)
        edges = first * DAY + start + period * np.arange(shape[0] * shape[1] + 1.0)
        errors, tiny = np.full(shape, np.nan), np.zeros(shape, bool)
        for series, pair in pairs.items():
            forecast, actual = (each.means(edges).reshape(shape[:2]) for each in pair)
            usable = forecast > self._floor(forecast)
            tiny[:, :, series] = ~usable & ~np.isnan(forecast + actual)
            # Rounded, so that another unit or another way to write the numbers leaves the fingerprint alone.
            errors[usable, series] = np.round(actual[usable] / forecast[usable] - 1, 7)
        days = np.flatnonzero(~np.isnan(errors).all(axis=(1, 2)))
        held_out = int(self._keys.history_held_out * len(days) + 1e-9)
        fitted_days = int(days[-held_out]) if held_out else shape[0]
        for series in pairs:
            self._check(names[series], errors[:fitted_days, :, series])
        return History(tuple(names), datetime.date.fromordinal(first), frozen(errors), frozen(tiny), fitted_days)

    def _check(self, name: str, fitted: Floats) -> None:
        known = fitted[~np.isnan(fitted)]
        if len(known) < _FEWEST_ERRORS:
            cause = f"'{name}' has {len(known)} periods with a usable forecast and an actual to fit to"
            mend = f"Give at least {_FEWEST_ERRORS}, or lower history_floor or history_held_out."
            raise self._document.error(self._key(name), cause, mend)
        if np.sqrt(np.mean(known**2)) > _WILDEST_ERROR or known.mean() < -0.9:
            warn(
                f"the errors of '{name}' are {known.mean():+.0%} on average and deviate by {known.std():.0%}; "
                "see that forecast and actual have one unit, or raise uncertainty.history_floor"
            )

    def _floor(self, forecast: Floats) -> float:
        positive = forecast[forecast > 0]
        peak = float(np.quantile(positive, _PEAK_QUANTILE)) if len(positive) else 0.0
        floor = max(self._keys.history_floor, 1e-6) * peak * (1 + 1e-7)  # Rounding must not decide a tie.
        return max(floor, 1 / LARGEST)  # A smaller divisor could overflow.
