"""The keys of `[time]`, `[drivers]`, `[uncertainty]`, `[costs]` and `[planning]`."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from scenarios import limits
from scenarios.settings.types import (
    Amount,
    Date,
    Minutes,
    Name,
    Positive,
    Share,
    Table,
    band,
    is_amount,
)

FORMAT = 1
TRAFFIC_SERIES = ("ev_traffic", "other_traffic", "traffic")
"""What a history calls the trips of EVs, the other trips, and both."""
_CLOCK = r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?"
_Source = Name | Literal[False] | dict[Literal["forecast", "actual", "lag_hours"], Name | Positive]


def _clock(value: object) -> str:
    if isinstance(value, datetime.time) and not (value.second or value.microsecond):
        value = value.strftime("%H:%M")
    match = re.fullmatch(_CLOCK, value) if isinstance(value, str) else None
    if not match:
        raise ValueError('a time of day such as "06:00"')
    return f"{int(match[1]):02}:{match[2]}"


def _files(value: object) -> object:
    return (value,) if isinstance(value, str) else value


def _source(value: Any) -> Any:
    if value is False or (isinstance(value, str) and value.strip()):
        return value
    if isinstance(value, dict) and value.keys() in ({"actual", "forecast"}, {"actual", "lag_hours"}):
        names = [entry for key, entry in value.items() if key != "lag_hours"]
        lag = value.get("lag_hours", 1)
        if all(isinstance(name, str) and name.strip() for name in names) and is_amount(lag) and lag > 0:
            return value
    raise ValueError(
        'the NAME of NAME_forecast and NAME_actual, { forecast = "column", actual = "column" }, '
        '{ actual = "column", lag_hours = 24 }, or false'
    )


class Time(Table):
    periods: int = Field(ge=1, le=limits.PERIODS.most)
    period_minutes: Minutes = 15.0
    start: Annotated[
        str, BeforeValidator(_clock, json_schema_input_type=Annotated[str, Field(pattern=f"^{_CLOCK}$")])
    ] = "00:00"
    grid_step_minutes: Minutes = 5.0

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def grid_step_seconds(self) -> int:
        return round(self.grid_step_minutes * 60)

    @property
    def steps_per_period(self) -> int:
        return round(self.period_minutes / self.grid_step_minutes)

    @property
    def start_minute(self) -> int:
        return int(self.start[:2]) * 60 + int(self.start[3:])

    def clock(self, minute: float) -> str:
        """Return the time of day at `minute` from the start."""
        hours, minutes = divmod(int(self.start_minute + minute) % 1440, 60)
        return f"{hours:02}:{minutes:02}"


class Drivers(Table):
    behaviour: Literal["stochastic", "ideal"] = "stochastic"
    battery_kwh: Positive = 60.0
    charge_share: Annotated[tuple[Share, Share], AfterValidator(band)] = (0.5, 0.9)
    reserve_share: Share = 0.2
    driving_kw: Amount = 8.0
    dwell_minutes: Positive = 30.0
    dwell_spread: Amount = 0.25
    patience_minutes: Amount = 20.0
    opt_in: Share = 0.8
    compliance: Share = 0.85
    value_of_time_per_hour: Positive = 8.0
    value_of_time_spread: Amount = 0.5
    energy_cost_per_kwh: Amount = 0.2

    @property
    def ideal(self) -> bool:
        return self.behaviour == "ideal"


class Uncertainty(Table):
    renewable_std: Amount = 0.0
    demand_std: Amount = 0.0
    budget: Amount = 2.0
    bound: Amount = 1.5
    persistence: float = Field(default=0.8, ge=0, le=1)
    history: Annotated[tuple[Name, ...], BeforeValidator(_files, json_schema_input_type=Name | list[Name])] = ()
    history_columns: dict[str, Annotated[Any, PlainValidator(_source, json_schema_input_type=_Source)]] = Field(
        default={}
    )
    history_floor: float = Field(default=0.1, ge=0, lt=1)
    history_held_out: float = Field(default=0.2, ge=0, le=0.9)
    history_weather: Literal["resample", "replay"] = "resample"
    history_date: Date | None = None
    day: dict[str, tuple[Annotated[float, Field(ge=-1)], ...]] = Field(default={})


class Costs(Table):
    shed_per_kwh: Positive = 40.0
    emergency_factor: float = Field(default=3.0, ge=1)
    curtail_per_kwh: Amount = 8.0
    travel_per_vehicle_hour: Amount = 0.8
    compensation_share: Share = 0.1


class Planning(Table):
    margins: bool = True
    lookahead_periods: int = Field(default=4, ge=1)
    steered_pairs: int = Field(default=40, ge=0)
    training_passes: int = Field(default=30, ge=1)
