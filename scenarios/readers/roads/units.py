"""The units of road files: as columns and keys state them, and as the places of the nodes bear them out."""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from scenarios.readers.tables.table import NO_VALUE, Column, Table, plain
from scenarios.settings.networks import Roads

MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
KM = {"m": 1e-3, "km": 1.0, "ft": 0.3048e-3, "mi": 1.609344}
KPH = {"km/h": 1.0, "mph": KM["mi"], "m/s": 3.6}
HOURLY = r"(?:(?:veh(?:icles)?|pc[eu]|trips)?[ _]?(?:/|per[ _])h(?:r|our)?|vph)"
Place = tuple[float, float]

_GAP = r"[ _-]*"
_EARTH_KM = 6371.0
_WINDING = (0.8, 1.45)
"""The range of a typical road's length over the straight line. A mile taken for a kilometre falls outside it."""
_LONGEST_MINUTES = 120
_SPEEDS_KPH = (5, 200)


def split_units(table: Table, ids: Column, hourly: Column = ()) -> tuple[Table, Table]:
    """Return the row of units below the header, if there is one, and the rest. The `hourly` column must be so.

    A row of names with no numbers looks like units too, so only one without an id counts.
    """
    top = table.only(table.rows[:1])
    if len(table.without_units().rows) == len(table.rows) or top.texts(ids)[0].casefold() not in {*NO_VALUE, "id"}:
        return table.only([]), table
    word = plain(top.texts(hourly)[0].strip("()[]")) if hourly and table.find(hourly) else ""
    if word not in NO_VALUE and not re.fullmatch(HOURLY, word):
        cause = f"the unit of '{table.find(hourly)}' is given as {word[:40]!r}"
        raise table.error(top.lines[0], cause, "Give vehicles an hour, and write veh/h.")
    return top, table.only(table.rows[1:])


@dataclass(frozen=True)
class Quantity:
    """Time, length or speed. `stems` match its columns' names, the preferred one first, and `words` its units."""

    name: str
    stems: tuple[str, ...]
    words: Mapping[str, str]

    @cached_property
    def column(self) -> list[re.Pattern[str]]:
        unit = rf"[ _(\[/,-]*(?:in[ _])?(?P<unit>{'|'.join(self.words.values())})[)\]]?"
        # An empty stem is a column named by its unit alone, and so must have one.
        return [re.compile(f"(?:{stem.replace(' ', _GAP)})(?:{unit}){'?' if stem else ''}") for stem in self.stems]

    def unit_named(self, word: str) -> str | None:
        return next((unit for unit, words in self.words.items() if re.fullmatch(words, plain(word))), None)

    def unit_of(self, table: Table) -> str | None:
        """Return the unit that the name of its column states. `table` holds only the row of units, if any."""
        name = table.find(self.column) or ""
        match = next(filter(None, (pattern.fullmatch(name) for pattern in self.column)), None)
        if match and match["unit"]:
            return self.unit_named(match["unit"])
        if not match or not table.rows:
            return None
        word = table.texts(self.column)[0].strip("()[]")
        if word.strip("-") and not self.unit_named(word):
            cause = f"'{word[:40]}' is not a known unit of {self.name}"
            raise table.error(table.lines[0], cause, f"Use one of {', '.join(self.words)}.")
        return self.unit_named(word)


TIME = Quantity(
    "time",
    ("free flow (?:travel )?time|fftt?|ff time", "free flow", "travel time", "time", ""),
    {"s": "s|secs?|seconds?", "min": "mins?|minutes?", "h": "h|hrs?|hours?"},
)
LENGTH = Quantity(
    "length",
    ("length", "distance", ""),
    {"m": "m|met(?:er|re)s?", "km": "km|kilomet(?:er|re)s?", "ft": "ft|foot|feet", "mi": "mi|miles?"},
)
SPEED = Quantity(
    "speed",
    ("free (?:flow )?speed", "speed", "speed limit|max speed", ""),
    {"km/h": "km/hr?|kmh|kph|kmph|km_h|km[ _]per[ _]h(?:our)?", "mph": "mph|mi/h", "m/s": "m/s|mps"},
)


@dataclass(frozen=True)
class Config:
    """What GMNS's config.csv says, or what is known of the program that made a table."""

    units: Mapping[str, str] = field(default_factory=dict)
    """By "length", "speed" and "time"."""
    epsg: int | None = None


