"""One training, from scenario to policy."""

import contextlib
import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from controller import registry
from controller.multistage.program import problem_kept_beside
from controller.planning.caveats import left_out
from controller.planning.training import Terms
from controller.store.policy import LOG_HEADER, Policy, checked_destination, log_of, write_policy
from scenarios.errors import bad_input, warn
from scenarios.files import WriteError, write_whole
from scenarios.scenario import Scenario
from twin.arguments import check_choice, is_number, scenario_of
from twin.coverage import set_coverage
from twin.plugins.spec import Spec
from twin.progress import progress_bars
from twin.reports.api import report_after_saving


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a training that already had a `policy`. That is saved, with the bounds known by then."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(f"the policy so far is in {policy.files['policy']}")
        self.policy = policy


def train(
    scenario: Scenario | str | os.PathLike[str],
    method: str = "rddp",
    *,
    options: Mapping[str, object] | None = None,
    gap: float | None = None,
    slopes: Literal["proven", "adaptive"] = "proven",
    time_limit_seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Policy:
    """Train a policy and bound the cost of its problem, as `twin train` does. `run`, `study` and `stress` take it.

    `options` are those of the method's controller. Training goes on until the bounds differ by the share `gap`, and
    starts no iteration after `time_limit_seconds`. The `slopes` "adaptive" give the paper's upper bound, which is not
    certified. The policy is written to the file `out`, or else to the cache, with its log and its report beside it.
    Raises `InputError`. After Ctrl-C it raises `KeyboardInterrupt`, which has the `policy` if there was one by then.
    """
    check_choice("--method", method, registry.TRAINABLE, "method")
    entry = registry.TRAINABLE[method]
    check_choice("--slopes", slopes, entry.slopes, f"bound of {method} with the slopes")
    checked = entry.checked_options(Spec(method, {} if options is None else options).options)
    gap = _checked_limit("--gap", gap, 1, "a share from 0 to 1, such as 0.001")
    seconds = _checked_limit("--time-limit", time_limit_seconds, math.inf, "a number of seconds, 0 or more")
    scenario = scenario_of(scenario)
    limited = gap is not None or seconds is not None
    path = cached = entry.cache_path(scenario, checked)
    if entry.followed_by or (limited and entry.iterates):
        # A run must find in the cache only the policy that it would have trained itself.
        path = cached.with_stem(f"{cached.stem}-{method}-on-request")
    path = checked_destination(path if out is None else out, in_cache=out is None)
    if limited and not entry.iterates:
        warn(f"{method} does not iterate, so --gap and --time-limit change nothing", stacklevel=2)
    log = _Log(path)
    try:
        with progress_bars(progress) as report, problem_kept_beside(path):
            terms = Terms(report, log.add, gap, seconds, slopes == "proven", checkpoint=cached, out=path)
            policy: Policy = registry.code(entry.train_with_bounds or entry.train)(scenario, checked, terms)
        policy = replace(policy, left_out=left_out(scenario))
        try:
            policy = replace(policy, coverage=set_coverage(scenario) if policy.robust else None)
        finally:  # Ctrl-C in the measurement must not cost the training.
            write_policy(policy, path, log.content)
    except WriteError:
        log.discard()
        raise
    policy = replace(policy, files={"policy": path, "log": log_of(path), "report": report_after_saving(path)})
    if policy.report.stopped_by == "interrupt":
        raise TrainingInterrupted(policy)
    return policy


def _checked_limit(flag: str, given: object, most: float, wanted: str) -> float | None:
    if given is None:
        return None
    if not (is_number(given) and 0 <= given <= most):
        raise bad_input("", flag, f"{given!r} cannot be used", f"Give {wanted}.")
    return float(given)


class _Log:
    """The bounds after each iteration, as CSV. Its file can be watched, once no earlier policy lies beside it."""

    def __init__(self, policy_file: Path) -> None:
        self.content = f"{LOG_HEADER}\n".encode()
        self._policy_file, self._started = policy_file, time.perf_counter()
        self._earlier = self._written()

    def add(self, iteration: int, lower: float, upper: float | None) -> None:
        seconds = time.perf_counter() - self._started
        self.content += f"{iteration},{seconds:.2f},{lower},{'' if upper is None else upper}\n".encode()
        if self._earlier is None or self._written() != self._earlier:
            with contextlib.suppress(WriteError):  # It is written again with the policy.
                write_whole(log_of(self._policy_file), self.content)

    def discard(self) -> None:
        """Leave no log without a policy."""
        if self._written() is None:
            with contextlib.suppress(OSError):
                log_of(self._policy_file).unlink()

    def _written(self) -> tuple[int, int] | None:
        """Return what tells one file at the policy's path from the next, or None if there is none."""
        with contextlib.suppress(OSError):
            return (status := self._policy_file.stat()).st_ino, status.st_mtime_ns
        return None
