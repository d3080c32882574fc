"""Batteries, which store energy, give reactive power, and can form a grid."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

from pydantic import Field

from scenarios.devices.kind import Conflict, Dispatchable, Feature, Kind, Lever, Reading, Sum, Total, voltage_lever
from scenarios.settings.types import Amount, Positive, Unit


class Battery(Dispatchable):
    """A stationary battery with its inverter."""

    p_max_kw: Annotated[Positive, Unit("kW")]
    """The most that it gives to the grid, or takes from it."""
    energy_kwh: Annotated[Positive, Unit("kWh")]
    """What it holds when it is full."""
    initial_kwh: Annotated[Amount, Unit("kWh")] | None = None
    """What it holds at the start. Without this key it is full."""
    min_kwh: Annotated[Amount, Unit("kWh")] = 0.0
    """It gives nothing once it is down to this."""
    charge_efficiency: Annotated[float, Unit("share")] = Field(default=0.95, ge=0.01, le=1)
    """The share of the energy taken from the grid that is stored, from 0.01 to 1."""
    discharge_efficiency: Annotated[float, Unit("share")] = Field(default=0.95, ge=0.01, le=1)
    """The share of the energy taken from the store that reaches the grid, from 0.01 to 1."""
    q_max_kvar: Annotated[Amount, Unit("kvar")] | None = None
    """The most reactive power that it gives or absorbs. Without this key it is 0.75 times `p_max_kw`."""
    initial_kw: Annotated[float, Unit("kW")] = 0.0
    """The first set-point, above 0 where it discharges."""
    initial_kvar: Annotated[float, Unit("kvar")] = 0.0
    """The first reactive set-point, above 0 where it supplies."""
    grid_forming: bool = True
    """Whether it can be the slack of an island."""

    @property
    def p_min_kw(self) -> float:
        """Below 0, since it can charge."""
        return -self.p_max_kw

    @property
    def start_kwh(self) -> float:
        return self.energy_kwh if self.initial_kwh is None else self.initial_kwh

    def described(self) -> dict[str, Any]:
        return super().described() | {"initial_kwh": self.start_kwh}

    def conflicts(self, sound: Callable[..., bool]) -> Iterator[Conflict]:
        if sound("p_max_kw", "q_max_kvar"):
            for key, most in (("initial_kw", self.p_max_kw), ("initial_kvar", self.q_limit_kvar)):
                if abs(getattr(self, key)) > most:
                    yield key, "it is outside the battery's range", f"Give a value from {-most:g} to {most:g}."
        if not sound("energy_kwh", "min_kwh"):
            return
        if self.min_kwh > self.energy_kwh:
            yield "min_kwh", "it is above energy_kwh", "Lower it."
        elif not self.min_kwh <= self.start_kwh <= self.energy_kwh:
            cause = f"{self.start_kwh:g} kWh is outside the battery's range"
            yield "initial_kwh", cause, "Give a value from min_kwh to energy_kwh."


class NetworkBattery(Battery):
    from_network = True


def _totals(batteries: Sequence[Battery]) -> Iterator[Total]:
    yield Total("batteries_kw", sum(each.p_max_kw for each in batteries), "Batteries {:,.0f} kW")
    yield Total("batteries_kwh", sum(each.energy_kwh for each in batteries), "{:,.0f} kWh when full")
    yield Total("batteries_initial_kwh", sum(each.start_kwh for each in batteries), "{:,.0f} kWh at the start")


BATTERIES = Kind(
    "battery",
    "batteries",
    Battery,
    levers=(
        Lever(
            "battery_kw",
            "kW",
            "The set-point, above 0 where it discharges. A battery that is its island's slack balances the island.",
            low="p_min_kw",
            high="p_max_kw",
            start="initial_kw",
        ),
        Lever(
            "battery_kvar",
            "kvar",
            "The reactive set-point, above 0 where it supplies.",
            low="q_min_kvar",
            high="q_limit_kvar",
            start="initial_kvar",
        ),
        voltage_lever("battery_voltage_pu"),
    ),
    readings=(
        Reading(
            "battery_kw",
            "kW",
            "What it gives to the grid, below 0 where it charges.",
            column="p_kw",
            start="initial_kw",
            feature=Feature("battery_p", "p_max_kw", signed=True),
            energy="batteries",
            supply="Batteries",
        ),
        Reading(
            "battery_kvar",
            "kvar",
            "The reactive output.",
            column="q_kvar",
            feature=Feature("battery_q", "q_limit_kvar", signed=True),
        ),
        Reading(
            "battery_kwh",
            "kWh",
            "The energy that it holds at the end of the grid step.",
            column="stored_kwh",
            start="start_kwh",
            feature=Feature("battery_stored", "energy_kwh"),
            stock=Sum("stored_kwh", "Energy in batteries", "kWh"),
        ),
        Reading(
            "battery_loss_kw",
            "kW",
            "What charging or discharging loses between the grid and the store.",
            observed=False,
            energy="battery_losses",
        ),
    ),
    out="batteries_out",
    totals=_totals,
)
