"""Turn a document into `Settings`, or into the list of all that is wrong with its keys."""

import copy
import difflib
import math
import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from scenarios import limits
from scenarios.devices import LISTED
from scenarios.errors import MOST_PROBLEMS, Problem, listing, misspelt, suggest, warn
from scenarios.loading.document import Document, Key
from scenarios.loading.schema import described_tables
from scenarios.readers.tables.cells import DAY
from scenarios.readers.text import LARGEST
from scenarios.scenario_file import Settings
from scenarios.settings.formats import DEFAULTS, FORMATS, defaults_of, with_defaults
from scenarios.settings.general import HISTORY_OPTIONS, LOAD_SERIES, TRAFFIC_SERIES
from scenarios.settings.types import Table

_ROUNDS = 6
_OF_HISTORY: tuple[Key, ...] = (("uncertainty",), ("time", "period_minutes"), ("renewables",))
_MISSING: dict[Key, str] = {
    ("format",): f"Write format = {FORMATS[-1]} in the first line. `twin new` writes a whole scenario to start from.",
    ("time",): "Add [time] with periods.",
    ("grid",): "Add [grid] with network.",
}
_EXPECTED = {
    "tuple_type": "a list in square brackets",
    "model_type": "a table",
    "dict_type": "a table",
    "int_type": "a whole number, without quotes",
    "float_type": "a number, without quotes",
    "string_type": "text in quotes",
    "string_too_short": "some text",
    "bool_type": "true or false",
    "too_long": "two values, [lowest, highest]",
}


@dataclass
class Validated:
    """Settings, and the problems of their keys.

    If there are any, `settings` has defaults or stand-ins at the `doubted` keys, and serves only to look for more.
    """

    settings: Settings
    problems: list[Problem]
    doubted: set[Key]

    def sound(self, *keys: Key) -> bool:
        """Whether nothing is in doubt at, above or below any of `keys`."""
        return not any(key[: len(each)] == each[: len(key)] for key in keys for each in self.doubted)


def validate(document: Document) -> Validated:
    """Check the keys, their types and ranges, and how they agree with each other."""
    if problems := list(islice(_too_large(document, (), document.tables), MOST_PROBLEMS + 1)):
        raise listing(problems)
    found = document.tables.get("format")
    if type(found) is int and found not in FORMATS:
        mend = f"Write format = {FORMATS[-1]}, or upgrade v2g-twin if a later release wrote the file."
        raise document.error(("format",), f"format {found!r} is not known to this release", mend)
    try:
        result = Validated(Settings.model_validate(_immutable(document.tables)), [], set())
    except ValidationError as error:
        result = _partly_validated(document, error.errors()[: MOST_PROBLEMS + 1])
    result.settings = with_defaults(result.settings, result.settings.format)
    if ("format",) in document.overridden:
        _warn_of_stated_defaults(document, result.settings)
    conflicts = chain(
        _conflicts(result),
        _history(result.settings) if result.sound(*_OF_HISTORY) else (),
        _day(result.settings) if result.sound(("uncertainty", "day"), ("time", "periods"), ("renewables",)) else (),
    )
    for key, cause, mend in list(islice(conflicts, MOST_PROBLEMS + 1)):
        result.problems.append(document.problem(key, cause, mend))
        result.doubted.add(key)
    return result


def _warn_of_stated_defaults(document: Document, settings: Settings) -> None:
    """The copy of a scenario that is saved with results states every key, so another format would change nothing."""
    kept = [
        ".".join(key)
        for key, default in defaults_of(settings.format).items()
        if not document.is_overridden(key)
        and getattr(getattr(settings, key[0]), key[1], default) in set(DEFAULTS[key]) - {default}
    ]
    if kept:
        warn(f"{document.file.path}: --set format={settings.format} leaves {', '.join(kept)} as the file states")


def _immutable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _immutable(entry) for key, entry in value.items()}
    return tuple(map(_immutable, value)) if isinstance(value, list) else value


def _fields_of(table_key: Key) -> dict[str, FieldInfo]:
    """Return the keys that the table at `table_key` takes; none if it is no table."""
    fields = Settings.model_fields
    for part in table_key:
        if part in fields:  # Any other part is the position or the name of an entry.
            table = _table_in(fields[str(part)].annotation)
            fields = table.model_fields if table else {}
    return fields


def _with_stand_ins(tables: dict[str, Any]) -> tuple[Settings, list[Key]] | None:
    """Put defaults or stand-ins in the place of wrong values. Return the settings and the keys that were replaced."""
    tables, replaced = copy.deepcopy(tables), dict[Key, None]()
    for _ in range(_ROUNDS):
        try:
            return Settings.model_validate(_immutable(tables)), list(replaced)
        except ValidationError as error:
            wrong = dict.fromkeys(_key_holding(tables, detail["loc"]) for detail in error.errors())
        # Where a stand-in will not do either, its whole table goes. Inner keys come before those that hold them.
        for key in sorted({key[:1] if key in replaced else key for key in wrong}, key=len, reverse=True):
            _replace(tables, key)
            replaced[key] = None
    return None


