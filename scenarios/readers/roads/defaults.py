"""What is assumed of a road whose file gives no speed, capacity or lanes. Each assumption is counted and reported."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from scenarios.errors import warn, warn_of
from scenarios.settings.networks import Roads

_SAME_AS = {
    "freeway": "motorway", "motorway_link": "ramp", "trunk_link": "ramp", "expressway": "trunk", "highway": "trunk",
    "arterial": "primary", "collector": "tertiary", "local": "residential", "unclassified": "residential",
    "living_street": "service", "track": "service",
}  # fmt: skip
_NOT_FOR_CARS = re.compile(
    "(?:side|cross)walk|(?:foot|bike|cycle|bridle|bus|rail|aero)way|path|steps|pedestrian|corridor|platform|elevator"
    "|escalator|bus_guideway|construction|proposed|planned|abandoned"
)


class _RoadClass(NamedTuple):
    speed_kph: float
    lane_capacity_per_hour: float


_CLASSES = {
    "motorway": _RoadClass(100, 2000),
    "trunk": _RoadClass(80, 1800),
    "ramp": _RoadClass(50, 1500),
    "primary": _RoadClass(60, 1000),
    "secondary": _RoadClass(50, 900),
    "tertiary": _RoadClass(40, 800),
    "residential": _RoadClass(30, 600),
    "service": _RoadClass(15, 300),
}


def is_for_cars(kind: str) -> bool:
    """Whether cars may use this kind of link, by OpenStreetMap's `highway` or GMNS's `facility_type`."""
    return not _NOT_FOR_CARS.fullmatch(kind.casefold())


class Defaults:
    """Supplies what a link leaves out, and counts the links of each assumption for one warning.

    A `link` is anything that tells it from the others, so that its two directions count once. One that was merged from
    several `kinds` of road takes the lowest speed and the lowest capacity among them.
    """

    def __init__(self, settings: Roads) -> None:
        self._settings = settings
        self._links: dict[str, set[Hashable]] = {}
        self._values: dict[str, dict[str, None]] = {}

    def speed_kph(self, link: Hashable, kinds: Sequence[str]) -> float:
        if self._settings.default_speed_kph:
            return self._settings.default_speed_kph
        self.count(link, "have no speed, and take their class's unless roads.default_speed_kph is set")
        return min(each.speed_kph for each in self._classes(link, kinds))

    def lane_capacity_per_hour(self, link: Hashable, kinds: Sequence[str]) -> float:
        if self._settings.default_lane_capacity_per_hour:
            return self._settings.default_lane_capacity_per_hour
        self.count(link, "have no capacity, and take their class's unless roads.default_lane_capacity_per_hour is set")
        return min(each.lane_capacity_per_hour for each in self._classes(link, kinds))

    def lanes(self, link: Hashable) -> float:
        self.count(link, "give no number of lanes, and count as one")
        return 1.0

    def count(self, link: Hashable, what: str, value: str = "") -> None:
        """Count the link among those of which `what` holds. The warning lists the `value` that caused it."""
        self._links.setdefault(what, set()).add(link)
        if value:
            self._values.setdefault(what, {})[repr(value[:40])] = None

    def report(self, path: str, links: int) -> None:
        for what, counted in self._links.items():
            message = f"{len(counted):,} of {links:,} links {what}"
            if what in self._values:
                warn_of(path, self._values[what], message)
            else:
                warn(f"{path}: {message}")

    def _classes(self, link: Hashable, kinds: Sequence[str]) -> list[_RoadClass]:
        found = []
        for kind in kinds:
            name = _SAME_AS.get(kind.casefold(), kind.casefold()).removesuffix("_link")
            if name not in _CLASSES:
                self.count(link, "have a class that is not known, which counts as tertiary", kind)
            found.append(_CLASSES.get(name, _CLASSES["tertiary"]))
        return found or [_CLASSES["tertiary"]]
