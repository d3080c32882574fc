"""What the crews of a run did: after each grid step, and as spells of one activity."""

from collections import deque
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from twin.reports.day import Day

_BEGINS = {"crew_departure": "driving", "crew_waiting": "waiting", "crew_arrival": "working", "crew_finished": "idle"}
_ROUNDING_MINUTES = 1e-3


class CrewState(NamedTuple):
    """A row of crews.csv. What the crew does not have is empty text."""

    activity: str
    target: str
    node: str
    road: str
    road_share: float
    worked_minutes: float


class Spell(NamedTuple):
    activity: str
    line: str
    start_minute: float
    end_minute: float


def crew_states(day: Day) -> dict[str, list[CrewState]]:
    """Return, by crew, its state at the end of each grid step."""
    rows, names = day.result.crews[list(CrewState._fields)].fillna(""), [c.name for c in day.scenario.settings.crews]
    states = [CrewState(*row) for row in rows.itertuples(index=False)]
    return {name: states[number :: len(names)] for number, name in enumerate(names)}


def spells(day: Day, crew: str, states: list[CrewState]) -> list[Spell]:
    """Return all that a crew did, in order, with no gaps."""
    changes = [*_changes(day, crew, states), (day.minutes, "", "")]
    lasting = (Spell(activity, line, start, end) for (start, activity, line), (end, *_) in pairwise(changes))
    alike = (list(each) for _, each in groupby((s for s in lasting if s.end_minute > s.start_minute), lambda s: s[:2]))
    return [each[0]._replace(end_minute=each[-1].end_minute) for each in alike]


def _changes(day: Day, crew: str, states: list[CrewState]) -> Iterator[tuple[float, str, str]]:
    """Yield the minute, the activity and the line of each change.

    Events give the minute within a grid step. A new order may leave no event, and holds from the start of its step.
    """
    events = day.result.events
    own = events[events["kind"].isin(_BEGINS) & (events["target"] == crew)]
    logged = deque(
        (minute, _BEGINS[kind], "" if kind == "crew_finished" else reason.removeprefix("line ").partition(": ")[0])
        for minute, kind, reason in zip(own["minute"], own["kind"], own["reason"], strict=True)
    )
    yield (last := (0.0, "idle", ""))
    for step, state in enumerate(states):
        start, end = step * day.time.grid_step_minutes, (step + 1) * day.time.grid_step_minutes
        while logged and logged[0][0] < end - _ROUNDING_MINUTES:
            yield (last := logged.popleft())
        if last[1:] != state[:2]:
            at_the_end = logged and logged[0][0] <= end + _ROUNDING_MINUTES and logged[0][1:] == state[:2]
            yield (last := logged.popleft() if at_the_end else (max(start, last[0]), state.activity, state.target))
