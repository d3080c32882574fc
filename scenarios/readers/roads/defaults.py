"""What is assumed of a road whose file gives no speed, capacity or lanes. Each assumption is counted and reported."""

import re
from collections import Counter
from typing import NamedTuple

from scenarios.errors import warn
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
    """Supplies what a link leaves out, and counts the links of each assumption for one warning."""

    def __init__(self, settings: Roads) -> None:
        self._settings = settings
        self._counts: Counter[str] = Counter()

    def speed_kph(self, kind: str) -> float:
        if not self._settings.default_speed_kph:
            self.count("have no speed, and take their class's unless roads.default_speed_kph is set")
        return self._settings.default_speed_kph or _class_of(kind).speed_kph

    def lane_capacity_per_hour(self, kind: str) -> float:
        if not self._settings.default_lane_capacity_per_hour:
            self.count("have no capacity, and take their class's unless roads.default_lane_capacity_per_hour is set")
        return self._settings.default_lane_capacity_per_hour or _class_of(kind).lane_capacity_per_hour

    def lanes(self) -> float:
        self.count("give no number of lanes, and count as one")
        return 1.0

    def count(self, what: str) -> None:
        self._counts[what] += 1

    def report(self, path: str, links: int) -> None:
        for what, count in self._counts.items():
            warn(f"{path}: {count:,} of {links:,} links {what}")


def _class_of(kind: str) -> _RoadClass:
    name = _SAME_AS.get(kind.casefold(), kind.casefold()).removesuffix("_link")
    return _CLASSES.get(name, _CLASSES["tertiary"])
