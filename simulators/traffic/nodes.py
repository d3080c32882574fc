"""The first-in-first-out node model, for all junctions at once.

Scarce room on a road is shared between the approaches in proportion to their capacities, and what one does not need
goes to the others. An approach is held back as a whole by the tightest road that any of its vehicles wants.
"""

import numpy as np

from scenarios.arrays import Floats, Ints


def node_flows(
    sending: Floats, capacity: Floats, receiving: Floats, approach: Ints, road: Ints, fraction: Floats
) -> Floats:
    """Return the flow out of each approach.

    `sending` and `capacity` are by approach and `receiving` by road. The last three list the turns: the `fraction`
    of the vehicles of `approach` that want `road`. Vehicles that leave the network need no turn.
    """
    flow = sending.copy()
    wanted = np.bincount(road, sending[approach] * fraction, len(receiving))
    undecided = (wanted > receiving)[road] & (fraction > 1e-12)
    room = receiving.copy()
    while undecided.any():
        approach, road, fraction = approach[undecided], road[undecided], fraction[undecided]
        # The share of its capacity that each road can grant every approach; it only rises from round to round.
        grant = np.maximum(room, 0)[road] / np.bincount(road, capacity[approach] * fraction, len(room))[road]
        tightest = np.full(len(flow), np.inf)
        np.minimum.at(tightest, approach, grant)
        satisfied = sending <= tightest * capacity
        may_rise = np.bincount(road, satisfied[approach] | (tightest[approach] < grant), len(room)) > 0
        held = approach[~may_rise[road]]
        flow[held] = tightest[held] * capacity[held]
        satisfied[held] = True
        decided = satisfied[approach]
        room -= np.bincount(road, decided * flow[approach] * fraction, len(room))
        undecided = ~decided
    return flow
