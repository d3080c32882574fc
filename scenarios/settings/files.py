"""The keys of `[files."NAME"]`, which settle what a table leaves open."""

import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator

from scenarios.settings.types import Date, Minutes, Name, Positive, Table, is_amount

Encoding = Literal[
    "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp437", "mac_roman",
    "gb18030", "big5", "cp932", "cp949",
]  # fmt: skip


def _zone(name: str) -> str:
    # zoneinfo would look for an unknown name among Python's packages.
    if name == "localtime" or name not in zoneinfo.available_timezones():
        raise ValueError('the name of a time zone, such as "Europe/Berlin" or "America/Chicago"')
    return name


def _divisor(value: Any) -> Any:
    if value == "peak" or (is_amount(value) and value >= 1e-9):
        return value
    raise ValueError('a number above 0, or "peak"')


class FileHints(Table):
    encoding: Encoding | None = None
    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    stamps: Literal["start", "end"] | None = None
    date: Date | None = None
    row_minutes: Minutes | None = None
    gaps: Literal["refuse", "hold", "interpolate"] = "refuse"
    divide_by: dict[
        str, Annotated[Any, PlainValidator(_divisor, json_schema_input_type=Positive | Literal["peak"])]
    ] = Field(default={})
