"""The keys of `[roads]`."""

from typing import Literal

from pydantic import Field

from scenarios.setting_types import (
    Amount,
    Name,
    Positive,
    Profile,
    Share,
    Table,
)


class Roads(Table):
    network: Name
    nodes: Name | None = None
    time_unit: Literal["s", "min", "h"]
    capacity_scale: Positive = 1.0
    demand: Name
    demand_scale: Amount = 1.0
    demand_profile: Profile = 1.0
    v2g_share: Share = 0.1
    routes_per_pair: int = Field(default=3, ge=1, le=20)
    wave_speed_share: float = Field(default=1 / 3, gt=0, le=1)
    step_seconds: int | None = Field(default=None, ge=1)
