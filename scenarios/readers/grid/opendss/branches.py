"""Gather OpenDSS's elements into lines, and find each bus's nominal voltages.

Elements that together join two buses, such as the regulators of a bank, are one line. Two that join the same nodes are
in parallel, and stay apart.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.equipment import BASE_KVA, Line
from scenarios.phases import PHASES, Part, Path
from scenarios.readers.grid.opendss import equivalent
from scenarios.readers.grid.opendss.survey import Branch, Survey

_DEFAULT_AMPERES = 400.0
"""What OpenDSS gives any line that has no rating."""
_LIVE_PU = (0.5, 1.5)
"""A bus whose solved voltage is outside this range of its base is dark, or has a base that is not its own."""


@dataclass(frozen=True)
class Bundle:
    ends: tuple[str, str]
    closed: bool
    branches: list[Branch]

    @cached_property
    def siemens(self) -> Complexes:
        return equivalent.admittance_siemens(self.branches, self.ends)

    @property
    def is_transformer(self) -> bool:
        return any(each.is_transformer for each in self.branches)

    def line(self, levels: "Levels", rating_pu: Floats, lists_switches: bool) -> Line:
        line = equivalent.balanced_line(
            self.ends, levels.per_unit(self), levels.nominal_pu[self.ends[0]], self.is_transformer
        )
        is_switch = all(each.is_switch for each in self.branches)
        return replace(
            line,
            rating_kva=BASE_KVA * float(np.nansum(rating_pu)) or None,
            closed=self.closed,
            kind="transformer" if self.is_transformer else "switch" if is_switch else "line",
            has_switch=not (lists_switches and self.closed) or any(each.can_open for each in self.branches),
        )

    def parts(self, rated: Collection[str]) -> tuple[Part, ...]:
        """`rated` names the elements and line codes that the script gives a rating."""
        return tuple(
            Part(
                name=each.name,
                near=_terminals(each, self.ends[0]),
                far=_terminals(each, self.ends[1]),
                amperes=each.amperes if _has_rating(each, rated) else 0.0,
                open_terminals=each.open_terminals,
                enabled=each.enabled,
            )
            for each in self.branches
        )

    def rating_pu(self, parts: tuple[Part, ...], base_volts: float) -> Floats:
        """Return the rated current by phase of the first bus. A line has a rating only if each of its parts has."""
        amperes = np.full(3, np.nan)
        for branch, part in zip(self.branches, parts, strict=True) if all(part.amperes for part in parts) else ():
            amperes[list(_phases(branch, self.ends[0]))] = part.amperes
        return np.asarray(amperes * base_volts / (1e3 * BASE_KVA), float)

    def paths(self) -> Iterator[Path]:
        for each in self.branches:
            near, far = (_terminals(each, bus)[0] for bus in self.ends)
            if each.is_transformer and (each.phase_count == 1 or each.has_delta):
                yield _phases(each, self.ends[0]), _phases(each, self.ends[1])
                continue
            cut = {conductor for own in each.opened if len(own) < each.phase_count for conductor in own}
            for conductor, nodes in enumerate(zip(each.nodes[near], each.nodes[far], strict=True)):
                if conductor not in cut and set(nodes) <= set(PHASES):
                    yield frozenset([nodes[0] - 1]), frozenset([nodes[1] - 1])


def present_phases(survey: Survey) -> dict[str, set[int]]:
    """Return the places of each bus's phases. A bus of neutrals alone is left out."""
    found: defaultdict[str, set[int]] = defaultdict(set)
    for branch in survey.branches:
        for bus in branch.buses:
            found[bus] |= _phases(branch, bus)
    for each in survey.converters:
        found[each.bus] |= {node - 1 for node in each.nodes if node in PHASES}
    return {bus: found[bus] for bus in survey.base_volts if found[bus]}


def gathered(survey: Survey, buses: Collection[str]) -> tuple[list[Bundle], list[tuple[Branch, str]]]:
    """Return the lines, and each shunt with its bus. A transformer on three buses is a line to each but its first."""
    bundles: list[Bundle] = []
    between: defaultdict[object, list[Bundle]] = defaultdict(list)
    shunts = []
    for branch in survey.branches:
        joined = zip(branch.buses, branch.nodes, strict=True)
        own = list(dict.fromkeys(bus for bus, nodes in joined if bus in buses and any(nodes)))
        if len(own) == 1 and branch.enabled and not branch.open_terminals:
            shunts.append((branch, own[0]))
        for ends in ((own[0], other) for other in own[1:]):
            closed = branch.enabled and not any(branch.buses[each] in ends for each in branch.open_terminals)
            others = between[frozenset(ends), closed]
            if bundle := next((each for each in others if not _is_parallel(branch, each)), None):
                bundle.branches.append(branch)
            else:
                others.append(Bundle(ends, closed, [branch]))
                bundles.append(others[-1])
    return bundles, shunts


