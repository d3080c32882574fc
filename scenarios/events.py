"""What fails and what comes back during the day, and who knows of it when."""

import datetime
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from scenarios.arrays import Bools, Floats, frozen
from scenarios.settings.types import Share, Table, is_amount

Kind = Literal[
    "line_damage",
    "line_repair",
    "road_closure",
    "road_capacity",
    "road_reopening",
    "station_outage",
    "station_return",
    "generator_outage",
    "generator_return",
    "substation_outage",
    "substation_return",
]
_MOMENT = 'a time of day such as "08:00", or a number of minutes from the start'


def _moment(value: Any) -> str | float:
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if is_amount(value):
        return float(value)
    match = isinstance(value, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:[0-5][0-9])?", value)
    if not match:
        raise ValueError(_MOMENT)
    return f"{int(match[1]):02}:{match[2]}{match[3] if match[3] not in (None, ':00') else ''}"


def _notice(value: Any) -> bool | str | float:
    try:
        return value if isinstance(value, bool) else _moment(value)
    except ValueError:
        raise ValueError(f"true, false, {_MOMENT}") from None


def _targets(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, tuple) else (value,)
    if not names or not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise ValueError('a name such as "7-8", or a list of names')
    return tuple(map(str, names))


class EventEntry(Table):
    at: Annotated[Any, PlainValidator(_moment, json_schema_input_type=str | float)]
    kind: Kind
    target: Annotated[Any, PlainValidator(_targets, json_schema_input_type=str | int | list[str | int])] = None
    capacity_share: Share | None = None
    announced: Annotated[Any, PlainValidator(_notice, json_schema_input_type=bool | str | float)] = False


BEFOREHAND = -1
"""The period before the day. What is announced by then is known in training."""

ELEMENTS = ("line", "road", "station", "generator", "substation")
_KINDS = {"line": ("line_damage", "line_repair"), "road": ("road_closure", "road_reopening")}


@dataclass(frozen=True, order=True)
class Change:
    """One event on one element. It holds from the start of `period`."""

    period: int
    element: str
    """One of `ELEMENTS`."""
    index: int
    """The element's place in the scenario's order. Substations are those of the feeder."""
    share: float
    """What is left of it: 1 in service, 0 out of it, and for a road anything between."""
    notice: int = BEFOREHAND
    """The first period in which a controller may know of it."""

    @property
    def kind(self) -> str:
        if 0 < self.share < 1:
            return "road_capacity"
        return _KINDS.get(self.element, (f"{self.element}_outage", f"{self.element}_return"))[int(self.share)]


@dataclass(frozen=True, eq=False)
class Outages:
    """What is out of service in one period. Arrays follow the scenario's order."""

    lines: Bools
    road_share: Floats
    """What is left of each road's capacity."""
    stations: Bools
    generators: Bools
    substations: Bools
    """By substation of the feeder."""

    def shares(self, element: str) -> Floats:
        """Return what is left of each of these elements."""
        shares: Floats = self.road_share if element == "road" else 1.0 - getattr(self, f"{element}s")
        return shares

    def after(self, changes: Iterable[Change]) -> "Outages":
        shares = {element: self.shares(element).copy() for element in ELEMENTS}
        for change in changes:
            shares[change.element][change.index] = change.share
        road_share = frozen(shares.pop("road"))
        return Outages(road_share=road_share, **{f"{element}s": frozen(left == 0) for element, left in shares.items()})

    def changes_to(self, other: "Outages", period: int) -> Iterator[Change]:
        """Yield what would have to happen in `period` for `other` to hold."""
        for element in ELEMENTS:
            shares = other.shares(element)
            for index in np.flatnonzero(shares != self.shares(element)).tolist():
                yield Change(period, element, index, float(shares[index]))


def known_in(period: int, start: Outages, changes: Iterable[Change]) -> tuple[Change, ...]:
    """Return the changes that may be known in `period`, in their order.

    One that would change nothing is held back: the announced repair of a line must not give away its surprise failure.
    """
    shares = {element: start.shares(element).copy() for element in ELEMENTS}
    known = []
    for change in sorted(changes):
        if change.notice <= period and shares[change.element][change.index] != change.share:
            shares[change.element][change.index] = change.share
            known.append(change)
    return tuple(known)