def _table_in(annotation: Any) -> type[Table] | None:
    kinds = (annotation, *typing.get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)), None)


def _key_holding(tables: dict[str, Any], place: Key) -> Key:
    """Return the last named key along `place`: a list with a wrong entry goes whole, so that no position moves."""
    holder: Any = tables
    key: Key = ()
    for depth, part in enumerate(place, start=1):
        if isinstance(holder, dict):
            key, holder = place[:depth], holder.get(part)
        elif isinstance(holder, list) and isinstance(part, int) and part < len(holder):
            holder = holder[part]
        else:
            break
    return key


def _replace(tables: dict[str, Any], key: Key) -> None:
    holder: Any = tables
    for part in key[:-1]:
        holder = holder[part]
    field = _fields_of(key[:-1]).get(str(key[-1]))
    if field is None or not field.is_required():
        holder.pop(key[-1], None)
    elif typing.get_origin(field.annotation) is typing.Literal:
        holder[key[-1]] = typing.get_args(field.annotation)[0]
    else:
        holder[key[-1]] = {} if _table_in(field.annotation) else "?" if field.annotation is str else 1


def _partly_validated(document: Document, details: Sequence[Mapping[str, Any]]) -> Validated:
    """Explain what is wrong, and validate the other keys, so that their problems are found in the same go."""
    problems = [_explain(document, detail) for detail in details]
    if len(problems) > MOST_PROBLEMS or not (rest := _with_stand_ins(document.tables)):
        raise listing(problems) from None
    unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
    return Validated(rest[0], problems, {*rest[1], *(meant for key in unknown for meant in _meant(key))})


def _meant(unknown: Key) -> list[Key]:
    """Return the keys that an unknown one may stand for, and that would then be wrong to take at their defaults."""
    table, name = unknown[:-1], str(unknown[-1])
    elsewhere: list[Key] = [(home, name) for home in _homes(name)]
    near: list[Key] = [(*table, each) for each in difflib.get_close_matches(name.lower(), _fields_of(table))]
    return elsewhere + near or [table or unknown]


def _homes(name: str | int) -> list[str]:
    return [table for table in Settings.model_fields if name in _fields_of((table,))]


def _too_large(document: Document, key: Key, value: object) -> Iterator[Problem]:
    if isinstance(value, list) and len(key) == 1 and not limits.DEVICES.allows(len(value)):
        yield document.problem(key, limits.DEVICES.cause(len(value)), limits.DEVICES.mend)
    elif isinstance(value, dict | list):
        for step, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _too_large(document, (*key, step), entry)
    elif isinstance(value, int | float) and abs(value) > LARGEST:
        yield document.problem(key, "the number is too large", f"Keep it below {LARGEST:g}.")


def _explain(document: Document, detail: Mapping[str, Any]) -> Problem:
    key: Key = detail["loc"]
    if detail["type"] == "extra_forbidden":
        return document.problem(key, "unknown key", _mend_unknown(key, detail["input"]))
    if detail["type"] == "missing":
        return document.problem(key, "this is required, but missing", _MISSING.get(key, "Add it."))
    said = detail["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
    expected = _EXPECTED.get(detail["type"], said)
    given = detail["input"]
    if isinstance(given, str) and given.startswith(("[", "{")):
        expected += """; in a shell, keep inner quotes by quoting the whole option: 'KEY=["7-8"]'"""
    elif isinstance(given, dict) and detail["type"] == "tuple_type" and len(key) == 1:
        expected = f"a list of tables, each headed [[{key[0]}]]"
    shown = repr(list(given) if isinstance(given, tuple) else given)
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    return document.problem(key, f"{shown} is not allowed here", f"It must be {expected}.")


def _mend_unknown(key: Key, value: object) -> str:
    """Name another key only with its meaning, so that a reader can tell whether it is the one that was meant."""
    table, name = key[:-1], str(key[-1])
    known = _fields_of(table)
    if meant := misspelt(name, known):
        return f"Did you mean '{meant}'? {_meaning(table, meant)}".strip()
    here = f"keys here are {', '.join(known)}."
    if name == "format" or (name in _described() and _holds_a_table(value)):
        return f"It belongs at the top level, outside any other table. The {here}"
    if len(homes := _homes(name)) == 1:
        return (
            f"It belongs in the table '{homes[0]}' if you mean this: {_meaning((homes[0],), name)} If not, the {here}"
        )
    return f"The {here}" + f" A key of this name is in the tables {', '.join(homes)}." * bool(homes)


def _holds_a_table(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, tuple) and any(isinstance(each, dict) for each in value))


