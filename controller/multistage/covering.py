"""Cover an uncertainty set with regions, each served by one choice of the integer decisions.

Vertex enumeration alone proves nothing for a MILP, whose worst case can lie inside the set. With the choice held,
the cost is convex, so over a region it is greatest at a corner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from controller.multistage.stage import Vector

Point = tuple[float, ...]
Region = frozenset[Point]
"""The convex hull of these corners."""

_MOST_REGIONS = 64


@dataclass(frozen=True)
class Cover:
    choices: dict[Region, int]
    value: float
    """No point of the set costs more under its region's choice."""
    worst: Vector
    """Of the corners, the one whose best choice costs most."""


def cover(vertices: Vector, costs: Callable[[Point], Vector], tolerance: float) -> Cover:
    """Halve the dearest region until it is within `tolerance` of the worst corner. `costs` is by choice."""
    at = cache(costs)

    def dearest(region: Region) -> Vector:
        return np.array([at(corner) for corner in region]).max(axis=0)  # type: ignore[no-any-return]

    corners: list[Point] = list(map(tuple, vertices.tolist()))
    regions = {frozenset(corners): dearest(frozenset(corners))}
    for _ in range(_MOST_REGIONS):
        region = max(regions, key=lambda each: regions[each].min())
        if regions[region].min() <= max(at(corner).min() for corner in corners) + tolerance:
            break
        # Part two corners that want different choices. Any mix of both is a mix of their middle and one of them.
        one = max(sorted(region), key=lambda corner: at(corner)[regions[region].argmin()])
        other = max(sorted(region), key=lambda corner: at(corner)[at(one).argmin()])
        corners.append(tuple((a + b) / 2 for a, b in zip(one, other, strict=True)))
        del regions[region]
        for half in (region - {end} | {corners[-1]} for end in (one, other)):
            regions[half] = dearest(half)
    return Cover(
        choices={region: int(each.argmin()) for region, each in regions.items()},
        value=max(float(each.min()) for each in regions.values()),
        worst=np.array(max(corners, key=lambda corner: at(corner).min())),
    )
