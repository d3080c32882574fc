"""Resolve `[[events]]`: find each one's periods and targets, and check that they make sense in their order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from scenarios.errors import suggest
from scenarios.events import BEFOREHAND, ELEMENTS, EVENT_KINDS, TANK, Change, EventEntry
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader
from scenarios.random_events import RandomEvent
from scenarios.readers.tables.cells import DAY
from scenarios.scenario import Scenario


class _Timing(NamedTuple):
    """When the entry at `position` can bring `change`, which is dated at the earliest, within the run."""

    change: Change
    last: int
    position: int
    random: bool = False
    sure: bool = True
    """Whether it comes within the run for every seed."""


def add_events(loader: Loader, scenario: Scenario) -> Scenario:
    """Return `scenario`, which has none yet, with its events. Raises `InputError` with all that is wrong with them."""
    found: list[_Timing] = []
    random: list[RandomEvent] = []
    end = scenario.time.periods
    for position, entry in enumerate(loader.settings.events):
        key: Key = ("events", position)
        if not _checkable(loader, scenario, position, entry) or not (event := _read(loader, scenario, key, entry)):
            continue
        if entry.random:
            random.append(replace(event, number=len(random)))
            sure, last = event.probability == 1 and event.last < end, min(event.last, end - 1)
            found += (_Timing(each, last, position, True, sure) for each in event.changes_at(event.first))
        else:
            found += (_Timing(each, each.period, position) for each in _fixed_changes(loader, key, entry, event))
    # An event that could not be read would make those after it look contradictory.
    if not loader.problems:
        found = [each for each in found if each.change.period < end]
        fixed = sorted(each.change for each in _consistent(loader, scenario, found) if not each.random)
        scenario = replace(scenario, events=tuple(fixed), random_events=tuple(random))
        _check_separable(loader, scenario, found)
    if loader.problems:
        raise loader.error()
    return scenario


def _checkable(loader: Loader, scenario: Scenario, position: int, entry: EventEntry) -> bool:
    """An event is left unchecked while the keys or the files that it rests on are wrong."""
    element, _ = EVENT_KINDS[entry.kind]
    unread = element == "road" and loader.settings.roads and not scenario.names(element) and loader.problems
    table = "generators" if element == TANK else ELEMENTS[element]
    return not unread and loader.sound(("time",), ("events", position), (table,))


def _read(loader: Loader, scenario: Scenario, key: Key, entry: EventEntry) -> RandomEvent | None:
    """Return any entry as a random event, of which a fixed one is the case with one period and no doubt."""
    element, left = EVENT_KINDS[entry.kind]
    periods, notice = _periods(loader, key, entry), _notice_periods(loader, key, entry)
    if left is None and entry.capacity_share is None:
        loader.note(key, "it does not say how much capacity is left", "Add capacity_share, from 0 to 1.")
    elif left is not None and entry.capacity_share is not None:
        mend = 'Remove it; only kind = "road_capacity" takes one.'
        loader.note((*key, "capacity_share"), f"a {entry.kind} has no share", mend)
    if element != TANK and entry.fuel_l is not None:
        loader.note((*key, "fuel_l"), f"a {entry.kind} brings no fuel", 'Remove it; only kind = "refuel" takes it.')
    target = (*key, "target")
    indices = tuple(_indices(loader, scenario, target, "generator" if element == TANK else element, entry.target))
    for index in indices:
        _check_target(loader, scenario, target, entry, index)
    if periods is None:
        return None
    return RandomEvent(
        first=periods[0],
        last=periods[1],
        probability=entry.probability,
        notice_periods=notice,
        element=element,
        indices=tuple(sorted(indices)),
        share=(entry.capacity_share or 0.0) if left is None else left,
        litres=entry.fuel_l,
    )


def _check_target(loader: Loader, scenario: Scenario, key: Key, entry: EventEntry, index: int) -> None:
    if entry.kind == "line_repair" and not (scenario.has_switch[index] or scenario.normally_closed[index]):
        cause = f"line {scenario.feeder.line_names[index]} is open and has no switch, so its repair could not close it"
        loader.note(key, cause, "Add it to grid.switchable_lines.")
    elif entry.kind == "refuel":
        generator = scenario.settings.generators[index]
        if generator.fuel_l is None:
            cause = f"generator {generator.name} has no tank, so its fuel never runs out"
            loader.note(key, cause, "Give the generator fuel_l, or leave it out here.")
        elif not (generator.fuel_l or entry.fuel_l):
            cause = f"generator {generator.name} starts with 0 l, so filling its tank back up would bring nothing"
            loader.note(key, cause, "Give the event fuel_l, the litres that it brings.")


def _fixed_changes(loader: Loader, key: Key, entry: EventEntry, event: RandomEvent) -> Sequence[Change]:
    changes = event.changes_at(event.first)
    if entry.announced is False:
        return changes
    notice = BEFOREHAND if entry.announced is True else _period(loader, (*key, "announced"), entry.announced)
    if notice is not None and notice > event.first:
        mend = "Give an earlier time, or false for a surprise."
        loader.note((*key, "announced"), "the event would be announced after it has happened", mend)
    return () if notice is None else [replace(each, notice=notice) for each in changes]


def _notice_periods(loader: Loader, key: Key, entry: EventEntry) -> int:
    time = loader.settings.time
    periods, rest = divmod(round(entry.notice_minutes * 60, 3), time.period_seconds)
    if entry.announced is not False and entry.random:
        mend = "Remove it: controllers know the range and the probability anyway. For a warning, give notice_minutes."
        loader.note((*key, "announced"), "an event that is drawn for each seed has no fixed announcement", mend)
    elif entry.announced is not False and entry.notice_minutes:
        loader.note((*key, "notice_minutes"), "announced also says when it becomes known", "Keep one of the two.")
    elif rest:
        cause = f"{entry.notice_minutes:g} min are not whole periods of {time.period_minutes:g} min"
        mend = f"Write {periods * time.period_minutes:g} or {(periods + 1) * time.period_minutes:g}."
        loader.note((*key, "notice_minutes"), cause, mend)
    return int(periods)


def _periods(loader: Loader, key: Key, entry: EventEntry) -> tuple[int, int] | None:
    """Return the first and the last period in which it can come."""
    first = last = None
    if entry.at is None and entry.between is None:
        loader.note((*key, "at"), "this is required, but missing", "Add it, or between = [first, last] to draw a time.")
    elif entry.between is None:
        first = last = _period(loader, (*key, "at"), entry.at)
    elif entry.at is not None:
        mend = "Keep at for a fixed time, or between for one that is drawn."
        loader.note((*key, "between"), "the event has both at and between", mend)
    else:
        # A first time of day outside the run is more likely one before its start than one on the next day.
        first = _period(loader, (*key, "between"), entry.between[0], within=isinstance(entry.between[0], str))
        last = _period(loader, (*key, "between"), entry.between[1], within=False)
    if first is None or last is None:
        return None
    if first > last:
        minutes = loader.settings.time.period_minutes
        cause = f"the range ends at minute {last * minutes:g}, before it begins at minute {first * minutes:g}"
        loader.note((*key, "between"), cause, "Write [first, last], in that order.")
        return None
    return first, last


def _period(loader: Loader, key: Key, moment: str | float, *, within: bool = True) -> int | None:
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
    if within and second > last:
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
    finders["substation"] = lambda name: places.get(scenario.feeder.bus_id(name))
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


def _consistent(loader: Loader, scenario: Scenario, found: Sequence[_Timing]) -> Iterator[_Timing]:
    """Follow each element through the day. Yield the events whose order is certain and that can change it."""
    kept: dict[tuple[str, int], list[_Timing]] = {}
    for each in sorted(found, key=lambda one: (one.change.element, one.change.index, one.change.period, one.position)):
        change, key = each.change, ("events", each.position)
        element, index = change.element, change.index
        name = f"{element} {'at bus ' * (element == 'substation')}{scenario.names(element)[index]}"
        earlier = kept.setdefault((element, index), [])
        overlapping = [other for other in earlier if other.last >= change.period]
        if twins := [one for one in overlapping if one.position == each.position or not (one.random or each.random)]:
            loader.note(key, f"events.{twins[0].position} changes {name} at the same time", "Keep one of the two.")
        elif rivals := [other for other in overlapping if other.change.share != change.share]:
            other, minutes = rivals[0], scenario.time.period_minutes
            cause = (
                f"this {change.kind} of {name} can come at minute {change.period * minutes:g}, and the "
                f"{other.change.kind} of events.{other.position} as late as minute {other.last * minutes:g}, "
                "so their order is not certain"
            )
            loader.note(key, cause, "Let the times of one end before those of the other begin.")
        elif element != TANK and (since := _settled_since(change, earlier, _at_the_start(scenario, change))):
            mend = "Correct its time or its target, or remove it."
            loader.note(key, f"{name} has been {_state(change)} since {since}", mend)
        else:
            earlier.append(each)
            yield each


def _at_the_start(scenario: Scenario, change: Change) -> float | None:
    """Return what is left of the change's element at the start, or None if the storm decides that."""
    share = float(scenario.outages(0).shares(change.element)[change.index])
    chances = scenario.storm.of(change.element) if scenario.storm else None
    return None if share and chances is not None and chances[change.index] else share