_described = cache(described_tables)


def _meaning(table: Key, name: str) -> str:
    """Return the first sentence that the manual has of a key, with its unit."""
    holder = _described().get(str(table[0]) if table else "", {})
    entry = holder.get("properties", {}).get(name) or ({} if table else _described().get(name, {}))
    sentence = re.split(r"(?<=\.)\s", entry.get("description", "").replace("`", ""))[0]
    unit = entry.get("unit")
    return f"{sentence.removesuffix('.')} ({unit})." if unit and unit not in ("share", "profile") else sentence


def _conflicts(result: Validated) -> Iterator[tuple[Key, str, str]]:
    settings, time = result.settings, result.settings.time
    timed = result.sound(("time", "period_minutes"), ("time", "grid_step_minutes"))
    if timed and not math.isclose(time.steps_per_period * time.grid_step_minutes, time.period_minutes):
        cause = f"steps of {time.grid_step_minutes:g} min do not fill a period of {time.period_minutes:g} min"
        yield ("time", "grid_step_minutes"), cause, "Choose a divisor of period_minutes."
    if timed and settings.roads and (step := settings.roads.step_seconds) and time.grid_step_seconds % step:
        cause = f"steps of {step} s do not fill a grid step of {time.grid_step_seconds} s"
        yield ("roads", "step_seconds"), cause, "Choose a divisor of the grid step."
    trip, back = settings.protection.voltage_pu, settings.protection.return_voltage_pu
    if (back[0] > trip[1] or back[1] < trip[0]) and result.sound(("protection",)):
        cause = "no voltage lies in both this band and protection.voltage_pu, so no source could come back"
        yield ("protection", "return_voltage_pu"), cause, "Make the two bands overlap."
    if settings.stations and not settings.roads and result.sound(("roads",)):
        yield ("stations",), "no EV can reach a station without roads", "Add [roads], or remove the stations."
    for kind in LISTED:
        first: dict[str, int] = {}
        for position, device in enumerate(getattr(settings, kind.table)):
            sound = partial(_sound_within, result, (kind.table, position))
            for key, cause, mend in device.conflicts(sound):
                yield (kind.table, position, key), cause, mend
            if first.setdefault(device.name, position) < position and sound("name"):
                yield (kind.table, position, "name"), f"'{device.name}' is used twice", "Give each its own name."


def _sound_within(result: Validated, table: Key, *keys: str) -> bool:
    return result.sound(*((*table, key) for key in keys))


def _day(settings: Settings) -> Iterator[tuple[Key, str, str]]:
    sites, periods = [site.name for site in settings.renewables], settings.time.periods
    loads = [LOAD_SERIES] * bool(settings.uncertainty.load_std)
    for name, errors in settings.uncertainty.day.items():
        key = ("uncertainty", "day", name)
        if name not in (known := (*sites, *loads, *TRAFFIC_SERIES[:2])):
            mend = "Set uncertainty.load_std too." if name == LOAD_SERIES else suggest(name, known)
            yield key, f"there is no site '{name}'", mend
        elif known.count(name) > 1:
            yield key, f"'{name}' means both a site and the {'load' if name in loads else 'trips'}", "Rename the site."
        elif len(errors) < periods:
            yield key, f"there are {len(errors)} errors for {periods} periods", "Give one for each period."


def _history(settings: Settings) -> Iterator[tuple[Key, str, str]]:
    uncertainty = settings.uncertainty
    if not uncertainty.history:
        for key in uncertainty.model_dump(exclude_defaults=True):
            if key in HISTORY_OPTIONS:
                yield ("uncertainty", key), "there is no history", "Name its files in uncertainty.history."
        return
    if DAY % settings.time.period_seconds:
        cause = "a history is matched by time of day, but these periods do not fill a day"
        yield ("time", "period_minutes"), cause, "Choose a divisor of 1440."
    if uncertainty.history_date and uncertainty.history_weather != "replay":
        yield ("uncertainty", "history_date"), "only a replay has a date", 'Set history_weather = "replay".'
    sites = [site.name for site in settings.renewables]
    for position, name in enumerate(sites):
        if name in TRAFFIC_SERIES:
            yield ("renewables", position, "name"), f"in a history, '{name}' means the trips", "Rename the site."
    for name in uncertainty.history_columns:
        if name not in (known := (*sites, *TRAFFIC_SERIES)):
            yield ("uncertainty", "history_columns", name), f"there is no site '{name}'", suggest(name, known)
