"""Keep trained policies, each under a fingerprint of all that it depends on."""

import contextlib
import hashlib
import json
import os
import warnings
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from controller.progress import Progress, silent
from controller.rddp.policy import Policy, trained_on
from controller.rddp.policy_file import read_policy, write_policy
from controller.rddp.training import Training
from scenarios.errors import InputError, InputWarning
from scenarios.scenario import Scenario


def cache_path(scenario: Scenario) -> Path:
    """The fingerprint covers the scenario, the passes, the versions of solver and twin, and the planner's source."""
    inputs = [trained_on(scenario), scenario.settings.planning.training_passes, version("highspy"), version("v2g-twin")]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    folder = Path(os.environ.get("TWIN_CACHE") or user_cache_path("v2g-twin"))
    return folder / f"rddp-{digest.hexdigest()[:20]}.policy"


def cached_policy(scenario: Scenario, progress: Progress = silent) -> Policy:
    """Return the scenario's policy, trained now if it is not in the cache. Of several processes only one trains."""
    path = cache_path(scenario)
    with contextlib.ExitStack() as held:
        # Reading comes before locking, so that a cache which cannot be written still serves what it has.
        with contextlib.suppress(InputError):
            return read_policy(path)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(_acquired(FileLock(path.with_suffix(".lock")), progress))
        with contextlib.suppress(InputError):
            return read_policy(path)
        training = Training(scenario, progress=progress, checkpoint_stem=path)
        policy = training.run()
        _store(policy, path)
        training.checkpoint.discard()
        return policy


def _store(policy: Policy, path: Path) -> None:
    """A failure costs only time, so it is a warning."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_policy(policy, path)
    except OSError as error:
        message = f"the policy cannot be cached in {path.parent} ({error.strerror}); set TWIN_CACHE to another folder"
        warnings.warn(message, InputWarning, stacklevel=2)


def _acquired(lock: FileLock, progress: Progress) -> contextlib.AbstractContextManager[object]:
    try:
        return lock.acquire(timeout=0)
    except Timeout:
        progress("Waiting for another training", 0, 1)
        return lock.acquire()
