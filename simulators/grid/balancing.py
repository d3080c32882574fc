"""Balance each island within its sources' limits, which the slack bus of a power flow does not have.

Balancing needs an island's losses, and the power flow needs its dispatch, so the two alternate until they agree. What
the loads draw more or less at their voltages counts with the losses here.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from simulators.grid.islands import DispatchLimits, Island
from simulators.grid.power_flow.interface import Detail, Flow, NotConvergedError, PowerFlow
from simulators.grid.shedding import cut, kept

_NEGLIGIBLE = 1e-9
_TOLERANCE_KVA = 0.005
_MOST_ROUNDS = 60
_FREE_ROUNDS = 3
"""After these, a block that is shed stays so. Otherwise the losses that its shedding saves could bring it back."""
_CUTS = 10
"""An island whose flow has no solution is relieved in so many steps."""


class LineStates(NamedTuple):
    closed: Bools
    damaged: Bools


@dataclass(frozen=True)
class OperatingPoint:
    """The powers follow the arrays of `DispatchLimits`, and are 0 where dark."""

    flow: Flow
    source_kva: Complexes
    infeed_kva: Complexes
    demand_kva: Complexes
    """At 1 pu. The flow tells by how much the network's own loads differ at their voltages."""
    injection_kva: Complexes
    """By bus."""
    substation_kw: float
    collapsed: frozenset[int] = frozenset()
    """The slack buses of the islands that had no solution as they were. Those that found none are dark."""


