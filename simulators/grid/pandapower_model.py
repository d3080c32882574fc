"""Node voltages by pandapower.

These are the admittance matrix and the Newton-Raphson routine that `runpp` calls. Most of `runpp`'s time goes into
converting tables before and after them, which a run would repeat for every one of its flows.
"""

import contextlib
import warnings

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf

from scenarios.arrays import Floats
from simulators.grid.ac_flow import MOST_ITERATIONS, TOLERANCE_PU
from simulators.grid.circuit import Complexes, Network
from simulators.grid.power_flow import NotConvergedError

_OPTIONS = {
    "algorithm": "nr",
    "tolerance_mva": TOLERANCE_PU,
    "max_iteration": MOST_ITERATIONS,
    "numba": False,
    "voltage_depend_loads": False,
    "distributed_slack": False,
    "v_debug": False,
    "use_umfpack": False,
    "permc_spec": None,
}
_ABSENT = ("gen", "bus_dc", "branch_dc", "source_dc", "svc", "tcsc", "ssc", "vsc")
"""Tables that the routine looks into, and of which a feeder has no rows."""


class PandapowerModel:
    def __init__(self, network: Network) -> None:
        nodes = len(network.shunt)
        bus = np.zeros((nodes, idx_bus.bus_cols))
        bus[:, idx_bus.GS], bus[:, idx_bus.BS] = network.shunt.real, network.shunt.imag
        branch = np.zeros((len(network.start), idx_brch.branch_cols))
        branch[:, idx_brch.F_BUS], branch[:, idx_brch.T_BUS] = network.start, network.end
        branch[:, idx_brch.BR_R], branch[:, idx_brch.BR_X] = network.impedance.real, network.impedance.imag
        branch[:, idx_brch.BR_G], branch[:, idx_brch.BR_B] = network.charging.real, network.charging.imag
        branch[:, idx_brch.TAP], branch[:, idx_brch.SHIFT] = np.abs(network.tap), np.angle(network.tap, deg=True)
        branch[:, idx_brch.BR_STATUS] = 1
        self._admittance = makeYbus(1.0, bus, branch)[0]
        absent = dict.fromkeys(_ABSENT, np.zeros((0, idx_gen.gen_cols)))
        self._case = {"baseMVA": 1.0, "bus": bus, "branch": branch, "internal": {}, **absent}
        self._leading, self._following = np.arange(network.leaders), np.arange(network.leaders, nodes)
        self._latest: Complexes | None = None

    def solve(self, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        latest, self._latest = self._latest, None
        if latest is not None:
            with contextlib.suppress(NotConvergedError):
                self._latest = self._newton(latest.copy(), held_pu, drawn_pu)
        if self._latest is None:
            self._latest = self._newton(np.ones(len(drawn_pu), complex), held_pu, drawn_pu)
        return self._latest

    def _newton(self, start: Complexes, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        start[self._leading] = held_pu
        kinds = (self._leading, self._leading[:0], self._following)
        # A diverging iteration warns of overflows and singular matrices.
        with warnings.catch_warnings(action="ignore"):
            voltage, converged, *_ = newtonpf(self._admittance, -drawn_pu, start, *kinds, self._case, _OPTIONS)
        if not converged:
            raise NotConvergedError
        return np.asarray(voltage, complex)
