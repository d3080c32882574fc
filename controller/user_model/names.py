"""The names, indices and units under which a user finds the columns of a period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.model.lindistflow import VOLTAGE_UNIT
from controller.model.stage import StageModel
from controller.user_model.period import Period
from controller.user_model.window import load_factors
from scenarios.arrays import Floats

_BY_SET = {
    "buses": ("energised", "served", "voltage", "own_kw", "own_kvar"),
    "buses_in_blocks": ("blocks",),
    "lines": ("closed", "operated"),
    "substations": ("substation_kw", "substation_kvar"),
    "generators": ("running", "previous_kw"),
    "tanks": ("fuel_l", "next_fuel_l"),
    "batteries": ("charging", "stored_kwh", "next_stored_kwh"),
    "renewables": ("available_kw",),
    "stations": ("stopping", "starting"),
    "routes": ("ev_departing", "other_departing"),
    None: ("ev_demand", "other_demand", "operations_left"),
}
"""The documented variables, besides the `powers` of each kind of device, by the set that indexes them."""
_RENAMED = {"served": "load_share", "voltage": "voltage_squared_pu", "own_kw": "extra_kw", "own_kvar": "extra_kvar"}
INPUTS = ("available_kw", "ev_demand", "other_demand", "own_kw", "own_kvar")
"""These are fixed, and not bounded, so that a user can fix them at other values."""


class Public(NamedTuple):
    name: str
    over: str | None
    """The name of one of the model's sets, or None for a single number."""


def public_variables(model: StageModel) -> dict[str, Public]:
    """Return the documented variables, by the names of their columns. All others go by position in `inner`."""
    sets: dict[str, str | None] = {name: each.kind.table for each in model.devices for name in each.powers}
    sets |= {name: index for index, names in _BY_SET.items() for name in names}
    return {name: Public(_RENAMED.get(name, name), index) for name, index in sets.items()}


def index_sets(model: StageModel) -> dict[str, Sequence[Any]]:
    """Return the members of each set, in the order of the columns."""
    scenario, feeder = model.scenario, model.scenario.feeder
    pairs, blocks = [scenario.traffic.pairs[each] for each in model.network.pairs], scenario.settings.grid.load_blocks
    return {
        "buses": list(feeder.bus_index),
        "buses_in_blocks": [bus.id for bus, kva in zip(feeder.buses, feeder.load_kva, strict=True) if blocks and kva],
        "lines": feeder.line_names,
        "substations": [each.bus for each in feeder.substations],
        **{each.kind.table: each.names for each in model.devices if each.kind.table != "loads"},
        "tanks": [name for name, each in scenario.generators.items() if each.fuel_l is not None],
        "routes": [(pair.origin, pair.destination, place) for pair in pairs for place in range(len(pair.routes))],
    }


def public_columns(model: StageModel, period: Period, name: str) -> list[int]:
    """Return the columns of a documented variable, in the order of its set."""
    columns: list[int] = period.columns[name].tolist()
    if name not in _BY_SET["substations"]:
        return columns
    # A stage has the substations that supply first.
    every, supplying = model.scenario.feeder.substations, model.scenario.during(period.number).substations
    order = [*supplying, *(each for each in every if each not in supplying)]
    return [columns[order.index(each)] for each in every]


def units(model: StageModel, period: Period) -> Floats:
    """Return, by column, its value where the user's variable is 1."""
    scale = np.ones(len(period.stage.cost))
    scale[period.columns["served"]] = load_factors(model.scenario, period)
    scale[period.columns["voltage"]] = VOLTAGE_UNIT
    return scale
