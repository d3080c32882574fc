"""The networks that ship with pandapower, `pandapower:NAME`."""

import contextlib
import inspect
import logging
import random
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from scenarios.errors import suggest
from scenarios.feeder import Feeder
from scenarios.readers.grid.pandapower.feeder import to_feeder
from scenarios.readers.grid.pandapower.tables import Net, Refusal, Table, bears_on_the_flow

PREFIX = "pandapower:"


def read_named(name: str, refuse: Refusal) -> Feeder:
    """Build the network `name`. `refuse` makes the error from a cause and a mend."""
    import pandapower.networks

    builders = {
        known: function
        for known, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and _needs_no_argument(function)
    }
    if name not in builders:
        raise refuse(f"pandapower has no network '{name}'", suggest(name, builders))
    with _quiet_and_seeded():
        net = builders[name]()
    return convert(net, refuse, PREFIX + name)


def convert(net: Any, refuse: Refusal, source: str = "the network") -> Feeder:
    """Convert a network that pandapower holds in memory."""
    frames = {name: entry for name, entry in net.items() if hasattr(entry, "columns")}
    tables = {name: _table(name, frame, refuse) for name, frame in frames.items() if bears_on_the_flow(name)}
    return to_feeder(Net(source, tables, {name: net[name] for name in net if name not in frames}, refuse))


def _table(name: str, frame: Any, refuse: Refusal) -> Table:
    parts = frame.astype(object).where(frame.notna(), None).to_dict("split")
    rows = zip(parts["index"], parts["data"], strict=False)
    return Table(name, parts["columns"], [(index, cells, refuse) for index, cells in rows])


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


@contextlib.contextmanager
def _quiet_and_seeded() -> Iterator[None]:
    """Some builders run a flow and advise on its speed. Some draw cable types, yet a name must mean one feeder."""
    logger, state = logging.getLogger("pandapower"), random.getstate()
    level = logger.level
    logger.setLevel(logging.ERROR)
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        random.setstate(state)
