"""The kinds of value that the keys of a scenario file take, and the base class of its tables."""

import datetime
import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, GetJsonSchemaHandler, PlainValidator


class Table(BaseModel):
    """A table of the file: immutable, with no unknown keys and no silent conversions.

    The docstring under each key is its meaning. With its `Unit` it goes into the JSON Schema, the comments that
    `twin new` writes and docs/reference/keys.md, as the table's own docstring does. Run `python -m docs.generate`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Unit:
    """The unit of a key, as in `Annotated[Positive, Unit("kW")]`."""

    name: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(schema) | {"unit": self.name}


def is_amount(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value) and value >= 0


def for_all(value: object) -> object:
    """Read one number or profile as a table by name that has only its `default`."""
    return value if isinstance(value, dict) else {"default": value}


def _profile(value: Any) -> float | tuple[float, ...] | str:
    if is_amount(value):
        return float(value)
    if isinstance(value, tuple) and all(map(is_amount, value)):
        return tuple(map(float, value))
    if isinstance(value, str) and all(part.strip() for part in value.rpartition(":")):
        return value
    raise ValueError('a number of 0 or more, a list of such numbers, or "file.csv:column"')


def band(value: tuple[float, float]) -> tuple[float, float]:
    if value[0] > value[1]:
        raise ValueError("[lowest, highest], in that order")
    return value


def _whole_seconds(minutes: float) -> float:
    if not math.isclose(minutes * 60, round(minutes * 60)):
        raise ValueError("a number of minutes that makes whole seconds")
    return minutes


def _date(value: object) -> str:
    try:
        return datetime.date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("a date such as 2020-11-30") from None


Name = Annotated[str, Field(min_length=1)]
Amount = Annotated[float, Field(ge=0)]
Date = Annotated[str, BeforeValidator(_date, json_schema_input_type=datetime.date)]
_Column = Annotated[str, Field(pattern=r"\S.*:.*\S")]
Profile = Annotated[
    Any, PlainValidator(_profile, json_schema_input_type=Amount | list[Amount] | _Column), Unit("profile")
]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1), Unit("share")]
PowerFactor = Annotated[float, Field(gt=0, le=1)]
Minutes = Annotated[float, Field(gt=0, le=1440), AfterValidator(_whole_seconds), Unit("min")]
PerUnit = Annotated[float, Field(ge=0.5, le=1.5)]
