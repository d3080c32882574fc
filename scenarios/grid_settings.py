"""The keys of `[grid]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from scenarios.setting_types import (
    Name,
    PerUnit,
    Positive,
    Profile,
    Table,
    band,
    is_amount,
)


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
