"""The keys of `[grid]` and `[roads]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from scenarios.settings.types import Amount, Name, PerUnit, Positive, Profile, Share, Table, band, is_amount


class Grid(Table):
    network: Name
    substation: Literal["lost", "available"] = "lost"
    voltage_pu: Annotated[tuple[PerUnit, PerUnit], AfterValidator(band)] = (0.95, 1.05)
    max_switch_operations: int = Field(default=12, ge=0)
    damaged_lines: tuple[str, ...] = ()
    open_lines: tuple[str, ...] = ()
    switchable_lines: tuple[str, ...] | None = None
    only_listed_switches: bool = False
    existing_generation: bool = True
    generation_profile: Profile | None = None
    load_profile: Profile = 1.0
    load_priority: Annotated[
        dict[str, Positive],
        BeforeValidator(
            lambda value: {"default": value} if is_amount(value) else value,
            json_schema_input_type=Positive | dict[str, Positive],
        ),
    ] = Field(default={})


def _node(value: object) -> int | str:
    if isinstance(value, int | str) and not isinstance(value, bool):
        return value
    raise ValueError("a whole number, or a name in quotes")


NodeId = Annotated[int | str, PlainValidator(_node, json_schema_input_type=int | str)]


class Roads(Table):
    network: Name
    nodes: Name | None = None
    time_unit: Literal["s", "min", "h"] | None = None
    length_unit: Literal["m", "km", "ft", "mi"] | None = None
    speed_unit: Literal["km/h", "mph", "m/s"] | None = None
    default_speed_kph: Positive | None = None
    default_lane_capacity_per_hour: Positive | None = None
    capacity_scale: Positive = 1.0
    demand: Name
    demand_scale: Amount = 1.0
    unreachable: Literal["refuse", "drop"] = "refuse"
    demand_profile: Profile = 1.0
    v2g_share: Share = 0.1
    routes_per_pair: int = Field(default=3, ge=1, le=20)
    wave_speed_share: float = Field(default=1 / 3, gt=0, le=1)
    step_seconds: int | None = Field(default=None, ge=1)
