"""Events that are drawn for each seed: their chances, and what a controller may know of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.events import BEFOREHAND, TANK, Change, EventEntry, Outages, kind_of

Draws = tuple[int | None, ...]
"""By random event: the period in which it comes, or None if it does not come within the run."""


@dataclass(frozen=True, kw_only=True)
class RandomEvent:
    """One entry of `[[events]]` that comes with `probability`, in any period from `first` to `last` alike."""

    first: int
    last: int
    """It may lie beyond the run, as may `first`."""
    probability: float = 1.0
    notice_periods: int = 0
    element: str
    indices: tuple[int, ...]
    """The places of its targets, which all share one draw. The next two fields are those of a `Change`."""
    share: float
    litres: float | None = None
    number: int = 0
    """Its place among the scenario's random entries. It tells two apart that are otherwise the same."""

    @property
    def kind(self) -> str:
        return kind_of(self.element, self.share)

    def changes_at(self, period: int) -> tuple[Change, ...]:
        """Return its changes if it comes in `period`. None is known before the day, however long the notice."""
        notice = max(period - self.notice_periods, 0)
        return tuple(Change(period, self.element, index, self.share, notice, self.litres) for index in self.indices)

    def not_yet(self, periods: int) -> Floats:
        """Return, by period, the chance that it has not come by the start of that period, that start included."""
        count = self.last - self.first + 1
        return 1 - self.probability * np.clip(np.arange(periods) - self.first + 1, 0, count) / count

    def unannounced_in(self, period: int) -> "RandomEvent":
        """Return it with the range and probability that are left, given that it is still unannounced in `period`."""
        first = max(self.first, period + self.notice_periods + 1)
        if first > self.last:
            return replace(self, probability=0.0)
        left = self.probability * (self.last - first + 1) / (self.last - self.first + 1)
        return replace(self, first=first, probability=left / (left + (1 - self.probability)))


def drawn_changes(events: Sequence[RandomEvent], draws: Draws) -> Iterator[Change]:
    for event, period in zip(events, draws, strict=False):
        yield from () if period is None else event.changes_at(period)


def still_possible(
    drawn: Iterable[tuple[RandomEvent, int | None]], now: int, periods: int, outages: Outages, known: Sequence[Change]
) -> tuple[RandomEvent, ...]:
    """Return the events that a controller must still reckon with in period `now`, of a run of so many `periods`.

    `drawn` has each event with its draw. `outages` are those of now, and `known` is what is announced. A target is held
    back while nothing that is known or possible could give the event something to change: the range of a repair must
    not give away a surprise failure. The result depends on a draw only once that has come or been announced.
    """
    possible: list[RandomEvent] = []
    for event, period in sorted(drawn, key=lambda each: each[0].first):
        sure = doubtful = set(event.indices)
        if event.element != TANK:
            before = outages.after(change for change in known if change.period <= max(event.first, now))
            sure = {index for index in event.indices if before.shares(event.element)[index] != event.share}
            undoing = (each for each in possible if each.element == event.element and each.share != event.share)
            doubtful = {index for each in undoing for index in each.indices}
        indices = tuple(index for index in event.indices if index in sure | doubtful)
        # An announcement is held back too while its event would change nothing.
        told_until = now + event.notice_periods if sure and now != BEFOREHAND else now
        untold = period is None or period > told_until
        in_time = max(event.first, told_until + 1) <= min(event.last, periods - 1)
        if indices and untold and in_time and event.probability:
            possible.append(replace(event, indices=indices))
    return tuple(sorted(possible, key=lambda each: each.number))


def entries_of(
    changes: Iterable[Change], events: Iterable[RandomEvent], names: Callable[[str], Sequence[str]], minutes: float
) -> tuple[EventEntry, ...]:
    """Return the `[[events]]` that give these announced changes and random events, with periods of `minutes`."""

    def entry(event: Change | RandomEvent, indices: Iterable[int], **timing: Any) -> EventEntry:
        return EventEntry.model_construct(
            kind=event.kind,
            target=tuple(names(event.element)[index] for index in indices),
            capacity_share=event.share if 0 < event.share < 1 else None,
            fuel_l=event.litres,
            **timing,
        )

    fixed = (
        entry(each, [each.index], at=each.period * minutes, announced=True)
        for each in changes
        if each.period != BEFOREHAND
    )
    random = (
        entry(
            each,
            each.indices,
            between=(each.first * minutes, each.last * minutes),
            probability=each.probability,
            notice_minutes=each.notice_periods * minutes,
        )
        for each in events
    )
    return (*fixed, *random)
