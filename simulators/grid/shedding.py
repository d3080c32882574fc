"""Choose what to cut when an island's sources cannot meet its demands, or cannot take its infeeds."""

import math

import numpy as np

from scenarios.arrays import Floats

_NEGLIGIBLE = 1e-9


def cut(shares: Floats, size: Floats, merit: Floats, excess: float, blocks: Floats | None = None) -> float:
    """Lower `shares` in place to remove `excess`, lowest merit first and pro rata within one. Return the amount.

    If any device is in `blocks`, those are cut whole, and so more than `excess` may go.
    """
    if excess <= _NEGLIGIBLE:
        return 0.0
    helping = (size > 0).nonzero()[0]
    if blocks is not None and np.count_nonzero(blocks):
        return _cut_blocks(shares, size, merit, excess, blocks)
    level = np.unique(merits := merit[helping]).searchsorted(merits)
    held = np.bincount(level, shares[helping] * size[helping])
    taken = np.minimum(held, np.maximum(excess - (held.cumsum() - held), 0))
    shares[helping] *= 1 - (taken / np.where(held > 0, held, 1))[level]
    return float(taken.sum())


def kept(kw: Floats, kvar: Floats, merit: Floats, share: float, blocks: Floats | None = None) -> Floats:
    """Return the share of each device that is left once this share of their apparent power has gone."""
    shares = np.ones(len(kw))
    if share:
        kva = np.hypot(kw, kvar)
        cut(shares, kva, merit, share * kva.sum(), blocks)
    return shares


def _cut_blocks(shares: Floats, size: Floats, merit: Floats, excess: float, blocks: Floats) -> float:
    """Cut the smallest blocks of the lowest merit until that is enough. Then put back any that the last one spared."""
    block = np.divide(size, blocks, np.zeros(len(size)), where=blocks > 0)
    taken, left = {}, excess
    for device in (each for each in np.lexsort((block, merit)).tolist() if size[each] > 0):
        if left <= _NEGLIGIBLE:
            break
        enough = math.ceil(left / block[device] - _NEGLIGIBLE) * block[device] if blocks[device] else left
        taken[device] = min(enough, shares[device] * size[device])
        left -= taken[device]
    for device, amount in reversed(taken.items()):
        spare = max(-left, 0)
        back = min(spare // block[device] * block[device] if blocks[device] else spare, amount)
        share, left = shares[device] - (amount - back) / size[device], left + back
        shares[device] = round(share * blocks[device]) / blocks[device] if blocks[device] else share
    return float(excess - left)
