"""Node voltages by pandapower.

These are the admittance matrix and the Newton-Raphson routine that `runpp` calls. Most of `runpp`'s time goes into
converting tables before and after them, which a run would repeat for every one of its flows. Most of the rest goes
into building Jacobians, so the routine's last one is kept and used for as long as it converges quickly.
"""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf
from scipy.sparse.linalg import splu

from scenarios.arrays import Complexes, Floats
from simulators.grid.power_flow.ac import MOST_ITERATIONS, TOLERANCE_PU, Network
from simulators.grid.power_flow.interface import NotConvergedError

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
_SHRINKING = 0.3
"""An old Jacobian serves while each step leaves less than this share of the mismatch."""
_AIM_PU = TOLERANCE_PU / 100
"""Newton's last step lands far inside the tolerance. Steps with an old Jacobian have to be taken there."""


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
        self._slacks, self._others = np.arange(network.slacks), np.arange(network.slacks, nodes)
        self._latest: Complexes | None = None
        self._through_jacobian: Callable[[Floats], Floats] | None = None

    def solve(self, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        latest, self._latest = self._latest, None
        if latest is not None:
            with contextlib.suppress(NotConvergedError):
                start = latest.copy()
                start[self._slacks] = held_pu
                self._latest = self._chord(start, drawn_pu)
                if self._latest is None:
                    self._latest = self._newton(start, drawn_pu)
        if self._latest is None:
            self._latest = self._newton(np.concatenate([held_pu, np.ones(len(self._others), complex)]), drawn_pu)
        return self._latest

    def _chord(self, start: Complexes, drawn_pu: Complexes) -> Complexes | None:
        """Take Newton's steps with the kept Jacobian. Return the voltages only if they pass Newton's own test."""
        if self._through_jacobian is None:
            return None
        voltage, first, count, before = start.copy(), len(self._slacks), len(self._others), np.inf
        angle, size = np.angle(voltage[first:]), np.abs(voltage[first:])
        while True:
            excess = (voltage * np.conj(self._admittance @ voltage) + drawn_pu)[first:]
            mismatch = np.concatenate([excess.real, excess.imag])
            worst = np.abs(mismatch).max()
            if not _AIM_PU < worst < _SHRINKING * before:
                return voltage if worst < TOLERANCE_PU else None
            step, before = self._through_jacobian(mismatch), worst
            angle -= step[:count]
            size -= step[count:]
            voltage[first:] = size * np.exp(1j * angle)

    def _newton(self, start: Complexes, drawn_pu: Complexes) -> Complexes:
        kinds = (self._slacks, self._slacks[:0], self._others)
        # A diverging iteration warns of overflows and singular matrices.
        with warnings.catch_warnings(action="ignore"):
            voltage, converged, _, jacobian, *_ = newtonpf(
                self._admittance, -drawn_pu, start, *kinds, self._case, _OPTIONS
            )
        if not converged:
            raise NotConvergedError
        if jacobian is not None:
            self._through_jacobian = splu(jacobian.tocsc()).solve
        return np.asarray(voltage, complex)
