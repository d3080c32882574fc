"""Loads. Every bus of the feeder has one, which may be 0, and which goes by the bus's id."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenarios.arrays import Floats, Ints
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


@dataclass(frozen=True, eq=False)
class LoadProfiles:
    factors: Floats
    """By period and profile: the forecast multiple of a bus's load."""
    of_bus: Ints
    """By bus: the profile that it follows."""

    @property
    def by_bus(self) -> Floats:
        """The multiples by period and bus."""
        return self.factors[:, self.of_bus]

    @property
    def peaks(self) -> Floats:
        """The highest multiple of each bus."""
        return np.asarray(self.factors.max(axis=0)[self.of_bus])


def whole_blocks(shares: Floats, blocks: int) -> Floats:
    """Return the shares rounded down to whole blocks, if there are any. A third may be written as 0.3333."""
    return np.floor(shares * blocks + 1e-3) / blocks if blocks else shares


def _share_dial(load: Load, surroundings: Surroundings) -> Dial | None:
    if not (load.load_kw or load.load_kvar):
        return None
    blocks = surroundings.grid.load_blocks
    return partial(_nearest_block, blocks) if blocks else linear_dial(0, 1, 1)


def _nearest_block(blocks: int, entry: float) -> float:
    return round(blocks * min(1 + entry, 1)) / blocks


LOADS = Kind(
    "load",
    "loads",
    Load,
    levers=(
        Lever(
            "load_share",
            "share",
            "How much of the load to serve, rounded down to whole blocks if it has any. The rest is planned shedding.",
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
            "The demand. An observation has it at 1 pu, and without cold load or extra load. The results have it at "
            "the load's own voltage, with the extra load and with the cold load that was served.",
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
        Reading(
            "cold_load_kw",
            "kW",
            "The part of the served load that was drawn only because it had been off.",
            column="cold_load_kw",
            observed=False,
            energy="cold_load",
        ),
        Reading(
            "extra_load_kw",
            "kW",
            "What attached simulators added to the demand.",
            column="extra_load_kw",
            energy="extra_load",
        ),
        Reading("extra_load_kvar", "kvar", "What they added to the reactive demand."),
        Reading("served_share", "share", "With cold load: the share of the load that was on."),
        Reading("cold_factor", "multiple", "With cold load: the multiple of its load that this share will draw next."),
        Reading(
            "pick_up_factor",
            "multiple",
            "With cold load: the multiple of its load that the rest would draw in the next grid step.",
        ),
        Reading("shedding_per_hour", "$/h", "What all shedding costs.", observed=False, cost="shedding"),
    ),
)
