"""The units of road files, and columns whose names may state one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from scenarios.readers.table import NO_VALUE, Column, Table, plain

MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
KM = {"m": 1e-3, "km": 1.0, "ft": 0.3048e-3, "mi": 1.609344}
KPH = {"km/h": 1.0, "mph": KM["mi"], "m/s": 3.6}

HOURLY = r"(?:(?:veh(?:icles)?|pc[eu]|trips)?[ _]?(?:/|per[ _])h(?:r|our)?|vph)"

_GAP = r"[ _-]*"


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
    """`stems` are patterns of its columns' names, the preferred one first, and `words` those of its units."""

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
