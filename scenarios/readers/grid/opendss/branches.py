"""Gather OpenDSS's elements into lines.

Elements that together join two buses, such as the regulators of a bank, are one line. Two that join the same nodes are
in parallel, and stay apart.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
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

    def line(self, admittance_pu: Complexes, nominal_pu: Complexes, rating_pu: Floats, lists_switches: bool) -> Line:
        """Return its balanced equivalent. `nominal_pu` is that of its first bus."""
        line = equivalent.balanced_line(self.ends, admittance_pu, nominal_pu, self.is_transformer)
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
                amperes=each.amperes if _has_rating(each, rated) else (0.0,) * len(each.buses),
                open_terminals=each.open_terminals,
                enabled=each.enabled,
            )
            for each in self.branches
        )

    def rating_pu(self, parts: tuple[Part, ...], base_volts: float) -> Floats:
        """Return the rated current by phase of the first bus. A line has a rating only if each of its parts has."""
        amperes = np.full(3, np.nan)
        for branch, part in zip(self.branches, parts, strict=True) if all(min(part.amperes) for part in parts) else ():
            amperes[list(_phases(branch, self.ends[0]))] = part.amperes[part.near[0]]
        return np.asarray(amperes * base_volts / (1e3 * BASE_KVA), float)

    def paths(self) -> Iterator[Path]:
        for each in self.branches:
            near, far = (_terminals(each, bus)[0] for bus in self.ends)
            if each.is_transformer and (each.phase_count == 1 or any(each.is_delta)):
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


def _terminals(branch: Branch, bus: str) -> tuple[int, ...]:
    return tuple(terminal for terminal, at in enumerate(branch.buses) if at == bus)


def _phases(branch: Branch, bus: str) -> frozenset[int]:
    return frozenset(node - 1 for each in _terminals(branch, bus) for node in branch.nodes[each] if node in PHASES)


def _is_parallel(branch: Branch, bundle: Bundle) -> bool:
    own = [_phases(branch, bus) for bus in bundle.ends]
    return any(own[0] and own == [_phases(other, bus) for bus in bundle.ends] for other in bundle.branches)


def _has_rating(branch: Branch, rated: Collection[str]) -> bool:
    if not 0 < min(branch.amperes) <= max(branch.amperes) < math.inf:
        return False
    if branch.name.startswith("line."):
        return branch.amperes[0] != _DEFAULT_AMPERES or branch.name in rated or branch.code in rated
    return branch.is_transformer or branch.name in rated
