"""Renewable sites, whose power the weather sets, and which can only be curtailed."""

import math
from typing import Annotated, Any

from scenarios.devices.kind import Dial, Inverter, Kind, Lever, Reading, Source, Surroundings, limit_dial
from scenarios.settings.types import Positive, Profile, Unit


class Renewable(Inverter):
    """A solar or wind site. It cannot form a grid."""

    capacity_kw: Annotated[Positive, Unit("kW")]
    """The installed power."""
    forecast: Profile
    """The forecast of the available power, as a share of the capacity."""
    absorbs_kvar: bool = False
    """Whether it absorbs the reactive power of its `power_factor` instead of feeding it in."""

    @property
    def kvar_per_kw(self) -> float:
        return -super().kvar_per_kw if self.absorbs_kvar else super().kvar_per_kw

    def described(self) -> dict[str, Any]:
        """Forecasts come with each observation."""
        return self.model_dump(exclude={"forecast"})


class NetworkRenewable(Renewable):
    from_network = True


def _limit_dial(site: Renewable, _: Surroundings) -> Dial:
    return limit_dial(site.capacity_kw)


RENEWABLES = Kind(
    "renewable",
    "renewables",
    Renewable,
    levers=(
        Lever(
            "renewable_limit_kw",
            "kW",
            "The most that the grid takes.",
            low=0,
            high=math.inf,
            start=math.inf,
            dial=_limit_dial,
        ),
    ),
    readings=(
        Reading("renewable_kw", "kW", "The power that is available.", column="available_kw", source=Source.WEATHER),
        Reading(
            "renewable_used_kw",
            "kW",
            "The power that the grid took.",
            column="p_kw",
            energy="renewables",
            supply="Renewables",
        ),
        Reading(
            "curtailed_kw", "kW", "Available power that was not used.", observed=False, energy="renewables_curtailed"
        ),
        Reading("curtailment_per_hour", "$/h", "What curtailment costs.", observed=False, cost="curtailment"),
    ),
)