class LinkUnits:
    """The units of a table of links. A column's name or the scenario states each; failing both, the config does."""

    def __init__(self, table: Table, settings: Roads, config: Config) -> None:
        self._table, self._config = table, config
        self.time, self.length, self.speed = (self._unit(each, settings) for each in (TIME, LENGTH, SPEED))
        self.speed_is_limit = table.find(SPEED.column) == "maxspeed"
        if not self.speed and self.length in ("m", "km") and self.speed_is_limit:
            self.speed = "km/h"  # OpenStreetMap's unit.
        self._length_stated = bool(settings.length_unit)

    def minutes(self, time: float) -> float:
        if not self.time:
            raise self._unknown(TIME, MINUTES)
        return time * MINUTES[self.time]

    def minutes_at(self, length: float, speed: float) -> float:
        """Without either unit, the speed is taken to be the length's unit an hour."""
        if self.length is None is self.speed:
            return 60 * length / speed
        if not self.speed:
            raise self._unknown(SPEED, KPH)
        return self.minutes_at_kph(length, speed * KPH[self.speed])

    def minutes_at_kph(self, length: float, speed_kph: float) -> float:
        if not self.length:
            raise self._unknown(LENGTH, KM)
        return 60 * length * KM[self.length] / speed_kph

    def check(self, links: Sequence[tuple[float, float, float, Place | None, Place | None]]) -> None:
        """Judge the links whose time comes from their length. Each has its length, speed, minutes and two ends."""
        straight = [(length, self._straight_km(start, end)) for length, _, _, start, end in links if start and end]
        if (ratios := [length / km for length, km in straight if length and km > 0]) and self.length:
            self._check_lengths(statistics.median(ratios), self.length)
        if (typical := statistics.median(minutes for _, _, minutes, *_ in links)) > _LONGEST_MINUTES:
            cause = f"a typical link would take {typical / 60:,.1f} hours, so its units cannot be right"
            self._doubt(cause, "Set roads.length_unit and roads.speed_unit.")
        if self.length is None:
            message = "no units are given, so a speed is read as lengths an hour, as with km and km/h or miles and mph"
            self._table.warn(None, f"{message}; set roads.length_unit and roads.speed_unit")
        elif self.speed and (speeds := [speed for _, speed, *_ in links if speed > 0]):
            kph = statistics.median(speeds) * KPH[self.speed]
            if not _SPEEDS_KPH[0] <= kph <= _SPEEDS_KPH[1]:
                self._table.warn(None, f"a typical speed is {kph:,.3g} km/h; check roads.speed_unit")

    def _unit(self, quantity: Quantity, settings: Roads) -> str | None:
        named, key = quantity.unit_of(self._table), f"{quantity.name}_unit"
        stated: str | None = getattr(settings, key)
        if named and stated and named != stated:
            cause = f"the column '{self._table.find(quantity.column)}' is in {named}, but roads.{key} says {stated}"
            raise self._table.error(self._table.header_line, cause, f"Remove roads.{key}, or correct the header.")
        return named or stated or self._config.units.get(quantity.name)

    def _unknown(self, quantity: Quantity, units: Mapping[str, float]) -> Exception:
        cause = f"the unit of '{self._table.find(quantity.column)}' is not stated"
        choices = ", ".join(f'"{unit}"' for unit in units)
        return self._table.error(self._table.header_line, cause, f"Set roads.{quantity.name}_unit to one of {choices}.")

    def _check_lengths(self, per_straight_km: float, unit: str) -> None:
        low, high = _WINDING
        if low <= (ratio := per_straight_km * KM[unit]) <= high:
            return
        cause = f"read in {unit}, a typical link is {ratio:,.2f} times as long as the straight line between its nodes"
        if fitting := next((each for each, km in KM.items() if low <= per_straight_km * km <= high), None):
            self._doubt(f"{cause}; the lengths look like {fitting}", f'Set roads.length_unit = "{fitting}".')
        else:
            self._table.warn(None, f"{cause}; check roads.length_unit and the coordinates")

    def _doubt(self, cause: str, mend: str) -> None:
        """Refuse a unit that looks wrong, or only warn if the scenario states it."""
        if not self._length_stated:
            raise self._table.error(None, cause, mend)
        self._table.warn(None, cause)

    def _straight_km(self, start: Place, end: Place) -> float:
        """Return 0 unless the coordinates are known to be degrees, or the metres of a UTM zone."""
        epsg = self._config.epsg or 0
        if epsg == 4326:
            east = (end[0] - start[0]) * math.cos(math.radians((start[1] + end[1]) / 2))
            return _EARTH_KM * math.radians(math.hypot(east, end[1] - start[1]))
        return math.dist(start, end) / 1000 if epsg // 100 in (326, 327) and 1 <= epsg % 100 <= 60 else 0.0