def _settled_since(change: Change, earlier: Sequence[_Timing], start: float | None) -> str | None:
    """Return since when the element is as `change` would leave it for every seed, or None if for some it is not."""
    since = "the start" if start == change.share else None
    for other in earlier:
        if other.change.share != change.share:
            since = None
        elif other.sure and other.last < change.period:
            since = since or f"events.{other.position}"
    return since


def _check_separable(loader: Loader, scenario: Scenario, found: Sequence[_Timing]) -> None:
    """Protection needs a switch between any two substations that may supply together."""
    returns = [each for each in found if each.change.kind == "substation_return"]
    for each in returns:
        # Between fixed events and the starts of other ranges, nothing changes that could join two substations.
        moments = {one.change.period for one in found if each.change.period <= one.change.period <= each.last}
        for period in sorted(moments):
            back = (one.change for one in returns if one.random and one.change.period <= period)
            then = scenario.under(scenario.outages(period).after(back))
            if loop := then.new_loop(then.initially_closed & ~then.has_switch):
                cause = f"two substations would be joined by {', '.join(loop)}, where there is no switch"
                mend = "Add one of these to grid.switchable_lines or grid.open_lines."
                loader.note(("events", each.position), cause, mend)
                break


def _state(change: Change) -> str:
    if change.share == 1:
        return "in service"
    if change.share:
        return f"at {change.share:.0%} of its capacity"
    return {"line": "damaged", "road": "closed"}.get(change.element, "out of service")
