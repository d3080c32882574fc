"""Resolve `[[events]]`: find each one's period and targets, and check that they make sense in their order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from scenarios.errors import suggest
from scenarios.events import BEFOREHAND, ELEMENTS, EVENT_KINDS, Change, EventEntry
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader
from scenarios.readers.tables.cells import DAY
from scenarios.scenario import Scenario


def add_events(loader: Loader, scenario: Scenario) -> Scenario:
    """Return `scenario`, which has none yet, with its events. Raises `InputError` with all that is wrong with them."""
    found = [
        (change, position)
        for position, entry in enumerate(loader.settings.events)
        if _checkable(loader, scenario, position, entry)
        for change in _changes(loader, scenario, position, entry)
    ]
    # An event that could not be read would make those after it look contradictory.
    if not loader.problems:
        scenario = replace(scenario, events=tuple(sorted(_consistent(loader, scenario, found))))
        _check_separable(loader, scenario, found)
    if loader.problems:
        raise loader.error()
    return scenario


def _checkable(loader: Loader, scenario: Scenario, position: int, entry: EventEntry) -> bool:
    """An event is left unchecked while the keys or the files that it rests on are wrong."""
    element, _ = EVENT_KINDS[entry.kind]
    unread = element == "road" and loader.settings.roads and not scenario.names(element) and loader.problems
    return not unread and loader.sound(("time",), ("events", position), (ELEMENTS[element],))


def _changes(loader: Loader, scenario: Scenario, position: int, entry: EventEntry) -> Iterator[Change]:
    key: Key = ("events", position)
    element, left = EVENT_KINDS[entry.kind]
    period = notice = _period(loader, (*key, "at"), entry.at)
    if entry.announced is True:
        notice = BEFOREHAND
    elif entry.announced is not False:
        notice = _period(loader, (*key, "announced"), entry.announced)
    if period is not None and notice is not None and notice > period:
        mend = "Give an earlier time, or false for a surprise."
        loader.note((*key, "announced"), "the event would be announced after it has happened", mend)
    if left is None and entry.capacity_share is None:
        loader.note(key, "it does not say how much capacity is left", "Add capacity_share, from 0 to 1.")
    elif left is not None and entry.capacity_share is not None:
        mend = 'Remove it; only kind = "road_capacity" takes one.'
        loader.note((*key, "capacity_share"), f"a {entry.kind} has no share", mend)
    share = (left or 0.0) if entry.capacity_share is None else entry.capacity_share
    for index in _indices(loader, scenario, (*key, "target"), element, entry.target):
        if entry.kind == "line_repair" and not scenario.has_switch[index]:
            cause = (
                f"line {scenario.feeder.line_names[index]} has no switch, so it could not be closed after its repair"
            )
            loader.note((*key, "target"), cause, "Add it to grid.switchable_lines.")
        if period is not None and notice is not None:
            yield Change(period, element, index, share, notice)


def _period(loader: Loader, key: Key, moment: str | float) -> int | None:
    time = loader.settings.time
    length = time.period_seconds
    last = (time.periods - 1) * length

    def shown(second: float) -> str:
        return f'"{time.clock(second / 60)}"' if isinstance(moment, str) and not second % 60 else f"{second / 60:g}"

    if isinstance(moment, str):
        of_day = sum(int(part) * unit for part, unit in zip(moment.split(":"), (3600, 60, 1), strict=False))
        second, given = float((of_day - 60 * time.start_minute) % DAY), moment
    else:
        second, given = round(moment * 60, 3), f"minute {moment:g}"
    if second > last:
        span = f"from {time.start} (minute 0) to {time.clock(last / 60)} (minute {last / 60:g})"
        mend = "Give a time within that, or raise time.periods."
        loader.note(key, f"{given} is outside the run, whose periods begin {span}", mend)
    elif isinstance(moment, str) and second + DAY <= last:
        mend = f"Give minutes from the start: {second / 60:g} for the first, {second / 60 + 1440:g} for the second."
        loader.note(key, f"{given} comes more than once in this run", mend)
    elif early := second % length:
        mend = f"Write {shown(second - early)} or {shown(second - early + length)}."
        hint = "" if isinstance(moment, str) else ' A number counts minutes; a time of day is written "08:00".'
        loader.note(key, f"{given} is not the start of a period of {time.period_minutes:g} min", mend + hint)
    else:
        return int(second // length)
    return None


def _indices(
    loader: Loader, scenario: Scenario, key: Key, element: str, targets: tuple[str, ...] | None
) -> Iterator[int]:
    names = scenario.names(element)
    if not names:
        loader.note((*key[:-1], "kind"), f"the scenario has no {element}", "Add one, or remove the event.")
        return
    if targets is None and element != "substation":
        loader.note(key[:-1], f"it does not say which {element}", f'Add a target, such as "{names[0]}".')
        return
    places = {name: index for index, name in enumerate(names)}
    finders = {"line": scenario.feeder.find_line, "road": scenario.traffic.network.find_road}
    for name in targets or names:
        if (index := finders.get(element, places.get)(name)) is not None:
            yield index
        elif element == "substation":
            loader.note(key, f"there is no substation at bus '{name}'", f"Give its bus: {', '.join(names[:12])}.")
        elif (
            element == "road"
            and (back := "-".join(reversed(name.replace(" ", "").removesuffix("#1").split("-")))) in places
        ):
            loader.note(key, f"there is no road '{name}'", f"Roads are one-way. Did you mean '{back}'?")
        else:
            loader.note(key, f"there is no {element} '{name}'", suggest(name, names))


def _consistent(loader: Loader, scenario: Scenario, found: list[tuple[Change, int]]) -> Iterator[Change]:
    """Follow each element through the day, and yield the changes that do change it."""

    def element_of(entry: tuple[Change, int]) -> tuple[str, int]:
        return entry[0].element, entry[0].index

    start = scenario.outages(0)
    ordered = sorted(found, key=lambda entry: (element_of(entry), entry[0].period, entry[1]))
    for (element, index), own in groupby(ordered, element_of):
        name = f"{element} {'at bus ' * (element == 'substation')}{scenario.names(element)[index]}"
        share, period, cause = float(start.shares(element)[index]), -1, "the start"
        for change, position in own:
            if change.period == period:
                loader.note(("events", position), f"{cause} changes {name} at the same time", "Keep one of the two.")
            elif change.share == share:
                mend = "Correct its time or its target, or remove it."
                loader.note(("events", position), f"{name} has been {_state(change)} since {cause}", mend)
            else:
                share, period, cause = change.share, change.period, f"events.{position}"
                yield change


def _check_separable(loader: Loader, scenario: Scenario, found: list[tuple[Change, int]]) -> None:
    """Protection needs a switch between any two substations that supply."""
    for change, position in found:
        if change.kind == "substation_return":
            then = scenario.during(change.period)
            if loop := scenario.feeder.find_loop(then.initially_closed & ~then.has_switch, then.substations):
                cause = f"two substations would be joined by {', '.join(loop)}, where there is no switch"
                loader.note(
                    ("events", position), cause, "Add one of these to grid.switchable_lines or grid.open_lines."
                )


def _state(change: Change) -> str:
    if change.share == 1:
        return "in service"
    if change.share:
        return f"at {change.share:.0%} of its capacity"
    return {"line": "damaged", "road": "closed"}.get(change.element, "out of service")
