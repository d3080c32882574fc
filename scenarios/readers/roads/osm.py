"""What OpenStreetMap's tags say of a road. GraphML, tables and GMNS all have their values read here."""

import re
import statistics
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cached_property, lru_cache, partial

from scenarios.readers.roads.defaults import Defaults, is_for_cars
from scenarios.readers.roads.units import KPH

TAGS = (
    *("highway", "junction", "oneway", "reversed"),
    *("maxspeed", "maxspeed:forward", "maxspeed:backward"),
    *("lanes", "lanes:forward", "lanes:backward", "lanes:both_ways"),
)
"""`reversed` is OSMnx's own. It says whether an edge runs against the direction in which its way was drawn."""
YES = frozenset({"1", "1.0", "true", "t", "yes", "y", "wahr", "vrai"})
NO = frozenset({"0", "0.0", "false", "f", "no", "n", "falsch", "faux"})
BACKWARDS = frozenset({"-1", "-1.0", "reverse"})

_BY_TURNS = frozenset({"reversible", "alternating"})
_MISSING = frozenset({"", "nan", "NaN", "None", "NULL", "null", "<NA>"})
"""As Python and databases write a missing value. In lower case, `none` is a road without a speed limit."""
_NUMBER = r"([0-9]{1,15}(?:\.[0-9]+|,[0-9])?)"
_MOST_LANES = 99
_UNITS_KPH = {"mph": KPH["mph"], "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "knots": 1.852}
_WALK_KPH, _UNLIMITED_KPH = 5, 130
"""Assumptions. The second is the speed that Germany advises where it sets no limit."""
_IN_MILES = ("gb", "uk", "us")
_ZONES = ("urban", "rural", "trunk", "motorway")
_LIMITS_KPH = {
    "at": (50, 100, 100, 130), "be": (50, 0, 120, 120), "be-bru": (30, 70, 0, 0), "be-vlg": (50, 70, 0, 0),
    "be-wal": (50, 90, 0, 0), "bg": (50, 90, 120, 140), "by": (60, 90, 0, 110), "ch": (50, 80, 100, 120),
    "cz": (50, 90, 110, 130), "de": (50, 100, 0, _UNLIMITED_KPH), "dk": (50, 80, 0, 130), "ee": (50, 90, 0, 0),
    "es": (50, 90, 90, 120), "fi": (50, 80, 100, 120), "fr": (50, 80, 110, 130), "gr": (50, 90, 110, 130),
    "hu": (50, 90, 110, 130), "it": (50, 90, 110, 130), "lt": (50, 90, 0, 0), "nl": (50, 80, 100, 130),
    "no": (50, 80, 0, 110), "pl": (50, 90, 120, 140), "pt": (50, 90, 100, 120), "ro": (50, 90, 100, 130),
    "rs": (50, 80, 100, 130), "ru": (60, 90, 0, 110), "se": (50, 70, 0, 0), "si": (50, 90, 110, 130),
    "sk": (50, 90, 90, 130), "tr": (50, 90, 110, 130), "ua": (50, 90, 110, 130), "uz": (70, 100, 0, 110),
    "za": (60, 100, 0, 120),
}  # fmt: skip
"""The general limits for cars in each of `_ZONES`, with 0 where the country has no single one."""
_BRITISH_MPH = {"nsl_restricted": 30, "urban": 30, "nsl_single": 60, "nsl_dual": 70, "motorway": 70}
_ANYWHERE_KPH = {"living_street": 20, "bicycle_road": 30, "cyclestreet": 30, "walk": _WALK_KPH}
_NAMED_KPH: dict[str, float] = {
    "walk": _WALK_KPH,
    "none": _UNLIMITED_KPH,
    "at:living_street": _WALK_KPH,
    "de:living_street": _WALK_KPH,
    **{f"{land}:{zone}": kph for land, row in _LIMITS_KPH.items() for zone, kph in zip(_ZONES, row, strict=True)},
    **{f"{land}:{zone}": mph * KPH["mph"] for land in ("gb", "uk") for zone, mph in _BRITISH_MPH.items()},
}


class Heading(Enum):
    """How a road lies to the row or edge that it comes from."""

    ALONG = "along"
    AGAINST = "against"
    PAIRED = "paired"
    """Along one of the two that list a two-way street, so that only `reversed` tells which side of it this is."""


@lru_cache(maxsize=4096)
def values(text: str) -> tuple[str, ...]:
    """An edge that was merged from several ways has a list such as ['2', '3'], and a way may have 2;3 or 2|3."""
    comma = "," if text.startswith("[") else r"(?<!\d),|,(?!\d)"
    return tuple(value for each in re.split(rf"[\[\]'\";|]|{comma}", text) if (value := each.strip()) not in _MISSING)


def limit_kph(value: str, unit_kph: float = 1.0) -> float | None:
    """Return one value of `maxspeed` in km/h, or None if it is not understood. A bare number is in `unit_kph`."""
    value = value.casefold()
    if sign := re.fullmatch(rf"{_NUMBER}\s*({'|'.join(_UNITS_KPH)})?", value):
        return float(sign[1].replace(",", ".")) * _UNITS_KPH.get(sign[2], unit_kph) or None
    if zone := re.fullmatch(r"([a-z]{2})(?:-[a-z]{2,3})?:(?:zone:?)?([1-9][0-9]{0,2})", value):
        return float(zone[2]) * (KPH["mph"] if zone[1] in _IN_MILES else 1)
    return _NAMED_KPH.get(value) or _ANYWHERE_KPH.get(value.partition(":")[2])


def lane_count(value: str) -> float | None:
    """Return one value of `lanes`, or None if it is not understood."""
    return float(value.replace(",", ".")) or None if re.fullmatch(_NUMBER, value) else None


class Way:
    """The tags of one link, as text. Each value that is not understood is counted in `defaults`, for a warning.

    OpenStreetMap counts the `lanes` of both directions together. With `lanes_each_way` they are those of one, as in
    GMNS. A `maxspeed` with no unit is in `unit_kph`.
    """

    def __init__(
        self, tags: Mapping[str, str], defaults: Defaults, *, lanes_each_way: bool = False, unit_kph: float = 1.0
    ) -> None:
        self._tags, self._defaults = tags, defaults
        self._lanes_each_way, self._unit_kph = lanes_each_way, unit_kph
        self.kinds = values(tags.get("highway", ""))

    @property
    def is_for_cars(self) -> bool:
        return all(map(is_for_cars, self.kinds))

    @property
    def direction(self) -> int:
        """1 if cars go only along the link, -1 if only against it, and 0 if both ways."""
        # OSMnx turns the edge of such a way round, and may leave the tag as it was.
        return abs(self._oneway) if self.words("reversed") else self._oneway

    def words(self, tag: str) -> set[str]:
        return {value.casefold() for value in values(self._tags.get(tag, ""))}

    def speed_kph(self, heading: Heading) -> float | None:
        """Return the mean of the limits that are posted for this heading, if there are any."""
        return self._by_side(heading, "maxspeed", self._speed_kph)

    def lanes(self, heading: Heading) -> float:
        """Return the lanes for this heading, where the link is narrowest."""
        return self._by_side(heading, "lanes", self._lanes) or self._defaults.lanes(self)

    @cached_property
    def _oneway(self) -> int:
        """As `direction`, but for the way as it was drawn. A merged edge is one-way if any part of it is."""
        words = self.words("oneway")
        if words & _BY_TURNS:
            self._defaults.count(self, "change their direction by turns, and are read as two-way at all times")
        if words - YES - NO - BACKWARDS - _BY_TURNS or (words & YES and words & BACKWARDS):
            self._defaults.count(self, "have a 'oneway' that is not understood, and is ignored", self._tags["oneway"])
            words = set()
        if not words:
            return int(bool(self.words("junction") & {"roundabout", "circular"}) or "motorway" in self.words("highway"))
        return 1 if words & YES else -1 if words & BACKWARDS else 0

    def _by_side(self, heading: Heading, tag: str, read: Callable[[str], float | None]) -> float | None:
        found = {value for side in self._sides(heading) if (value := read(side))}
        if len(found) > 1:
            what = f"have '{tag}' for each direction, but no single 'reversed' to say which is theirs; the lower counts"
            self._defaults.count(self, what)
        return min(found, default=None)

    def _sides(self, heading: Heading) -> tuple[str, ...]:
        """Return the side of the way on which a road with this heading lies, or both if that cannot be told."""
        if not self._lanes_each_way and self._oneway:
            return ("forward" if self._oneway > 0 else "backward",)
        turned = {word in YES for word in self.words("reversed")}
        if len(turned) > 1 or (not turned and heading is Heading.PAIRED):
            return "forward", "backward"
        return ("forward" if (True in turned) == (heading is Heading.AGAINST) else "backward",)

    def _speed_kph(self, side: str) -> float | None:
        read = partial(limit_kph, unit_kph=self._unit_kph)
        posted = self._numbers(f"maxspeed:{side}", read) or self._numbers("maxspeed", read)
        return statistics.fmean(posted) if posted else None

    def _lanes(self, side: str) -> float | None:
        if own := self._least_lanes(f"lanes:{side}"):
            return own
        total = self._least_lanes("lanes")
        if not total or self._lanes_each_way:
            return total or None
        if self._oneway:
            return max(total, 1)
        through = total - self._least_lanes("lanes:both_ways")
        other = self._least_lanes("lanes:backward" if side == "forward" else "lanes:forward")
        return max(through - other if other else through / 2, 1)

    def _least_lanes(self, tag: str) -> float:
        def read(value: str) -> float | None:
            # Planners' own networks give their connectors hundreds of lanes. On a map that is a slip.
            count = lane_count(value)
            return count if count and (self._lanes_each_way or count <= _MOST_LANES) else None

        if tag != "lanes" and self.words(tag) <= {"0", "0.0"}:
            return 0
        return min(self._numbers(tag, read), default=0)

    def _numbers(self, tag: str, read: Callable[[str], float | None]) -> list[float]:
        numbers = []
        for value in values(self._tags.get(tag, "")):
            if number := read(value):
                numbers.append(number)
            else:
                self._defaults.count(self, f"have a '{tag}' that is not understood, and is ignored", value)
        return numbers
