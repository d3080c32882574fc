"""The periods a second of the Gymnasium environment, beside those of `twin.run` on the same days of ieee33."""

import gc
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np

import twin
from benchmarks.measuring import print_table

_RUN = "`twin.run` under `hold`"
_COMPACT = {"compact_actions": True, "compact_observations": True, "scaled_reward": True}


def episode(env: gymnasium.Env[Any, Any], seed: int) -> None:
    """Play a day of zeros, which is `hold`. Like `twin.run`, that takes in the set-up and the result's tables."""
    zeros, ended = np.zeros(env.action_space.shape, np.float32), False
    env.reset(seed=seed)
    while not ended:
        ended = env.step(zeros)[2]


def seconds_of(day: Callable[..., object], seed: int) -> float:
    gc.collect()
    started = time.process_time()
    day(seed=seed)
    return time.process_time() - started


def rows(format: int, repeats: int) -> Iterator[list[str]]:
    scenario = twin.load("ieee33", {"format": format})
    days = {
        _RUN: partial(twin.run, scenario, "hold"),
        "The environment": partial(episode, twin.make_env(scenario)),
    }
    if format == 2:  # Format 1 is not for training, since its pay to drivers is free.
        days["The same, compact and scaled"] = partial(episode, twin.make_env(scenario, **_COMPACT))
    days[_RUN](seed=repeats)  # This day imports the libraries, so that no timed one does.
    seconds: dict[str, list[float]] = {label: [] for label in days}
    for seed in range(repeats):
        # The days take turns, in an order that is reversed each time, so a change in the machine's load bears on all.
        for label in list(days)[:: -1 if seed % 2 else 1]:
            seconds[label].append(seconds_of(days[label], seed))
    for label in days:
        shares = np.divide(seconds[_RUN], seconds[label])
        rate = scenario.time.periods / np.median(seconds[label])
        spread = f"{shares.min():.2f} to {shares.max():.2f}"
        yield [label, str(format), f"{rate:.1f}", f"{np.median(shares):.2f}", spread]


def report(repeats: int) -> None:
    headings = ["", "Format", "Periods a second", "Share of `twin.run`", "Its range over the days"]
    print_table(headings, (row for format in (1, 2) for row in rows(format, repeats)))