class Levels:
    """Each bus's base voltage, and the angles between its phases.

    They are those of the intact feeder. A bus that is dark there, or has no base, gets them from its neighbour.
    """

    def __init__(self, survey: Survey, present: Mapping[str, set[int]], bundles: list[Bundle]) -> None:
        self.base_volts: dict[str, float] = {}
        self.nominal_pu: dict[str, Complexes] = {}
        self.solved_pu: dict[str, float] = {}
        """The mean over the phases, of a bus that is live."""
        sources = {each.bus: each for each in survey.converters if "basekv" in each.numbers}
        for bus in present:
            volts, base = np.array([survey.volts.get(f"{bus}.{phase}", 0j) for phase in PHASES]), survey.base_volts[bus]
            if bus in sources and not _fits(volts, base):
                base = 1e3 * sources[bus].numbers["basekv"] / (math.sqrt(3) if sources[bus].phase_count > 1 else 1)
            if _fits(volts, base):
                self.base_volts[bus], self.nominal_pu[bus] = base, equivalent.pattern(volts)
                self.solved_pu[bus] = float(np.abs(volts[self.nominal_pu[bus] != 0]).mean()) / base
        self._spread(bundles, _choices(survey))
        for bus, phases in present.items():
            self.base_volts.setdefault(bus, survey.base_volts[bus] or 1e3)
            found = self.nominal_pu.get(bus, np.zeros(3, complex))
            turn = next(iter((found / equivalent.SYMMETRICAL)[found != 0]), 1)
            self.nominal_pu[bus] = np.where(found != 0, found, turn * equivalent.SYMMETRICAL) * np.isin(
                range(3), list(phases)
            )

    def per_unit(self, bundle: Bundle) -> Complexes:
        return equivalent.per_unit(bundle.siemens, [self.base_volts[bus] for bus in bundle.ends])

    def _spread(self, bundles: list[Bundle], choices: Floats) -> None:
        at_bus = defaultdict(list)
        for bundle in bundles:
            for bus in bundle.ends:
                at_bus[bus].append(bundle)
        known = list(self.base_volts)
        for bus in known:
            for bundle in at_bus[bus]:
                if (other := bundle.ends[bus == bundle.ends[0]]) in self.base_volts:
                    continue
                siemens = bundle.siemens if bus == bundle.ends[0] else np.roll(bundle.siemens, 3, (0, 1))
                volts = equivalent.no_load(siemens, self.base_volts[bus] * self.nominal_pu[bus])
                if (most := float(np.abs(volts).max())) > 0:
                    same = not bundle.is_transformer or abs(most / self.base_volts[bus] - 1) < 0.15
                    self.base_volts[other] = self.base_volts[bus] if same else equivalent.nearest(most, choices)
                    self.nominal_pu[other] = equivalent.pattern(volts)
                    known.append(other)


def _choices(survey: Survey) -> Floats:
    """Return the base voltages that a bus behind a transformer may have, from line to neutral."""
    kv = [each / math.sqrt(3) for each in survey.listed_kv if any(survey.base_volts.values())]
    for branch in survey.branches:
        for winding_kv, nodes in zip(branch.winding_kv, branch.nodes, strict=False):
            kv.append(winding_kv / (math.sqrt(3) if len(set(nodes) & set(PHASES)) > 1 else 1))
    return np.array([1e3 * each for each in kv if each > 0] or [1e3], float)


def _fits(volts: Complexes, base: float) -> bool:
    return bool(_LIVE_PU[0] * base < np.abs(volts).max() < _LIVE_PU[1] * base)


def _terminals(branch: Branch, bus: str) -> tuple[int, ...]:
    return tuple(terminal for terminal, at in enumerate(branch.buses) if at == bus)


def _phases(branch: Branch, bus: str) -> frozenset[int]:
    return frozenset(node - 1 for each in _terminals(branch, bus) for node in branch.nodes[each] if node in PHASES)


def _is_parallel(branch: Branch, bundle: Bundle) -> bool:
    own = [_phases(branch, bus) for bus in bundle.ends]
    return any(own[0] and own == [_phases(other, bus) for bus in bundle.ends] for other in bundle.branches)


def _has_rating(branch: Branch, rated: Collection[str]) -> bool:
    if not 0 < branch.amperes < math.inf:
        return False
    if branch.name.startswith("line."):
        return branch.amperes != _DEFAULT_AMPERES or branch.name in rated or branch.code in rated
    return branch.is_transformer or branch.name in rated
