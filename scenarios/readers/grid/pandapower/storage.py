"""pandapower's `storage` as batteries. `runpp` needs only their power, so files leave much of the rest open."""

from collections.abc import Iterator

from scenarios.equipment import Storage
from scenarios.readers.grid.pandapower.tables import Buses, Element
from scenarios.readers.text import LARGEST

_SELF_DISCHARGE = "self-discharge_percent_per_day"
"""SimBench adds this column, and `efficiency_percent`."""


def read_storage(buses: Buses) -> tuple[list[Storage], list[tuple[Element, int]]]:
    """Return the batteries, and with its bus each unit that is at work but has too few ratings to be one."""
    batteries, fixed, idle = [], [], []
    for unit, bus in buses.connected("storage"):
        given_kva = -unit.kva() * unit.amount("scaling")
        if battery := _battery(unit, bus, given_kva):
            batteries.append(battery)
        elif given_kva:
            fixed.append((unit, bus))
        else:
            idle.append(unit)
    unrated = "storage that lacks a capacity or a rated power"
    buses.net.report([unit for unit, _ in fixed], f"{unrated} counts as a load or an sgen, which never runs out")
    buses.net.report(idle, f"{unrated} stays idle")
    return batteries, fixed


def _battery(unit: Element, bus: int, given_kva: complex) -> Storage | None:
    energy_kwh, min_kwh = (1e3 * max(unit.bound(column) or 0, 0) for column in ("max_e_mwh", "min_e_mwh"))
    # A battery has one limit for both directions. SimBench gives 0 for that of charging, yet its profiles charge.
    rated_kw = min(filter(None, _sizes(unit, "min_p_mw", "max_p_mw", "sn_mva")), default=1e3 * abs(unit.number("p_mw")))
    p_max_kw = max(rated_kw, abs(given_kva.real))
    if min(p_max_kw, energy_kwh - min_kwh) < 1 / LARGEST:
        return None
    if max(p_max_kw, abs(given_kva)) > LARGEST:
        raise unit.error("has a power that is out of all range", "Check its unit.")
    rated_kvar = min(_sizes(unit, "min_q_mvar", "max_q_mvar"), default=0.75 * p_max_kw)
    return Storage(
        name=f"storage:{unit.index}",
        bus=bus,
        kw=given_kva.real + 0.0,
        kvar=given_kva.imag + 0.0,
        p_max_kw=p_max_kw,
        q_max_kvar=max(rated_kvar, abs(given_kva.imag)),
        energy_kwh=energy_kwh,
        min_kwh=min_kwh,
        charge_share=_charge_share(unit, given_kva.real),
        efficiency=_efficiency(unit),
        simplified=tuple(_simplified(unit, p_max_kw)),
    )


def _sizes(unit: Element, *columns: str) -> list[float]:
    """Return in kW or kvar, and without their signs, the limits that are given."""
    return [1e3 * abs(bound) for bound in map(unit.bound, columns) if bound is not None]


def _charge_share(unit: Element, given_kw: float) -> float | None:
    """SimBench gives every unit 0%, though all discharge. An empty battery cannot, so that 0 stands for no value."""
    percent = unit.limit("soc_percent")
    return None if percent is None or (percent == 0 and given_kw > 0) else percent / 100


def _efficiency(unit: Element) -> float | None:
    """SimBench writes 95% as 0.95."""
    given = unit.limit("efficiency_percent") or 0
    share = given if given <= 1 else given / 100
    return share if 0.01 <= share <= 1 else None


def _simplified(unit: Element, p_max_kw: float) -> Iterator[str]:
    if any(abs(kw - p_max_kw) > 0.01 * p_max_kw for kw in _sizes(unit, "min_p_mw", "max_p_mw")):
        yield "a battery has one limit for charging and discharging, which differs from min_p_mw or max_p_mw"
    if unit.limit(_SELF_DISCHARGE):
        yield "self-discharge is not modelled"
