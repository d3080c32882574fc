"""Each bus's base voltage, the angles between its phases, and what its voltages are measured against.

They are those of the intact feeder. A bus that is dark there, or has no base, gets them from its neighbour.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.phases import EARTH, MIDPOINT, PHASES, from_midpoint
from scenarios.readers.grid.opendss import equivalent
from scenarios.readers.grid.opendss.branches import Bundle
from scenarios.readers.grid.opendss.survey import Branch, Survey

_LIVE_PU = (0.5, 1.5)
"""A bus whose solved voltage is outside this range of its base is dark, or has a base that is not its own."""
_TAPS = 0.15
"""A transformer that changes the voltage by less than this share is a regulator."""


class Levels:
    def __init__(self, survey: Survey, present: Mapping[str, set[int]], bundles: list[Bundle]) -> None:
        self._present = {bus: np.isin(range(3), list(phases)) for bus, phases in present.items()}
        self._choices = _choices(survey)
        self.neutral = dict.fromkeys(present, EARTH) | dict(_neutrals(survey, bundles))
        self.base_volts: dict[str, float] = {}
        self.nominal_pu: dict[str, Complexes] = {}
        self.solved_pu: dict[str, float] = {}
        """The mean over the phases, of a bus that is live."""
        sources = {each.bus: each for each in survey.converters if each.is_source}
        for bus in present:
            volts, base = np.array([survey.volts.get(f"{bus}.{phase}", 0j) for phase in PHASES]), survey.base_volts[bus]
            if bus in sources and not _fits(volts, base):
                base = 1e3 * sources[bus].numbers["basekv"] / (math.sqrt(3) if sources[bus].phase_count > 1 else 1)
            # OpenDSS finds a base from one phase against earth, which says little where the earth is off centre.
            if _fits(centred := self._centred(bus, volts), base) and not equivalent.has_high_leg(volts):
                self.base_volts[bus], self.nominal_pu[bus] = base, equivalent.pattern(centred)
                self.solved_pu[bus] = float(np.abs(centred[self.nominal_pu[bus] != 0]).mean()) / base
        self._spread(bundles)
        for bus, phases in self._present.items():
            self.base_volts.setdefault(bus, survey.base_volts[bus] or 1e3)
            found = self.nominal_pu.get(bus, np.zeros(3, complex))
            if self.neutral[bus] == MIDPOINT and phases.sum() == 2:
                found = np.zeros(3, complex)  # From their own midpoint two phases look opposed.
            turn = next(iter((found / equivalent.SYMMETRICAL)[found != 0]), 1)
            self.nominal_pu[bus] = np.where(found != 0, found, turn * equivalent.SYMMETRICAL) * phases

    def per_unit(self, bundle: Bundle) -> Complexes:
        return equivalent.per_unit(bundle.siemens, [self.base_volts[bus] for bus in bundle.ends])

    def _centred(self, bus: str, volts: Complexes) -> Complexes:
        if equivalent.has_high_leg(volts):
            self.neutral[bus] = MIDPOINT
        return from_midpoint(volts, self._present[bus]) if self.neutral[bus] == MIDPOINT else volts

    def _spread(self, bundles: list[Bundle]) -> None:
        at_bus = defaultdict(list)
        for bundle in bundles:
            for bus in bundle.ends:
                at_bus[bus].append(bundle)
        known = list(self.base_volts)
        for bus in known:
            for bundle in at_bus[bus]:
                if (other := bundle.ends[bus == bundle.ends[0]]) in self.base_volts:
                    continue
                base = self.base_volts[bus]
                siemens = bundle.siemens if bus == bundle.ends[0] else np.roll(bundle.siemens, 3, (0, 1))
                volts = self._centred(other, equivalent.no_load(siemens, base * self.nominal_pu[bus]))
                if (most := float(np.abs(volts).max())) > 0:
                    same = not bundle.is_transformer or abs(most / base - 1) < _TAPS
                    self.base_volts[other] = base if same else equivalent.nearest(most, self._choices)
                    self.nominal_pu[other] = equivalent.pattern(volts)
                    known.append(other)


def _neutrals(survey: Survey, bundles: list[Bundle]) -> Iterator[tuple[str, int]]:
    """Yield each bus whose voltages are not measured against the earth, with what they are measured against.

    Buses that conductors join are three-wire if no source, winding or load among them uses the earth or a neutral.
    """
    graph: Any = nx.Graph(bundle.ends for bundle in bundles if not all(map(_isolates, bundle.branches)))
    graph.add_nodes_from(bus for bundle in bundles for bus in bundle.ends)
    wyes = [each for each in survey.converters if not (each.delta or set(each.nodes) <= set(PHASES))]
    earthed = {each.bus for each in (*wyes, *(each for each in survey.converters if each.is_source))}
    for branch in survey.branches:
        windings = zip(branch.buses, branch.nodes, branch.is_delta, strict=False)
        earthed |= {bus for bus, nodes, delta in windings if EARTH in nodes and not delta}
    for buses in filter(earthed.isdisjoint, nx.connected_components(graph)):
        yield from ((bus, MIDPOINT) for bus in buses)
    yield from ((each.bus, each.nodes[-1]) for each in wyes if each.nodes[-1] > max(PHASES) and not each.is_source)


def _isolates(branch: Branch) -> bool:
    return branch.is_transformer and not branch.name.startswith("autotrans.")


def _choices(survey: Survey) -> Floats:
    """Return the base voltages that a bus behind a transformer may have, from line to neutral."""
    kv = [each / math.sqrt(3) for each in survey.listed_kv if any(survey.base_volts.values())]
    for branch in survey.branches:
        for winding_kv, nodes in zip(branch.winding_kv, branch.nodes, strict=False):
            kv.append(winding_kv / (math.sqrt(3) if len(set(nodes) & set(PHASES)) > 1 else 1))
    return np.array([1e3 * each for each in kv if each > 0] or [1e3], float)


def _fits(volts: Complexes, base: float) -> bool:
    return bool(_LIVE_PU[0] * base < np.abs(volts).max() < _LIVE_PU[1] * base)
