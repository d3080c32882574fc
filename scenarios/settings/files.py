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
    """Settles what a CSV file or a workbook leaves open. A message names the key when one is needed.

    NAME is the file's path as the scenario gives it.
    """

    encoding: Encoding | None = None
    """The code page of a file that is not Unicode. Without it, such a file is read as Windows-1252."""
    sheet: Name | None = None
    """The sheet of a workbook. Without it the sheet is found by its columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one may set off thousands. Without it the mark is detected."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2024. Without it the order is detected."""
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of the scenario's clock, such as `"Europe/Berlin"`, which settles daylight saving."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is its start or its end. Without it the header decides."""
    date: Date | None = None
    """The day on which the file's profiles start, such as `2024-03-14`. Without it they start on the first."""
    row_minutes: Minutes | None = None
    """How long a row lasts. Without it a row lasts the commonest step, or a period in a table without times."""
    gaps: Literal["refuse", "hold", "interpolate"] = "refuse"
    """Whether a profile's missing values are refused, or filled by `"hold"` or `"interpolate"`."""
    divide_by: dict[
        str, Annotated[Any, PlainValidator(_divisor, json_schema_input_type=Positive | Literal["peak"])]
    ] = Field(default={})
    """By column: a number that divides that profile, or `"peak"` for its largest value in the table."""
