"""Keep the day that is to come from a controller, and show it to the oracle.

This guards against accidents. Code that inspects the interpreter, or reads the scenario's files, can find anything.
"""

import contextvars
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from scenarios.arrays import frozen
from scenarios.errors import bad_input
from scenarios.readers.text import TextFile
from scenarios.scenario import Scenario
from simulators.signals import Forecast
from simulators.streams import Stream
from simulators.weather import WeatherSimulator, source_slots

ORACLE = "oracle"
"""The one built-in name whose controller is shown the day."""

_SEEDS_UNDER_WAY: contextvars.ContextVar[frozenset[int]] = contextvars.ContextVar("seeds", default=frozenset())
"""Within a controller's thread: the seeds of the runs that it is part of."""
_LENT: dict[Scenario, frozenset[int]] = {}
"""The same by the copy that a controller holds, since a thread that it starts inherits no context."""


def real_day(scenario: Scenario, seed: int) -> Forecast:
    """Return what really comes in each period."""
    weather = WeatherSimulator(scenario, seed)
    rows = [
        {name: values[0].copy() for name, values in vars(weather.step(period).forecast).items()}
        for period in range(scenario.time.periods)
    ]
    return Forecast(**{each.name: frozen(np.array([row[each.name] for row in rows])) for each in fields(Forecast)})


def lend(scenario: Scenario, seed: int, built_in: str | None) -> Scenario:
    """Return the scenario that a controller is given. Only the oracle's holds the surprises."""
    if built_in == ORACLE:
        return scenario.disclosed()
    return scenario.foreseen() if built_in else private_copy(scenario.foreseen(), seed)


def private_copy(scenario: Scenario, seed: int) -> Scenario:
    """Return a scenario of the same fingerprint that shares nothing with the plant's, and does not hold its weather."""
    slots = source_slots(scenario, seed)
    renewables, traffic = scenario.renewable_history, scenario.traffic_history
    past = scenario.settings.uncertainty.history
    censored = replace(
        scenario,
        files={name: TextFile(file.path, "") if name in past else file for name, file in scenario.files.items()},
        renewable_history=renewables and renewables.withholding(slots[Stream.RENEWABLES]),
        traffic_history=traffic and traffic.withholding(slots[Stream.DEMAND]),
    )
    # Unlike deepcopy, this protocol keeps an array read-only.
    copy: Scenario = pickle.loads(pickle.dumps(censored, protocol=5))
    return copy


@contextmanager
def under_way(scenario: Scenario, lent: Scenario, seed: int) -> Iterator[contextvars.Context]:
    """Give the context for the controller of a run that hands it `lent`. In it no run may have the same seed."""
    seeds = _SEEDS_UNDER_WAY.get() | _LENT.get(scenario, frozenset())
    if seed in seeds:
        cause = f"a controller cannot start a run with seed {seed}, which would show it the very day that it is in"
        raise bad_input("", "seed", cause, f"Give its roll-outs other seeds, such as {max(seeds) + 1}.")
    context = contextvars.copy_context()
    context.run(_SEEDS_UNDER_WAY.set, seeds | {seed})
    if lent is scenario:
        yield context
        return
    _LENT[lent] = seeds | {seed}
    try:
        yield context
    finally:
        del _LENT[lent]
