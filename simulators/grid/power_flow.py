"""The AC power flow, by pandapower. It knows nothing of limits."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandapower as pp

from scenarios.arrays import Bools, Floats
from scenarios.feeder import BASE_KVA, Feeder

# The feeder is per unit on 1 MVA, so at 1 kV an ohm is one per unit.
_KV = 1.0
_HERTZ = 50.0


@dataclass(frozen=True)
class Flow:
    vm_pu: Floats
    va_degree: Floats
    slack_kva: Mapping[int, complex]
    """By leading bus: what its source supplies."""
    line_kw: Floats
    line_kva_at_1_pu: Floats
    """The larger of the currents at a line's two ends, in the unit of its rating."""
    losses_kw: float


class NotConvergedError(Exception):
    """The flow has no solution that Newton's method can find."""


class PandapowerFlow:
    """One net for the whole run, with a load at each bus and an external grid wherever an island can be led from."""

    def __init__(self, feeder: Feeder, source_buses: list[int]) -> None:
        self._sources = sorted(set(source_buses))
        self._net = net = pp.create_empty_network(sn_mva=BASE_KVA / 1e3, f_hz=_HERTZ, add_stdtypes=False)
        buses = pp.create_buses(net, len(feeder.buses), _KV)
        pp.create_loads(net, buses, 0.0)
        for index, bus in enumerate(feeder.buses):
            if bus.shunt_kw or bus.shunt_kvar:
                pp.create_shunt(net, index, q_mvar=bus.shunt_kvar / 1e3, p_mw=bus.shunt_kw / 1e3)
        for source in self._sources:
            pp.create_ext_grid(net, source)
        if feeder.lines:
            pp.create_lines_from_parameters(
                net,
                *np.array(feeder.ends).T,
                length_km=1.0,
                r_ohm_per_km=[line.r_pu for line in feeder.lines],
                x_ohm_per_km=[line.x_pu for line in feeder.lines],
                c_nf_per_km=[line.b_pu / (2 * np.pi * _HERTZ) * 1e9 for line in feeder.lines],
                max_i_ka=1.0,
            )
        self._solved_layout: object = None
        self._last: tuple[object, Flow] | None = None

    def solve(self, closed: Bools, leaders: Mapping[int, float], drawn_kw: Floats, drawn_kvar: Floats) -> Flow:
        """Solve with the voltage of each bus in `leaders` held, and the net power drawn at every bus given."""
        net = self._net
        if not leaders:
            dark, idle = np.full(len(drawn_kw), np.nan), np.zeros(len(closed))
            return Flow(dark, dark, {}, idle, idle, 0.0)
        layout = (closed.tobytes(), sorted(leaders))
        question = (layout, dict(leaders), drawn_kw.tobytes(), drawn_kvar.tobytes())
        if self._last and self._last[0] == question:
            return self._last[1]
        net.load["p_mw"], net.load["q_mvar"] = drawn_kw / 1e3, drawn_kvar / 1e3
        net.ext_grid["vm_pu"] = [leaders.get(bus, 1.0) for bus in self._sources]
        # Recycling is five times as quick, but blind to changes of `in_service`; a failure spoils what it keeps.
        recycled = layout == self._solved_layout and self._run(recycle={"bus_pq": True, "gen": True, "trafo": False})
        if not recycled:
            self._solved_layout = None
            net.line["in_service"] = closed
            net.ext_grid["in_service"] = [bus in leaders for bus in self._sources]
            if not self._run(recycle=None):
                raise NotConvergedError
            self._solved_layout = layout
        self._last = (question, self._read(leaders))
        if np.isfinite(self._last[1].vm_pu).sum() == len(leaders):
            self._solved_layout = None  # With slack buses alone pandapower keeps nothing, and would log a warning.
        return self._last[1]

    def _run(self, recycle: dict[str, bool] | None) -> bool:
        try:
            # A diverging iteration warns of overflows and singular matrices on its way to the exception.
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(self._net, init="flat", numba=False, max_iteration=30, recycle=recycle)
        except pp.LoadflowNotConverged:
            return False
        return True

    def _read(self, leaders: Mapping[int, float]) -> Flow:
        net = self._net
        supplied = 1e3 * (net.res_ext_grid.p_mw.to_numpy() + 1j * net.res_ext_grid.q_mvar.to_numpy())
        return Flow(
            vm_pu=net.res_bus.vm_pu.to_numpy(copy=True),
            va_degree=net.res_bus.va_degree.to_numpy(copy=True),
            slack_kva={bus: complex(kva) for bus, kva in zip(self._sources, supplied, strict=True) if bus in leaders},
            line_kw=1e3 * np.nan_to_num(net.res_line.p_from_mw.to_numpy()),
            line_kva_at_1_pu=1e3 * np.sqrt(3) * _KV * np.nan_to_num(net.res_line.i_ka.to_numpy()),
            losses_kw=1e3 * float(np.nansum(net.res_line.pl_mw.to_numpy()) + np.nansum(net.res_shunt.p_mw.to_numpy())),
        )