class Balancer:
    """Finds operating points. It remembers each island's losses as the first guess for the next step."""

    def __init__(self, power_flow: PowerFlow, buses: int) -> None:
        self._power_flow = power_flow
        self._buses = buses
        self._losses_kva: dict[int, complex] = {}

    def settle(self, lines: LineStates, islands: Sequence[Island], limits: DispatchLimits) -> OperatingPoint:
        """Return the operating point of `islands`, with all else dark.

        An island whose flow has no solution is cut until it has one, and is dark only if that fails.
        """
        with suppress(NotConvergedError):
            return self._agreed(lines, islands, limits)
        # One diverging island fails the whole flow, so each is tried alone.
        solvable = [each for island in islands if (each := self._relieved(lines, island, limits))]
        solvable = solvable if self._holds(lines, solvable, limits) else []
        whole = {each.slack_bus for each in solvable if not (each.demand_cut or each.infeed_cut)}
        collapsed = frozenset(island.slack_bus for island in islands) - whole
        return replace(self._agreed(lines, solvable, limits), collapsed=collapsed)

    def _relieved(self, lines: LineStates, island: Island, limits: DispatchLimits) -> Island | None:
        """Return the island with the least cut that has a solution. Its load or its infeed can be too much."""

        @cache
        def relief(steps: int) -> Island | None:
            share = steps / _CUTS
            ways = [(share, 0.0), (0.0, share), (share, share)][: 3 if share and len(island.infeeds) else 1]
            cut_islands = (replace(island, demand_cut=demand, infeed_cut=infeed) for demand, infeed in ways)
            return next((each for each in cut_islands if self._holds(lines, [each], limits)), None)

        # A flow that fails takes long, so the cuts are not all tried.
        return relief(0) or relief(bisect_left(range(_CUTS), True, 1, key=lambda steps: bool(relief(steps))))

    def _holds(self, lines: LineStates, islands: Sequence[Island], limits: DispatchLimits) -> bool:
        try:
            self._agreed(lines, islands, limits)
        except NotConvergedError:
            return False
        return True

    def _agreed(self, lines: LineStates, islands: Sequence[Island], limits: DispatchLimits) -> OperatingPoint:
        """Return the point at which dispatch and losses agree. Raises `NotConvergedError`."""
        balances = [_Balance(island, limits) for island in islands]
        losses_kva = {island.slack_bus: self._losses_kva.get(island.slack_bus, 0j) for island in islands}
        limited = [island.slack_bus for island in islands if not island.substation_pu]
        damping, before_kva = dict.fromkeys(limited, 1.0), dict.fromkeys(limited, 0j)
        for _ in range(_MOST_ROUNDS):
            point, errors_kva = self._solve(lines, balances, limits, losses_kva)
            if all(abs(errors_kva[bus]) <= _TOLERANCE_KVA for bus in limited):
                # Keeping a guess that was good enough lets an unchanged step reuse its flow.
                self._losses_kva |= losses_kva
                return point
            for bus in limited:
                # On a weak line, shedding for the losses can save more than it sheds, and the guesses swing for ever.
                swings = (errors_kva[bus] * before_kva[bus].conjugate()).real < -0.5 * abs(before_kva[bus]) ** 2
                if swings and abs(errors_kva[bus]) > _TOLERANCE_KVA:
                    damping[bus] /= 2
                losses_kva[bus] += damping[bus] * errors_kva[bus]
                before_kva[bus] = errors_kva[bus]
        raise NotConvergedError

    def _solve(
        self,
        lines: LineStates,
        balances: Sequence["_Balance"],
        limits: DispatchLimits,
        losses_kva: Mapping[int, complex],
    ) -> tuple[OperatingPoint, dict[int, complex]]:
        """Return the point that these guesses of the losses lead to, and by how much each guess was too low."""
        sources, infeeds, demands = limits.sources, limits.infeeds, limits.demands
        source_kva = np.zeros(len(limits.source_bus), complex)
        infeed_share, demand_share = np.zeros(len(limits.infeed_bus)), np.zeros(len(limits.demand_bus))
        expected_kva, held_pu, substations = {}, {}, []
        for balance in balances:
            island = balance.island
            kva, infeed_share[island.infeeds], demand_share[island.demands] = balance.meet(losses_kva[island.slack_bus])
            source_kva[island.sources[0 if island.substation_pu else 1 :]] = kva[1:]
            expected_kva[island.slack_bus] = kva[0]
            held_pu[island.slack_bus] = island.substation_pu or sources.voltage_pu[island.sources[0]]
            held_pu |= island.joined_pu
            substations += [island.slack_bus, *island.joined_pu] if island.substation_pu else []
        infeed_kva = np.asarray(infeed_share * (infeeds.kw + 1j * infeeds.kvar), complex)
        demand_kva = np.asarray(demand_share * (demands.kw + 1j * demands.kvar), complex)
        injection = np.zeros(self._buses, complex)
        for buses, fed_kva in (
            (limits.demand_bus, -demand_kva),
            (limits.infeed_bus, infeed_kva),
            (limits.source_bus, source_kva),
        ):
            np.add.at(injection, buses, fed_kva)
        own_kva = np.concatenate([source_kva, infeed_kva])
        units = {name: complex(own_kva[place]) for name, place in limits.units.items()}
        detail = Detail(lines.damaged, substations, demand_kva[limits.loads], units)
        flow = self._power_flow.solve(lines.closed, held_pu, -injection.real, -injection.imag, detail)
        if flow.load_change_kva is not None:
            injection -= flow.load_change_kva
        for bus, supplied in flow.slack_kva.items():
            injection[bus] += supplied
        for island in (balance.island for balance in balances if not balance.island.substation_pu):
            source_kva[island.sources[0]] = flow.slack_kva[island.slack_bus]
        substation_kw = sum((flow.slack_kva[bus].real for bus in substations), 0.0)
        errors_kva = {bus: flow.slack_kva[bus] - expected for bus, expected in expected_kva.items()}
        return OperatingPoint(flow, source_kva, infeed_kva, demand_kva, injection, substation_kw), errors_kva


