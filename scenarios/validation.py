"""Turn a document into `Settings`, or into the list of all that is wrong with its keys."""

import math
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from scenarios.document import Document, Key
from scenarios.errors import InputError, Problem, suggest
from scenarios.readers.text import LARGEST
from scenarios.settings import FORMAT, TRAFFIC_SERIES, Settings

_NOT_SUPPORTED: dict[Key, str] = {
    ("events",): "Give damage at the start in grid.damaged_lines.",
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


def validate(document: Document) -> Settings:
    """Check the keys, their types and ranges, and how they agree with each other."""
    if problems := list(_too_large(document, (), document.tables)):
        raise InputError(*problems)
    found = document.tables.get("format")
    if type(found) is int and found != FORMAT:
        mend = f"Write format = {FORMAT}, or upgrade v2g-twin if a later release wrote the file."
        raise document.error(("format",), f"format {found!r} is not known to this release", mend)
    try:
        settings = Settings.model_validate(_immutable(document.tables))
    except ValidationError as error:
        raise InputError(*(_explain(document, detail) for detail in error.errors())) from None
    if problems := [document.problem(*conflict) for conflict in (*_conflicts(settings), *_history(settings))]:
        raise InputError(*problems)
    return settings


def _too_large(document: Document, key: Key, value: object) -> Iterator[Problem]:
    if isinstance(value, dict | list):
        for step, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _too_large(document, (*key, step), entry)
    elif isinstance(value, int | float) and abs(value) > LARGEST:
        yield document.problem(key, "the number is too large", f"Keep it below {LARGEST:g}.")


def _immutable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _immutable(entry) for key, entry in value.items()}
    return tuple(map(_immutable, value)) if isinstance(value, list) else value


def _explain(document: Document, detail: Mapping[str, Any]) -> Problem:
    key: Key = detail["loc"]
    if key in _NOT_SUPPORTED:
        return document.problem(key, "this release does not support it", _NOT_SUPPORTED[key])
    if detail["type"] == "extra_forbidden":
        return document.problem(key, "unknown key", _mend_unknown(key))
    if detail["type"] == "missing":
        return document.problem(key, "this is required, but missing", "Add it.")
    expected = _EXPECTED.get(detail["type"]) or detail["msg"].removeprefix("Value error, ").removeprefix(
        "Input should be "
    )
    given = detail["input"]
    if isinstance(given, str) and given.startswith(("[", "{")):
        expected += """; in a shell, keep inner quotes by quoting the whole option: 'KEY=["7-8"]'"""
    elif isinstance(given, dict) and detail["type"] == "tuple_type" and len(key) == 1:
        expected = f"a list of tables, each headed [[{key[0]}]]"
    shown = repr(list(given) if isinstance(given, tuple) else given)
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    return document.problem(key, f"{shown} is not allowed here", f"It must be {expected}.")


def _mend_unknown(key: Key) -> str:
    """A key that is spelt right may stand under the wrong heading."""
    homes = [table for table in Settings.model_fields if key[-1] in _keys_of((table,))]
    if key[-1] in Settings.model_fields and key[-1] != "name":
        return "It belongs at the top level, outside any other table."
    if len(homes) == 1:
        return f"It belongs in the table '{homes[0]}'."
    return suggest(key[-1], _keys_of(key[:-1]))


def _keys_of(table_key: Key) -> list[str]:
    table: Any = Settings
    for part in table_key:
        if isinstance(part, str):
            annotation: Any = table.model_fields[part].annotation
            table = (typing.get_args(annotation) or (annotation,))[0]
    return list(getattr(table, "model_fields", ()))


def _conflicts(settings: Settings) -> Iterator[tuple[Key, str, str]]:
    time = settings.time
    if not math.isclose(time.steps_per_period * time.grid_step_minutes, time.period_minutes):
        cause = f"steps of {time.grid_step_minutes:g} min do not fill a period of {time.period_minutes:g} min"
        yield ("time", "grid_step_minutes"), cause, "Choose a divisor of period_minutes."
    if settings.roads and settings.roads.step_seconds and time.grid_step_seconds % settings.roads.step_seconds:
        cause = f"steps of {settings.roads.step_seconds} s do not fill a grid step of {time.grid_step_seconds} s"
        yield ("roads", "step_seconds"), cause, "Choose a divisor of the grid step."
    if settings.stations and not settings.roads:
        yield ("stations",), "no EV can reach a station without roads", "Add [roads], or remove the stations."
    for position, generator in enumerate(settings.generators):
        if generator.p_min_kw > generator.p_max_kw:
            yield ("generators", position, "p_min_kw"), "it is above p_max_kw", "Lower it."
        elif generator.initial_kw and not generator.p_min_kw <= generator.initial_kw <= generator.p_max_kw:
            cause = f"{generator.initial_kw:g} kW is outside the generator's range"
            yield ("generators", position, "initial_kw"), cause, "Give 0 (off), or a value from p_min_kw to p_max_kw."
    for table in ("generators", "renewables", "stations"):
        names = [entry.name for entry in getattr(settings, table)]
        for position, name in enumerate(names):
            if name in names[:position]:
                yield (table, position, "name"), f"'{name}' is used twice", "Give each its own name."


def _history(settings: Settings) -> Iterator[tuple[Key, str, str]]:
    uncertainty = settings.uncertainty
    if not uncertainty.history:
        for key in uncertainty.model_dump(exclude_defaults=True):
            if key.startswith("history_"):
                yield ("uncertainty", key), "there is no history", "Name its files in uncertainty.history."
        return
    if 86_400 % round(settings.time.period_minutes * 60):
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
