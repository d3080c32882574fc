"""Independent random streams, so that no decision of a controller changes the day that it meets."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_TAKING_IN, _GIVING_OUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
"""The first key and the multiplier of each of the two hashes of NumPy's `SeedSequence`."""
_MIX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


class Stream(IntEnum):
    RENEWABLES = 0
    DEMAND = 1
    DEPARTURES = 2
    DRIVER = 3
    EVENTS = 4
    STORM = 5
    REPAIRS = 6
    LOAD = 7
    COMMUNICATION = 8


def random_stream(seed: int, stream: Stream, *member: int) -> np.random.Generator:
    """Return the generator of `stream`, or of one of its members, such as a period or a driver."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *member)))


def driver_streams(seed: int, period: int, count: int) -> Iterator[np.random.Generator]:
    """Yield the stream of each driver in turn. One generator is used for all, so draw from it before going on.

    Seeding a stream costs more than all else that an EV does. These are the very streams that `random_stream` gives:
    the last round of NumPy's `SeedSequence`, which takes in the driver's number, is done for every number together.
    """
    if not count:
        return
    parent = np.random.SeedSequence(seed, spawn_key=(int(Stream.DRIVER), period))
    words_taken_in = max(4, -(-int(seed).bit_length() // 32)) + len(parent.spawn_key)
    numbers = _hashed(np.arange(count, dtype=np.uint32)[:, None], _TAKING_IN, 4 * words_taken_in, 4)
    pool = _MIX[0] * parent.pool - _MIX[1] * numbers
    seeds = _hashed(np.tile(pool ^ pool >> 16, 2), _GIVING_OUT, 0, 8).astype("<u4").view("<u8")
    bits = np.random.PCG64(parent)
    random = np.random.Generator(bits)
    for high, low, sequence_high, sequence_low in seeds.tolist():
        increment = (sequence_high << 65 | sequence_low << 1 | 1) % 2**128
        state = ((increment + (high << 64 | low)) * _PCG_MULTIPLIER + increment) % 2**128
        bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": state, "inc": increment},
            "has_uint32": 0,
            "uinteger": 0,
        }
        yield random


def _hashed(words: NDArray[np.uint32], constants: tuple[int, int], done: int, count: int) -> NDArray[np.uint32]:
    """Hash each column with the next of `count` keys, after `done` have been used."""
    first, multiplier = constants
    keys = np.array([first * pow(multiplier, done + step, 2**32) % 2**32 for step in range(count + 1)], np.uint32)
    mixed: NDArray[np.uint32] = (words ^ keys[:-1]) * keys[1:]
    mixed ^= mixed >> 16
    return mixed
