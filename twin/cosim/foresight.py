"""Keep the day that is to come from a controller, and show it to the oracle.

This guards against accidents and easy leaks. Code that inspects the interpreter, or reads the scenario's files, can
find anything.
"""

import contextvars
import hashlib
import pickle
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from scenarios.arrays import Ints, frozen
from scenarios.errors import bad_input
from scenarios.history import History
from scenarios.readers.text import TextFile
from scenarios.scenario import Scenario
from simulators.signals import Forecast
from simulators.streams import Stream
from simulators.weather import WeatherSimulator, source_slots, unseen_days

ORACLE = "oracle"
"""The one built-in name whose controller is shown the day."""

_ROLL_OUTS = 10**16
"""The seeds of roll-outs start at a multiple of this, which no study reaches."""

_Runs = Mapping[int, bool]
"""By the seed of a run: whether that is private."""
_UNDER_WAY: contextvars.ContextVar[_Runs] = contextvars.ContextVar("runs")
"""Within a controller's thread: the runs that it is part of."""
_LENT: dict[Scenario, _Runs] = {}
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
    slots, private = source_slots(scenario, seed), scenario.settings.evaluation.private_seed

    def withheld(history: History, drawn: Ints) -> History:
        # Gaps for the drawn days alone would tell which those are, and so the seed.
        possible = unseen_days(history) * history.errors.shape[1]
        return history.withholding(np.append(drawn, possible) if private else drawn)

    past, renewables, traffic = (
        scenario.settings.uncertainty.history,
        scenario.renewable_history,
        scenario.traffic_history,
    )
    files = {name: TextFile(file.path, "") if name in past else file for name, file in scenario.files.items()}
    censored = replace(
        scenario,
        # The folder of a saved run is named after its seed.
        files={name: replace(file, path=name) for name, file in files.items()} if private else files,
        renewable_history=renewables and withheld(renewables, slots[Stream.RENEWABLES]),
        traffic_history=traffic and withheld(traffic, slots[Stream.DEMAND]),
    )
    # Unlike deepcopy, this protocol keeps an array read-only.
    copy: Scenario = pickle.loads(pickle.dumps(censored, protocol=5))
    return copy


def controller_seed(scenario: Scenario, seed: int, built_in: str | None) -> int:
    """Return the seed that a controller's `reset` is given in the run with `seed`.

    Any hash of the run's seed could be undone by trying 0, 1, 2 and so on. A private seed is a hash of the first
    forecast instead: that differs from day to day, and the controller is about to be shown it anyway.
    """
    if built_in or not scenario.settings.evaluation.private_seed:
        return seed
    forecast = WeatherSimulator(scenario, seed).step(0).forecast
    # Single precision drops the last digits, in which machines differ. 31 bits suit the generators of any language.
    loads = [forecast.load_error] * bool(scenario.settings.uncertainty.load_std)
    shown = (
        np.column_stack([forecast.renewable_kw, forecast.ev_demand, forecast.other_demand, *loads]).astype("<f4") + 0
    )
    return int.from_bytes(hashlib.sha256(shown.tobytes()).digest()[:4]) >> 1


def day_seed(scenario: Scenario, seed: int) -> int:
    """Return the seed of the day for a run that asks for `seed`: the same, unless a controller starts that run.

    To refuse a controller just one seed would tell it that seed. So where it is private, all roll-outs move to days
    beyond those of the runs under way.
    """
    outer = _outer_runs(scenario)
    return seed + (max(outer) // _ROLL_OUTS + 1) * _ROLL_OUTS if any(outer.values()) else seed


@contextmanager
def under_way(scenario: Scenario, lent: Scenario, seed: int) -> Iterator[contextvars.Context]:
    """Give the context for the controller of a run that hands it `lent`. In it no run may have the same seed."""
    if seed in (outer := _outer_runs(scenario)):
        cause = f"a controller cannot start a run with seed {seed}, which would show it the very day that it is in"
        raise bad_input("", "seed", cause, f"Give its roll-outs other seeds, such as {max(outer) + 1}.")
    runs, context = {**outer, seed: scenario.settings.evaluation.private_seed}, contextvars.copy_context()
    context.run(_UNDER_WAY.set, runs)
    if lent is scenario:
        yield context
        return
    _LENT[lent] = runs
    try:
        yield context
    finally:
        del _LENT[lent]


def _outer_runs(scenario: Scenario) -> _Runs:
    return {**_UNDER_WAY.get({}), **_LENT.get(scenario, {})}
