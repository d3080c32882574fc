"""The networks that ship with pandapower, `pandapower:NAME`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

from scenarios.errors import InputError, suggest
from scenarios.feeder import BASE_KVA, Bus, Feeder, Line, Substation

PREFIX = "pandapower:"

_MODELLED = ("bus", "line", "load", "ext_grid")
_NO_RATING_KA = 1000.0

Refusal = Callable[[str, str], InputError]


def read_named(name: str, refuse: Refusal) -> Feeder:
    """Build the network `name`. `refuse` makes the error from a cause and a mend."""
    import pandapower.networks

    builders = {
        known: function
        for known, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and _needs_no_argument(function)
    }
    if name not in builders:
        raise refuse(f"pandapower has no network '{name}'", suggest(name, builders))
    with warnings.catch_warnings(action="ignore"):
        net = builders[name]()
    return convert(net, refuse)


def convert(net: Any, refuse: Refusal) -> Feeder:
    """Convert a pandapower net of lines, line switches, constant-power loads and external grids."""
    if unmodelled := _unmodelled(net):
        cause = f"the network has elements that this release does not model ({', '.join(unmodelled)})"
        raise refuse(cause, "Use a feeder of lines and loads, such as pandapower:case33bw, or a MATPOWER file.")
    loads = net.load[net.load.in_service]
    load_kw = (loads.p_mw * loads.scaling * 1e3).groupby(loads.bus).sum()
    load_kvar = (loads.q_mvar * loads.scaling * 1e3).groupby(loads.bus).sum()
    buses = tuple(Bus(int(bus), float(load_kw.get(bus, 0)), float(load_kvar.get(bus, 0))) for bus in net.bus.index)
    switched_off = set(net.switch.element[(net.switch.et == "l") & ~net.switch.closed])
    lines = tuple(_line(net, row, row.in_service and row.Index not in switched_off) for row in net.line.itertuples())
    grids = net.ext_grid[net.ext_grid.in_service]
    return Feeder(buses, lines, tuple(Substation(int(row.bus), float(row.vm_pu)) for row in grids.itertuples()))


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _unmodelled(net: Any) -> list[str]:
    others = [name for name in net if name not in _MODELLED and "in_service" in getattr(net[name], "columns", ())]
    found = {name: net[name].in_service.any() for name in others}
    found["bus-bus switch"] = (net.switch.et == "b").any()
    found["bus out of service"] = not net.bus.in_service.all()
    found["voltage-dependent load"] = net.load.filter(like="const_").to_numpy().any()
    found["negative load"] = (net.load.p_mw < 0).any()
    found["line conductance"] = net.line.g_us_per_km.any()
    return [name for name, present in found.items() if present]


def _line(net: Any, row: Any, closed: bool) -> Line:
    kv = float(net.bus.vn_kv[row.from_bus])
    base_ohm = kv**2 * 1e3 / BASE_KVA
    series = row.length_km / row.parallel / base_ohm
    b_pu = 2 * math.pi * net.f_hz * row.c_nf_per_km * 1e-9 * row.length_km * row.parallel * base_ohm
    rated = 0 < row.max_i_ka < _NO_RATING_KA
    rating_kva = math.sqrt(3) * kv * row.max_i_ka * row.df * row.parallel * 1e3 if rated else None
    impedances = (row.r_ohm_per_km * series, row.x_ohm_per_km * series, b_pu)
    return Line(int(row.from_bus), int(row.to_bus), *impedances, rating_kva, bool(closed))
