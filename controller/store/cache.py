"""Keep trained policies and schedules, each under a fingerprint of all that it depends on."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from controller.interface import Progress
from controller.model.stage import stage_model
from controller.multistage.program import problem_kept_beside
from controller.planning.day_ahead import DayAhead, plan_day
from controller.store.files import DAMAGE, day_arrays, read_arrays, read_day, write_arrays
from controller.store.policy import Policy
from scenarios.errors import warn
from scenarios.scenario import Scenario

_Kept = TypeVar("_Kept")
_ROOT = Path(__file__).parents[2]
_SOURCES = (_ROOT / "controller", _ROOT / "scenarios" / "devices")


def cache_path(name: str, *inputs: object) -> Path:
    """Return the cache's place for a file called `name` that is made from `inputs`, which JSON must be able to hold.

    The fingerprint also covers the versions of the solver and the twin, and the planners' source.
    """
    digest = hashlib.sha256(json.dumps([*inputs, version("highspy"), version("v2g-twin")], sort_keys=True).encode())
    for source in sorted(path for folder in _SOURCES for path in folder.rglob("*.py")):
        digest.update(source.read_bytes())
    path = Path(os.environ.get("TWIN_CACHE") or user_cache_path("v2g-twin"), name)
    return path.with_stem(f"{path.stem}-{digest.hexdigest()[:20]}")


def cached_day_ahead(scenario: Scenario, progress: Progress) -> DayAhead:
    """Return the topologies and prices of the planners that train no policy."""
    return cached(
        cache_path("schedule.npz", Policy.trained_on(scenario)),
        lambda path: read_day(read_arrays(path)),
        lambda: plan_day(stage_model(scenario), progress),
        lambda day_ahead, path: write_arrays(path, day_arrays(day_ahead)),
        progress,
    )


def cached(
    path: Path,
    read: Callable[[Path], _Kept],
    make: Callable[[], _Kept],
    write: Callable[[_Kept, Path], None],
    progress: Progress,
) -> _Kept:
    """Return what `path` holds, made now if it is missing or damaged. Of several processes only one makes it."""
    with contextlib.ExitStack() as held:
        # Reading comes before locking, so that a cache which cannot be written still serves what it has.
        with contextlib.suppress(OSError, *DAMAGE):
            return read(path)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(_acquired(FileLock(path.with_suffix(".lock")), progress))
        with contextlib.suppress(OSError, *DAMAGE):
            return read(path)
        with problem_kept_beside(path):
            made = make()
        try:
            write(made, path)
        except OSError as error:
            # Without the file the next run only has to make it again.
            warn(f"the policy cannot be cached in {path.parent} ({error.strerror}); set TWIN_CACHE to another folder")
        return made


def _acquired(lock: FileLock, progress: Progress) -> contextlib.AbstractContextManager[object]:
    try:
        return lock.acquire(timeout=0)
    except Timeout:
        progress("Waiting for another training", 0, 1)
        return lock.acquire()
