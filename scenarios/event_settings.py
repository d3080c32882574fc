"""The keys of `[[events]]`."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from scenarios.setting_types import Share, Table, is_amount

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
