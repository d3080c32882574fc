"""`twin train`."""

import dataclasses
import tempfile
from pathlib import Path

from controller.rddp.cache import cache_path
from controller.rddp.policy_file import is_policy, write_policy
from controller.rddp.training import train
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from twin.bars import progress_bars
from twin.cli.reporting import Reporter


def train_command(reporter: Reporter, scenario: Scenario, time_limit: float | None, out: Path | None) -> None:
    path = out or cache_path(scenario)
    _check_writable(path, replaceable=out is None)
    with progress_bars(shown=True) as progress:
        policy = train(scenario, time_limit, progress)
    report = policy.report
    if out is None and report.stopped_by == "time":
        # A run must not pick up a policy that depends on how fast the machine was.
        path = path.with_stem(f"{path.stem}-{report.iterations}-passes")
    write_policy(policy, path)
    reporter.answer(
        dataclasses.asdict(report) | {"policy": str(path)},
        f"Trained {scenario.name} in {report.seconds:.1f} s, with {report.iterations} passes",
        f"Lower bound on the model's worst-case cost, for the planned topologies: {report.lower_bound:,.0f} $",
        f"The policy is in {path}",
    )


def _check_writable(path: Path, replaceable: bool) -> None:
    mend = "Choose another file with --out."
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        taken = path.exists() and not replaceable and (path.is_dir() or path.stat().st_size > 0) and not is_policy(path)
    except OSError as error:
        raise bad_input(path, "", f"the policy cannot be written ({error.strerror})", mend) from None
    if taken:
        raise bad_input(path, "--out", "this exists and is not a policy, so it will not be overwritten", mend)