class _Balance:
    """One island in one grid step."""

    def __init__(self, island: Island, limits: DispatchLimits) -> None:
        sources, own = limits.sources, island.sources
        self.island = island
        self._active = _Range.of(island, sources.set_kw[own], sources.low_kw[own], sources.high_kw[own])
        self._floor_kw = -np.inf
        """The slack goes no lower while the others give anything."""
        if not island.substation_pu:
            self._active = self._active.capped(sources.stock_kw[own[0]] - _TOLERANCE_KVA)
            self._floor_kw = max(min(sources.low_kw[own[0]], 0), _TOLERANCE_KVA - sources.room_kw[own[0]])
        self._reactive = _Range.of(island, sources.set_kvar[own], -sources.limit_kvar[own], sources.limit_kvar[own])
        self._infeeds, self._demands = (
            (each.kw[places], each.kvar[places], each.merit[places])
            for each, places in ((limits.infeeds, island.infeeds), (limits.demands, island.demands))
        )
        self._infeed_kept = kept(*self._infeeds, island.infeed_cut)
        self._blocks = limits.demands.blocks[island.demands]
        self._most_kept, self._rounds = kept(*self._demands, island.demand_cut, self._blocks), 0

    def meet(self, losses_kva: complex) -> tuple[Complexes, Floats, Floats]:
        """Return the sources' powers, the slack's first, and the shares of the infeeds and the demands that are kept.

        Sources move first. A remaining surplus curtails infeeds, and a remaining deficit sheds demands. The same holds
        for reactive power. What cannot be met by any means is left on the slack, beyond its limits.
        """
        (infeed_kw, infeed_kvar, infeed_merit), (demand_kw, demand_kvar, demand_merit) = self._infeeds, self._demands
        infeed, demand = self._infeed_kept.copy(), self._most_kept.copy()

        def needed_kw() -> float:
            return float(demand @ demand_kw - infeed @ infeed_kw) + losses_kva.real

        def needed_kvar() -> float:
            return float(demand @ demand_kvar - infeed @ infeed_kvar) + losses_kva.imag

        (least_kw, most_kw), (least_kvar, most_kvar) = self._active.totals, self._reactive.totals
        need_kw, need_kvar = needed_kw(), needed_kvar()
        # Shedding for reactive power can leave an active surplus, and curtailing that can cost reactive power again.
        for _ in range(200):
            if least_kw <= need_kw <= most_kw and least_kvar <= need_kvar <= most_kvar:
                break
            gone = cut(demand, demand_kvar, demand_merit, need_kvar - most_kvar, self._blocks)
            gone += cut(demand, demand_kw, demand_merit, needed_kw() - most_kw, self._blocks)
            gone += cut(infeed, infeed_kw, infeed_merit, least_kw - needed_kw())
            gone += cut(infeed, infeed_kvar, infeed_merit, least_kvar - needed_kvar())
            need_kw, need_kvar = needed_kw(), needed_kvar()
            if gone < 1e-6:
                break
        self._rounds += 1
        if self._rounds > _FREE_ROUNDS:
            self._most_kept = np.where(self._blocks > 0, demand, self._most_kept)
        source_kw = self._active.share_out(need_kw)
        if source_kw[0] < self._floor_kw and (giving_kw := source_kw[1:].clip(0)).any():
            # The slack can absorb no more, so those of the others that give power break their limits instead.
            source_kw[1:] -= giving_kw * min((self._floor_kw - source_kw[0]) / giving_kw.sum(), 1)
            source_kw[0] = need_kw - source_kw[1:].sum()
        return source_kw + 1j * self._reactive.share_out(need_kvar), infeed, demand


@dataclass(frozen=True)
class _Range:
    """Set-points and limits of an island's sources, in kW or in kvar. The slack's come first."""

    set_point: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, island: Island, set_point: Floats, low: Floats, high: Floats) -> "_Range":
        """Put an unlimited substation in front, or else keep the slack inside its limits by the tolerance."""
        if island.substation_pu:
            return cls(_after(0.0, set_point), _after(-np.inf, low), _after(np.inf, high))
        inset = np.zeros(len(low))
        inset[0] = min(_TOLERANCE_KVA, (high[0] - low[0]) / 2)
        return cls(set_point, low + inset, high - inset)

    def capped(self, most: float) -> "_Range":
        """Return the range in which the slack gives at most this, even if that is below its least."""
        if most >= self.high[0]:
            return self
        return _Range(self.set_point, _after(min(self.low[0], most), self.low[1:]), _after(most, self.high[1:]))

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The least and the most that they can give together."""
        return float(self.low.sum()), float(self.high.sum())

    def share_out(self, needed: float) -> Floats:
        """The slack takes up the mismatch as far as it can, then the others in proportion to their room."""
        output = np.minimum(np.maximum(self.set_point, self.low), self.high)
        output[0] = left = needed - output[1:].sum()
        mismatch = left - min(max(left, self.low[0]), self.high[0])
        if not mismatch:
            return output
        room = (self.high if mismatch > 0 else self.low)[1:] - output[1:]
        if abs(room.sum()) > _NEGLIGIBLE:
            output[1:] += room * min(1.0, mismatch / room.sum())
        output[0] = needed - output[1:].sum()
        return output


def _after(first: float, others: Floats) -> Floats:
    return np.concatenate([(first,), others])
