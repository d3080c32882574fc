"""The balanced equivalent of the elements between two buses, from their matrix between phases.

It is what they would be if their currents and the voltages at their first bus were symmetrical. A line of one phase
carries on that phase what the equivalent carries on three, so its impedance counts threefold.
"""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.equipment import BASE_KVA, Line
from scenarios.phases import PHASES, from_midpoint
from scenarios.readers.grid.opendss.survey import Branch

SYMMETRICAL = np.exp(-2j * np.pi * np.arange(3) / 3)
_FLOATING = 1e-5
"""A delta winding has no path to earth. What OpenDSS gives it instead is less than this share of its admittance."""
_OFF_CENTRE = 0.3
"""The middle of a side of the triangle of voltages lies half as far from its centre as a corner does."""
_FED = 0.1
"""A phase that gets less than this share of the highest voltage is not fed."""


def admittance_siemens(branches: Iterable[Branch], buses: Sequence[str]) -> Complexes:
    """Return their matrix between the phases of these buses. Neutrals count as earthed, and any other bus as open."""
    total = np.zeros((3 * len(buses),) * 2, complex)
    for branch in branches:
        order = [*buses, *(bus for bus in dict.fromkeys(branch.buses) if bus not in buses)]
        conductors = [(bus, node) for bus, nodes in zip(branch.buses, branch.nodes, strict=True) for node in nodes]
        joins = np.zeros((len(conductors), 3 * len(order)))
        for conductor, (bus, node) in enumerate(conductors):
            if node in PHASES:
                joins[conductor, 3 * order.index(bus) + node - 1] = 1
        whole, kept = joins.T @ branch.admittance @ joins, len(total)
        total += whole[:kept, :kept]
        if len(whole) > kept:
            total -= whole[:kept, kept:] @ _inverse(whole[kept:, kept:]) @ whole[kept:, :kept]
    return total


def per_unit(siemens: Complexes, base_volts: Sequence[float]) -> Complexes:
    """Return the matrix on 1 MVA a phase, given each bus's voltage from line to neutral."""
    volts = np.repeat(base_volts, 3)
    return np.asarray(siemens * np.outer(volts, volts) / (1e3 * BASE_KVA), complex)


def no_load(admittance: Complexes, voltage: Complexes) -> Complexes:
    """Return the voltages at the second bus, if the first has these and nothing is drawn."""
    return -_inverse(admittance[3:, 3:]) @ admittance[3:, :3] @ voltage


def has_high_leg(voltage: Complexes) -> bool:
    """Whether these are the voltages of a delta that is earthed at the middle of one side, or at a corner."""
    middle = voltage.mean()
    sides = np.abs(voltage - np.roll(voltage, 1))
    return bool(sides.min() > 0.8 * sides.max() and abs(middle) > _OFF_CENTRE * np.abs(voltage - middle).mean())


def pattern(voltage: Complexes) -> Complexes:
    """Return the nearest voltages of 1 pu that are a multiple of 60 degrees apart, and 0 for those that are not fed."""
    if not (fed := np.abs(voltage) > _FED * np.abs(voltage).max()).any():
        return np.zeros(3, complex)
    first = np.angle(voltage[fed][0])
    return np.asarray(fed * np.exp(1j * (first + np.round((np.angle(voltage) - first) * 3 / np.pi) * np.pi / 3)))


def balanced_line(ends: Sequence[str], admittance_pu: Complexes, nominal_pu: Complexes, is_transformer: bool) -> Line:
    """Return the line that stands for a matrix, given the `nominal_pu` of its first bus."""
    nominal_pu = nominal_pu * admittance_pu[:3].any(axis=1)
    far_pu = as_solved = no_load(admittance_pu, nominal_pu)
    if has_high_leg(far_pu):
        far_pu = from_midpoint(far_pu, np.ones(3, bool))
    if not (count := int(np.count_nonzero(far := pattern(far_pu)))):
        return Line(ends[0], ends[1], 0.0, 0.0)
    impedance = complex(far.conj() @ _inverse(admittance_pu[3:, 3:]) @ far) / count**2
    drawn = complex(nominal_pu.conj() @ admittance_pu[:3] @ np.append(nominal_pu, as_solved))
    ratio, shift_degree = 1.0, 0.0
    if is_transformer:
        ratio = round(count / float(np.abs(far_pu) @ np.abs(far)), 4)
        if count == 3 and nominal_pu.all():
            shift_degree = 30.0 * round(math.degrees(cmath.phase(far.conj() @ nominal_pu)) / 30)
    shunt = drawn * ratio**2
    r_pu, g_pu = max(impedance.real, 0.0), max(shunt.real, 0.0) * is_transformer
    return Line(ends[0], ends[1], r_pu, impedance.imag, _settled(shunt.imag), None, True, ratio, shift_degree, g_pu)


def shunt_kva(admittance_pu: Complexes, nominal_pu: Complexes) -> Complexes:
    """Return what each bus's matrix draws at its nominal voltage."""
    return np.asarray(BASE_KVA * np.einsum("bi,bij,bj->b", nominal_pu.conj(), admittance_pu, nominal_pu).conj())


def nearest(volts: float, choices: Floats) -> float:
    return float(choices[np.abs(np.log(choices / volts)).argmin()])


def _inverse(matrix: Complexes) -> Complexes:
    return np.asarray(np.linalg.pinv(matrix, _FLOATING), complex)


def _settled(susceptance_pu: float) -> float:
    """Less than 1 var is rounding, or what OpenDSS adds to keep its matrix regular."""
    return susceptance_pu if abs(susceptance_pu) * BASE_KVA > 1e-3 else 0.0
