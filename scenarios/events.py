"""What fails, comes back or is delivered during the day, and who knows of it when."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from scenarios.arrays import Bools, Floats, frozen
from scenarios.devices import KINDS, released_first
from scenarios.settings.types import Amount, Positive, Share, Table, Unit, is_amount

BEFOREHAND = -1
"""The period before the day. What is announced by then is known in training."""

_FAILING = {kind.name: kind.table for kind in KINDS if kind.out}
ELEMENTS = {
    "line": "lines",
    "road": "roads",
    **{name: _FAILING[name] for name in released_first(_FAILING, ("station", "generator"))},
    "substation": "substations",
}
"""What can be out of service, each with its plural."""
TANK = "tank"
"""The element that a delivery of fuel is for. Tanks go by the places and the names of their generators."""

_OWN_WORDS: dict[str, dict[str, float | None]] = {
    "line": {"damage": 0.0, "repair": 1.0},
    "road": {"closure": 0.0, "capacity": None, "reopening": 1.0},
}
EVENT_KINDS = {
    f"{element}_{word}": (element, share)
    for element in ELEMENTS
    for word, share in _OWN_WORDS.get(element, {"outage": 0.0, "return": 1.0}).items()
} | {"refuel": (TANK, 1.0)}
"""By an event's `kind`: its element, and the share that it leaves of it, or None where the event gives the share."""
_KIND_OF = {effect: kind for kind, effect in EVENT_KINDS.items()}

if TYPE_CHECKING:
    _EventKind = str
else:
    _EventKind = Literal[tuple(EVENT_KINDS)]
_MOMENT = 'a time of day such as "08:00", or a number of minutes from the start'


def kind_of(element: str, share: float) -> str:
    """Return the `kind` of an event that leaves this share of an element."""
    return _KIND_OF[element, None if 0 < share < 1 else share]


def _moment(value: Any) -> str | float:
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if is_amount(value):
        return float(value)
    match = isinstance(value, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:[0-5][0-9])?", value)
    if not match:
        raise ValueError(_MOMENT)
    return f"{int(match[1]):02}:{match[2]}{match[3] if match[3] not in (None, ':00') else ''}"


def _range(value: Any) -> tuple[str | float, str | float]:
    try:
        first, last = value if isinstance(value, tuple) else ()
        return _moment(first), _moment(last)
    except ValueError:
        raise ValueError(f"[first, last], each {_MOMENT}") from None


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
    """Something that fails, comes back or is delivered during the run. The entries may stand in any order."""

    at: Annotated[Any, PlainValidator(_moment, json_schema_input_type=str | float)] = None
    """When it happens, which must be the start of a period: a time of day such as `"08:30"`, or minutes from the start.
    A time of day that comes twice in the run is refused. An event needs either this key or `between`."""
    between: Annotated[Any, PlainValidator(_range, json_schema_input_type=tuple[str | float, str | float])] = None
    """`[first, last]`, each written like `at`. The time is drawn for each seed, with the same chance for every start of
    a period from the first to the last. One at or past the end of the run never comes. Controllers know the range."""
    probability: Share = 1.0
    """The chance that it comes at all. Below 1 that is drawn for each seed, and controllers know the chance and the
    time or range."""
    kind: _EventKind
    """What happens."""
    target: Annotated[Any, PlainValidator(_targets, json_schema_input_type=str | int | list[str | int])] = None
    """To what it happens: a name, or a list of names. Only an event of a substation may leave it out, and then means
    all substations."""
    capacity_share: Share | None = None
    """For `road_capacity` only: what is left of the road's full capacity."""
    fuel_l: Annotated[Positive, Unit("l")] | None = None
    """For `refuel` only: the fuel that each target gets, however much it has. Without this key its tank is filled back
    up to the generator's `fuel_l`."""
    announced: Annotated[Any, PlainValidator(_notice, json_schema_input_type=bool | str | float)] = False
    """`false` is a surprise. `true` is known before the day, and so in training. A time, written like `at`, makes it
    known from then on. An event that is drawn takes `notice_minutes` instead."""
    notice_minutes: Annotated[Amount, Unit("min")] = 0.0
    """It is announced this long before it comes, but no sooner than in the first period. It must be whole periods."""

    @property
    def random(self) -> bool:
        return self.between is not None or self.probability < 1


@dataclass(frozen=True)
class Change:
    """One event on one element. It holds from the start of `period`."""

    period: int
    element: str
    """One of `ELEMENTS`, or `TANK` for a delivery."""
    index: int
    """The element's place in the scenario's order. Substations are those of the feeder."""
    share: float
    """What is left of it: 1 in service, 0 out of it, and for a road anything between. A delivery has 1."""
    notice: int = BEFOREHAND
    """The first period in which a controller may know of it."""
    litres: float | None = None
    """What a delivery brings. None fills the tank up."""

    def __lt__(self, other: "Change") -> bool:
        return self._order < other._order

    @property
    def _order(self) -> tuple[int, str, int, float, int, float]:
        return self.period, self.element, self.index, self.share, self.notice, self.litres or -math.inf

    @property
    def kind(self) -> str:
        return kind_of(self.element, self.share)


@dataclass(frozen=True, eq=False)
class Outages:
    """What is out of service in one period. Arrays follow the scenario's order, and are true where it is out."""

    left: Mapping[str, Floats]
    """By each of `ELEMENTS`: 1 in service, 0 out of it, and for a road anything between."""

    def shares(self, element: str) -> Floats:
        return self.left[element]

    def out(self, element: str) -> Bools:
        return self._out[element]

    @property
    def lines(self) -> Bools:
        return self.out("line")

    @property
    def road_share(self) -> Floats:
        """What is left of each road's capacity."""
        return self.shares("road")

    @property
    def stations(self) -> Bools:
        return self.out("station")

    @property
    def generators(self) -> Bools:
        return self.out("generator")

    @property
    def substations(self) -> Bools:
        """By substation of the feeder."""
        return self.out("substation")

    def after(self, changes: Iterable[Change]) -> "Outages":
        left = {element: shares.copy() for element, shares in self.left.items()}
        for change in changes:
            if change.element != TANK:
                left[change.element][change.index] = change.share
        return Outages({element: frozen(shares) for element, shares in left.items()})

    def changes_to(self, other: "Outages", period: int) -> Iterator[Change]:
        """Yield what would have to happen in `period` for `other` to hold."""
        for element, shares in other.left.items():
            for index in np.flatnonzero(shares != self.left[element]).tolist():
                yield Change(period, element, index, float(shares[index]))

    @cached_property
    def _out(self) -> dict[str, Bools]:
        return {element: frozen(shares == 0) for element, shares in self.left.items()}


def known_in(period: int, start: Outages, changes: Iterable[Change]) -> tuple[Change, ...]:
    """Return the changes that may be known in `period`, in their order.

    One that would change nothing is held back: the announced repair of a line must not give away its surprise failure.
    """
    return effective(start, (change for change in changes if change.notice <= period))


def effective(start: Outages, changes: Iterable[Change]) -> tuple[Change, ...]:
    """Return the changes in their order, without those that find their element as they would leave it."""
    shares = {element: start.shares(element).copy() for element in ELEMENTS}
    kept = []
    for change in sorted(changes):
        if change.element == TANK:
            kept.append(change)
        elif shares[change.element][change.index] != change.share:
            shares[change.element][change.index] = change.share
            kept.append(change)
    return tuple(kept)
