"""Keep trained policies and schedules, each under a fingerprint of all that it depends on."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from controller.interface import Progress, silent
from controller.methods.rddp.training import Checkpoint, Training
from controller.model.stage import StageModel
from controller.planning.day_ahead import DayAhead, plan_day
from controller.store.files import DAMAGE, day_arrays, read_arrays, read_day, read_policy, write_arrays, write_policy
from controller.store.policy import Policy, trained_on
from scenarios.errors import InputWarning
from scenarios.scenario import Scenario

_Kept = TypeVar("_Kept")


def cache_path(scenario: Scenario, method: str = "rddp", options: Mapping[str, object] | None = None) -> Path:
    """The fingerprint covers scenario, options, passes, the versions of solver and twin, and the planner's source."""
    passes = scenario.settings.planning.training_passes if method in ("rddp", "sddip") else None
    inputs = [trained_on(scenario, method), options or {}, passes, version("highspy"), version("v2g-twin")]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    folder = Path(os.environ.get("TWIN_CACHE") or user_cache_path("v2g-twin"))
    return folder / f"{method}-{digest.hexdigest()[:20]}.policy"


def cached_policy(scenario: Scenario, progress: Progress = silent) -> Policy:
    """Return the scenario's policy of the method `rddp`."""
    path = cache_path(scenario)

    def write(policy: Policy, path: Path) -> None:
        write_policy(policy, path)
        Checkpoint(path).discard()

    return cached(
        path, read_policy, lambda: Training(scenario, None, progress, checkpoint_stem=path).run(), write, progress
    )


def cached_day_ahead(scenario: Scenario, progress: Progress = silent) -> DayAhead:
    return cached(
        cache_path(scenario, "schedule").with_suffix(".npz"),
        lambda path: read_day(read_arrays(path)),
        lambda: plan_day(StageModel(scenario), progress),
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
        made = make()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write(made, path)
        except OSError as error:
            # That costs only time.
            message = (
                f"the policy cannot be cached in {path.parent} ({error.strerror}); set TWIN_CACHE to another folder"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return made


def _acquired(lock: FileLock, progress: Progress) -> contextlib.AbstractContextManager[object]:
    try:
        return lock.acquire(timeout=0)
    except Timeout:
        progress("Waiting for another training", 0, 1)
        return lock.acquire()
