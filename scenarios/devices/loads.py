"""Loads. Every bus of the feeder has one, which may be 0, and which goes by the bus's id."""

from dataclasses import dataclass

from scenarios.devices.kind import Dial, Feature, Kind, Lever, Reading, Source, Surroundings, linear_dial
from scenarios.equipment import BusId


@dataclass(frozen=True)
class Load:
    bus: BusId
    load_kw: float
    """At a load factor of 1, as is the next."""
    load_kvar: float
    priority: float
    """The multiple of `costs.shed_per_kwh` that shedding it costs. The lowest is shed first."""
    peak_kw: float
    """At the run's highest load factor."""

    @property
    def name(self) -> BusId:
        return self.bus


def _share_dial(load: Load, _: Surroundings) -> Dial | None:
    return linear_dial(0, 1, 1) if load.load_kw or load.load_kvar else None


LOADS = Kind(
    "load",
    "loads",
    Load,
    levers=(
        Lever(
            "load_share",
            "share",
            "How much of the load to serve. The rest is planned shedding.",
            low=0,
            high=1,
            start=1,
            dial=_share_dial,
        ),
    ),
    readings=(
        Reading(
            "load_kw",
            "kW",
            "The demand. An observation has it at 1 pu, and the results have it at the load's own voltage.",
            column="demand_kw",
            source=Source.WEATHER,
            energy="demand",
        ),
        Reading("load_kvar", "kvar", "The reactive demand.", source=Source.WEATHER),
        Reading(
            "served_kw",
            "kW",
            "The load that was served.",
            column="served_kw",
            feature=Feature("served", "peak_kw"),
            energy="served",
        ),
        Reading(
            "shed_planned_kw",
            "kW",
            "Load that was not asked for, or whose bus had no source in this period.",
            column="shed_planned_kw",
            energy="shed_planned",
        ),
        Reading(
            "shed_emergency_kw",
            "kW",
            "Load that was asked for, and was cut in a live island, or lost to a trip or a stock that ran out.",
            column="shed_emergency_kw",
            feature=Feature("shed_emergency", "peak_kw"),
            energy="shed_emergency",
        ),
        Reading("shedding_per_hour", "$/h", "What all shedding costs.", observed=False, cost="shedding"),
    ),
)
