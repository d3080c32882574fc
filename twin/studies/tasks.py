"""What a Dask worker is given, and what it calls. On the user's own cluster it imports no solver."""

import pickle
from functools import cached_property
from typing import Any

from distributed import WorkerPlugin, get_worker

from twin.studies.child import Child

_CHILD = Child()


class EntryPlugin(WorkerPlugin):  # type: ignore[misc]
    """An entry as each worker holds it. The scheduler also hands it to those that join later."""

    def __init__(self, entry: object) -> None:
        self.pickled = pickle.dumps(entry, protocol=5)

    @cached_property
    def entry(self) -> Any:
        return pickle.loads(self.pickled)


def run_in_worker(name: str, rest: bytes) -> bytes:
    """Return the pickled outcome of a day, on a worker that the study has started and can replace."""
    from twin.studies.days import Day, run_day

    return pickle.dumps(run_day(Day(get_worker().plugins[name].entry, *pickle.loads(rest))))


def run_in_child(name: str, rest: bytes) -> bytes | None:
    """Return the pickled outcome of a day, or None if it crashes. The worker lives on either way."""
    return _CHILD.run(get_worker().plugins[name].pickled, rest)
