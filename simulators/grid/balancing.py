"""Balance one island within its generators' limits, which a power flow's slack does not have."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Range:
    """Set-points and limits of an island's sources, the leader first."""

    set_point: Floats
    low: Floats
    high: Floats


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

    def needed() -> tuple[float, float]:
        return (
            float(load @ request.load_kw - infeed @ request.infeed_kw) + losses_kva.real,
            float(load @ request.load_kvar - infeed @ request.infeed_kvar) + losses_kva.imag,
        )

    # Shedding for reactive power can leave an active surplus, and curtailing that can cost reactive power again.
    for _ in range(200):
        cut = _cut(load, request.load_kvar, request.priority, needed()[1] - request.reactive.high.sum())
        cut += _cut(load, request.load_kw, request.priority, needed()[0] - request.active.high.sum())
        cut += _cut(infeed, request.infeed_kw, request.is_station, request.active.low.sum() - needed()[0])
        cut += _cut(infeed, request.infeed_kvar, request.is_station, request.reactive.low.sum() - needed()[1])
        if cut < 1e-6:
            break
    need_kw, need_kvar = needed()
    source_kw = _share_out(need_kw, request.active)
    if request.active.low[0] >= 0 > source_kw[0] and source_kw[1:].sum() > 0:
        # A generator cannot absorb power, so once the leader is down to nothing the others break their limits too.
        source_kw[1:] *= max(need_kw, 0) / source_kw[1:].sum()
        source_kw[0] = min(need_kw, 0)
    return Dispatch(load, infeed, source_kw, _share_out(need_kvar, request.reactive))


def _cut(shares: Floats, size: Floats, rank: Floats, excess: float) -> float:
    """Lower `shares` in place to remove `excess`, lowest rank first and pro rata within a rank. Return the amount."""
    remaining = excess
    if excess <= _NEGLIGIBLE:
        return 0.0
    for level in np.unique(rank):
        group = (rank == level) & (size > 0)
        held = shares[group] @ size[group]
        if held > 0 and remaining > 0:
            shares[group] *= 1 - min(1.0, remaining / held)
            remaining -= min(held, remaining)
    return excess - remaining


def _share_out(needed: float, sources: Range) -> Floats:
    """The leader takes up the mismatch as far as it can, then the others in proportion to their room."""
    output = np.clip(sources.set_point, sources.low, sources.high)
    output[0] = np.clip(needed - output[1:].sum(), sources.low[0], sources.high[0])
    mismatch = needed - output.sum()
    room = (sources.high if mismatch > 0 else sources.low)[1:] - output[1:]
    if abs(room.sum()) > _NEGLIGIBLE:
        output[1:] += room * min(1.0, mismatch / room.sum())
    output[0] = needed - output[1:].sum()
    return output
