"""Place a network's nodes: where its file puts them, or so that distances on the page follow those along its links."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from scenarios.arrays import Floats, Ints
from twin.reports.replay.space import Box, Points

_PIVOTS = 60
_MOST_RELAXED = 600
"""Relaxing takes time by the square of the nodes."""
_MOST_RETRIED, _ATTEMPTS = 60, 16


def given_places(positions: Sequence[tuple[float, float] | None], ends: Ints) -> Points | None:
    """Return the file's coordinates, with each missing one among its neighbours; None if most are missing or alike."""
    places = np.array([complex(*position) if position else np.nan for position in positions], complex)
    known = np.isfinite(places)
    if len(set(places[known])) < max(2, len(places) / 2):
        return None
    links = _links(len(places), ends)
    places[~known] = places[known].mean()
    for _ in range(0 if known.all() else 50):
        places[~known] = ((links @ places + places) / (links.sum(axis=1) + 1))[~known]
    centre, span = places.mean(), max(np.ptp(places.real), np.ptp(places.imag))
    in_degrees = span < 3 < abs(centre) and abs(centre.real) <= 180 and abs(centre.imag) < 85
    return np.asarray(places.real * (np.cos(np.radians(centre.imag)) if in_degrees else 1) - 1j * places.imag)


def automatic_places(count: int, ends: Ints) -> Points:
    """Scale the counts of links between nodes into the plane (pivot MDS), then relax the stress that is left."""
    links = _links(count, ends)
    pivots = np.arange(count) if count <= _MOST_RELAXED else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(links, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 3 + 1
    squares = hops[:, :: max(1, len(pivots) // _PIVOTS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = vectors[:, 0] * sizes[0] ** 0.5 + 1j * vectors[:, 1] * sizes[1] ** 0.5
    if count <= _MOST_RELAXED:
        places = _untangled(places, hops, ends)
    # Streets tend to meet at right angles, so turn the network until most run along or across the page.
    turn = np.sum(np.exp(4j * np.angle(places[ends[:, 1]] - places[ends[:, 0]])))
    places = places * np.exp(-0.25j * np.angle(turn))
    places = places * (1j if np.ptp(places.real) > np.ptp(places.imag) else 1)
    first = places[0] - places.mean()
    return np.asarray(places.real * (-1 if first.real > 0 else 1) + 1j * places.imag * (-1 if first.imag > 0 else 1))


def fitted(places: Points, box: Box, stretch: float = 1.0, most: complex = complex(np.inf, np.inf)) -> Points:
    """Centre `places` in `box`. One axis is enlarged at most `stretch` times more than the other, and by `most`."""
    low, high = complex(places.real.min(), places.imag.min()), complex(places.real.max(), places.imag.max())
    across = min(box.width / max((high - low).real, 1e-12), most.real)
    down = min(box.height / max((high - low).imag, 1e-12), most.imag)
    centred = places - (low + high) / 2
    return np.asarray(
        box.centre + centred.real * min(across, stretch * down) + 1j * centred.imag * min(down, stretch * across)
    )


def spacing(places: Points) -> float:
    """Return the distance within which a quarter of the places have a neighbour."""
    distinct = np.unique(places.round(1))
    if len(distinct) < 2:
        return 100.0
    points = np.column_stack([distinct.real, distinct.imag])
    return float(np.quantile(np.asarray(KDTree(points).query(points, 2)[0])[:, 1], 0.25))


def _links(count: int, ends: Ints) -> csr_array:
    one_way = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return csr_array(one_way + one_way.T)


def _untangled(start: Points, hops: Floats, ends: Ints) -> Points:
    """Relax from a start that is shaken, so that nodes with the same neighbours part.

    A small network that is left tangled tries again, with more weight on near nodes and a harder shake.
    """
    pairs = np.unique(np.sort(ends, axis=1), axis=0)
    best, least = start, np.inf
    for attempt in range(_ATTEMPTS if len(hops) <= _MOST_RETRIED else 1):
        shake = (0.01 + 0.25 * attempt) * np.abs(start).max() * np.exp(2.4j * (attempt + 1) * np.arange(len(start)))
        places = _relaxed(start + shake, hops, 2 + attempt % 2)
        tangles = _tangles(places, pairs) if len(hops) <= _MOST_RETRIED else 0
        if tangles < least:
            best, least = places, tangles
        if not least:
            break
    return best


def _relaxed(places: Points, hops: Floats, power: int) -> Points:
    """Stress majorisation."""
    weights = np.divide(1, hops**power, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(120 if len(hops) <= _MOST_RETRIED else 40):
        pulls = weights * hops / np.maximum(np.abs(places[:, None] - places), 1e-9)
        places = inverse @ (pulls.sum(axis=1) * places - pulls @ places)
    return places


def _tangles(places: Points, pairs: Ints) -> int:
    """Count the links that cross, and twice each node that lies on another's link."""
    starts, spans = places[pairs[:, 0], None], places[pairs[:, 1], None] - places[pairs[:, 0], None]
    seen = (places - starts) * spans.conj() / np.maximum(np.abs(spans) ** 2, 1e-12)
    straddled = seen.imag[:, pairs[:, 0]] * seen.imag[:, pairs[:, 1]] < -1e-9
    grazed = (np.abs(seen.real - 0.5) < 0.499) & (np.abs(seen.imag * spans) < 0.15)
    return int((straddled & straddled.T).sum() // 2 + 2 * grazed.sum())
