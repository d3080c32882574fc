"""Independent random streams, so that no decision of a controller changes the day that it meets."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    RENEWABLES = 0
    DEMAND = 1
    DEPARTURES = 2
    DRIVER = 3


def random_stream(seed: int, stream: Stream, *member: int) -> np.random.Generator:
    """Return the generator of `stream`, or of one of its members, such as a period or a driver."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *member)))
