"""Balance one island within its generators' limits, which a power flow's slack does not have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Floats

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Range:
    """Set-points and limits of an island's sources, the leader first."""

    set_point: Floats
    low: Floats
    high: Floats

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The least and the most that they can give together."""
        return float(self.low.sum()), float(self.high.sum())


@dataclass(frozen=True)
class Request:
    """What is asked of an island, and what is offered to it."""

    load_kw: Floats
    load_kvar: Floats
    priority: Floats
    infeed_kw: Floats
    """Renewables, then stations."""
    infeed_kvar: Floats
    is_station: Floats
    active: Range
    reactive: Range


@dataclass(frozen=True)
class Dispatch:
    load_share: Floats
    infeed_share: Floats
    source_kw: Floats
    source_kvar: Floats


def balance(request: Request, losses_kva: complex) -> Dispatch:
    """Meet the load and `losses_kva`. What cannot be met by any means is left on the leader, beyond its limits.

    Generators move first. A remaining surplus curtails renewables and then stations; a remaining deficit sheds load,
    the least critical first. The same holds for reactive power.
    """
    load, infeed = np.ones(len(request.load_kw)), np.ones(len(request.infeed_kw))

    def needed_kw() -> float:
        return float(load @ request.load_kw - infeed @ request.infeed_kw) + losses_kva.real

    def needed_kvar() -> float:
        return float(load @ request.load_kvar - infeed @ request.infeed_kvar) + losses_kva.imag

    least_kw, most_kw = request.active.totals
    least_kvar, most_kvar = request.reactive.totals
    need_kw, need_kvar = needed_kw(), needed_kvar()
    # Shedding for reactive power can leave an active surplus, and curtailing that can cost reactive power again.
    for _ in range(200):
        if least_kw <= need_kw <= most_kw and least_kvar <= need_kvar <= most_kvar:
            break
        cut = _cut(load, request.load_kvar, request.priority, need_kvar - most_kvar)
        cut += _cut(load, request.load_kw, request.priority, needed_kw() - most_kw)
        cut += _cut(infeed, request.infeed_kw, request.is_station, least_kw - needed_kw())
        cut += _cut(infeed, request.infeed_kvar, request.is_station, least_kvar - needed_kvar())
        need_kw, need_kvar = needed_kw(), needed_kvar()
        if cut < 1e-6:
            break
    source_kw = _share_out(need_kw, request.active)
    if request.active.low[0] >= 0 > source_kw[0] and source_kw[1:].sum() > 0:
        # A generator cannot absorb power, so once the leader is down to nothing the others break their limits too.
        source_kw[1:] *= max(need_kw, 0) / source_kw[1:].sum()
        source_kw[0] = min(need_kw, 0)
    return Dispatch(load, infeed, source_kw, _share_out(need_kvar, request.reactive))


def _cut(shares: Floats, size: Floats, rank: Floats, excess: float) -> float:
    """Lower `shares` in place to remove `excess`, lowest rank first and pro rata within a rank. Return the amount."""
    if excess <= _NEGLIGIBLE:
        return 0.0
    helping = np.flatnonzero(size > 0)
    _, level = np.unique(rank[helping], return_inverse=True)
    held = np.bincount(level, shares[helping] * size[helping])
    taken = np.minimum(held, np.maximum(excess - (np.cumsum(held) - held), 0))
    shares[helping] *= 1 - (taken / np.where(held > 0, held, 1))[level]
    return float(taken.sum())


def _share_out(needed: float, sources: Range) -> Floats:
    """The leader takes up the mismatch as far as it can, then the others in proportion to their room."""
    output = np.minimum(np.maximum(sources.set_point, sources.low), sources.high)
    output[0] = left = needed - output[1:].sum()
    mismatch = left - min(max(left, sources.low[0]), sources.high[0])
    if not mismatch:
        return output
    room = (sources.high if mismatch > 0 else sources.low)[1:] - output[1:]
    if abs(room.sum()) > _NEGLIGIBLE:
        output[1:] += room * min(1.0, mismatch / room.sum())
    output[0] = needed - output[1:].sum()
    return output
