"""Turn the storage in a network's file into batteries, and say what had to be assumed."""

import math
from collections.abc import Sequence
from functools import partial

from scenarios.devices.batteries import Battery, NetworkBattery
from scenarios.equipment import Storage
from scenarios.errors import warn_of
from scenarios.settings.networks import Grid

_USUAL_EFFICIENCY = Battery.model_fields["charge_efficiency"].default
_STARTS_EMPTY = "storage that charges and has no soc_percent starts empty"
_STARTS_FULL = "storage whose soc_percent is missing, or 0 though it discharges, starts full"


def network_batteries(grid: Grid, storage: Sequence[Storage]) -> list[Battery]:
    report = partial(warn_of, grid.network)
    idle = {unit.name: unit for unit in storage if not (unit.kw or unit.kvar or grid.idle_storage)}
    report(idle, "storage stays idle unless grid.idle_storage is true")
    units = [unit for unit in storage if unit.name not in idle]
    told: dict[str, list[str]] = {}
    batteries = [_battery(unit, _share(grid, unit)) for unit in units]
    for unit, battery in zip(units, batteries, strict=True):
        for what in (*_assumed(grid, unit, battery), *unit.simplified):
            told.setdefault(what, []).append(unit.name)
    for what, names in told.items():
        report(names, what)
    return batteries


def _share(grid: Grid, unit: Storage) -> float:
    """A battery whose state of charge is not known starts so that it can keep the file's power for longest."""
    stated = (share for share in (grid.storage_charge_share, unit.charge_share) if share is not None)
    return next(stated, float(unit.kw >= 0))


def _battery(unit: Storage, share: float) -> Battery:
    return NetworkBattery.model_construct(
        name=unit.name,
        bus=unit.bus,
        p_max_kw=unit.p_max_kw,
        energy_kwh=unit.energy_kwh,
        initial_kwh=min(max(share * unit.energy_kwh, unit.min_kwh), unit.energy_kwh),
        min_kwh=unit.min_kwh,
        charge_efficiency=unit.efficiency or _USUAL_EFFICIENCY,
        discharge_efficiency=unit.efficiency or _USUAL_EFFICIENCY,
        q_max_kvar=unit.q_max_kvar,
        initial_kw=unit.kw,
        initial_kvar=unit.kvar,
        grid_forming=False,
    )


def _assumed(grid: Grid, unit: Storage, battery: Battery) -> list[str]:
    told = ["storage becomes a battery that follows the controller, and cannot lead an island"]
    if grid.storage_charge_share is None and unit.charge_share is None:
        told.append(f"{_STARTS_EMPTY if unit.kw < 0 else _STARTS_FULL} unless grid.storage_charge_share is set")
    elif not math.isclose(battery.start_kwh, _share(grid, unit) * unit.energy_kwh):
        told.append("a state of charge outside min_e_mwh to max_e_mwh is moved to the nearer of them")
    if unit.kw and battery.start_kwh == (unit.min_kwh if unit.kw > 0 else unit.energy_kwh):
        told.append("storage that starts empty cannot discharge, nor full charge, so the flow is not the file's")
    if unit.efficiency is None:
        told.append(f"storage with no usable efficiency_percent is {_USUAL_EFFICIENCY:.0%} efficient each way")
    return told
