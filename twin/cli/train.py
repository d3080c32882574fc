"""`twin train`."""

import dataclasses
import tempfile
import time
from pathlib import Path

import typer

from controller.interface import Log, Progress
from controller.methods.exact import training as exact
from controller.methods.rddp.bounds import Bounding
from controller.methods.rddp.training import Training
from controller.methods.terms import Terms
from controller.multistage.program import SolveError
from controller.options import AffineOptions, NoOptions, SddipOptions
from controller.planners import train_rival
from controller.store.cache import cache_path
from controller.store.files import is_policy, write_policy
from controller.store.policy import AnyPolicy, TrainingReport
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from twin.cli.output import Reporter, say
from twin.progress import progress_bars
from twin.reports.api import report_after_saving


@dataclasses.dataclass(frozen=True)
class Request:
    scenario: Scenario
    method: str
    gap: float | None
    time_limit: float | None
    proven_slopes: bool
    out: Path | None
    options: NoOptions


def train_command(reporter: Reporter, request: Request) -> None:
    path = request.out or _cached_path(request)
    _check_writable(path, replaceable=not request.out)
    log_file = Path(f"{path}.log.csv")
    try:
        with progress_bars(shown=True) as progress:
            policy = _train(request, path, progress, _logger(log_file))
    except SolveError as error:
        if error.write_problem(problem := Path(f"{path}.failed.mps")):
            say(f"The problem that could not be solved is in {problem}")
        raise
    write_policy(policy, path)
    page = report_after_saving(path)
    files = {"policy": str(path), "log": str(log_file), "report": page and str(page)}
    places = [f"The policy is in {path}", *([f"Its report is in {page}"] if page else [])]
    reporter.answer(dataclasses.asdict(policy.report) | files, *_lines(request, policy.report), *places)
    if policy.report.stopped_by == "interrupt":
        say("Interrupted." + " The same command resumes the training." * (request.method == "rddp"))
        raise typer.Exit(1)


def _cached_path(request: Request) -> Path:
    """A run must find only the policy that it would have trained itself."""
    name = request.method.partition("-")[0]
    path = cache_path(request.scenario, name, request.options.model_dump())
    limited = name != "affine" and (request.gap is not None or request.time_limit is not None)
    return path.with_stem(f"{path.stem}-{request.method}-on-request") if limited or name != request.method else path


def _train(request: Request, path: Path, progress: Progress, log: Log) -> AnyPolicy:
    scenario = request.scenario
    if request.method == "affine" and (request.gap is not None or request.time_limit is not None):
        say("Warning: affine does not iterate, so --gap and --time-limit change nothing")
    if isinstance(request.options, AffineOptions | SddipOptions):
        return train_rival(scenario, request.options, Terms(progress, log, request.gap, request.time_limit))
    if request.method != "rddp":
        return exact.train(scenario, request.method, request.gap, request.time_limit, progress, log)
    training = Training(scenario, request.time_limit, progress, log, cache_path(scenario))
    policy = training.run()
    # The policy can be used from here on, while its bounds take their time.
    write_policy(policy, path)
    if policy.report.stopped_by == "passes":
        policy = Bounding(training, request.gap, request.proven_slopes).run(policy)
    if policy.report.stopped_by not in ("time", "interrupt"):
        training.checkpoint.discard()
    return policy


def _logger(path: Path) -> Log:
    started, rows = time.perf_counter(), ["iteration,seconds,lower_bound,upper_bound"]

    def log(iteration: int, lower: float, upper: float | None) -> None:
        rows.append(f"{iteration},{time.perf_counter() - started:.2f},{lower!r},{'' if upper is None else repr(upper)}")
        path.write_text("\n".join([*rows, ""]))

    return log


def _lines(request: Request, report: TrainingReport) -> list[str]:
    cost = "expected cost on the lattice" if request.method == "sddip" else "worst-case cost"
    lines = [
        f"Trained {request.scenario.name} in {report.seconds:.1f} s; stopped by {report.stopped_by}",
        f"The model's {cost}, over {'all' if report.scope == 'all-topologies' else 'the planned'} topologies:",
        f"  lower bound {report.lower_bound:,.0f} $",
    ]
    if report.upper_bound is not None and report.gap is not None:
        proof = "certified" if report.certified else "not certified"
        lines.append(f"  upper bound {report.upper_bound:,.0f} $, {proof}; gap {max(report.gap, 0):.2%}")
    if report.lower_bound_all_topologies is not None:
        lines.append(f"Over all topologies it is at least {report.lower_bound_all_topologies:,.0f} $")
    return lines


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
