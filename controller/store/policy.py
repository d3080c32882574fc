"""What the policies of all methods hold, the scenario that each belongs to, and the policy file.

The file is an archive of arrays with a JSON header. A method's subclass of `Policy` adds its own arrays to it.
"""

import contextlib
import hashlib
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import TypeAdapter

from controller.interface import Trained
from controller.model.random_events import expected
from controller.model.stage import StageModel, stage_model
from controller.multistage.bounds import relative_gap
from controller.multistage.program import Cuts, Statuses
from controller.planning.day_ahead import DayAhead
from controller.planning.horizons import Horizon
from controller.planning.planner import Planner
from controller.planning.worth import StockWorth
from controller.store.coverage import SetCoverage
from controller.store.files import (
    DAMAGE,
    Arrays,
    archived,
    day_arrays,
    read_arrays,
    read_day,
    read_starts,
    read_worth,
    start_arrays,
    worth_arrays,
)
from controller.store.weighting import Weighting
from scenarios.arrays import Floats
from scenarios.errors import InputError, bad_input
from scenarios.files import check_writable, is_marked, is_report, path_of, saving, write_together, writing
from scenarios.scenario import Scenario
from scenarios.settings.general import Communication, Evaluation
from scenarios.settings.networks import Protection
from simulators.signals import Action, Observation

FORMAT = 1
LOG_HEADER = "iteration,seconds,lower_bound,upper_bound"
_NO_PART_OF_A_POLICY = {
    "time": ("grid_step_minutes",),
    "grid": ("switching_minutes", "load_blocks", "cold_load_minutes"),
    "roads": ("wave_speed_share", "step_seconds"),
    "uncertainty": ("persistence", "history_weather", "history_date"),
    "costs": ("emergency_factor",),
    "planning": ("lookahead_periods", "training_passes"),
    "protection": tuple(Protection.model_fields),
    "communication": tuple(Communication.model_fields),
    "evaluation": tuple(Evaluation.model_fields),
}
"""Keys that may differ between training a policy and using it."""
_ROUNDING = 1e-6
_Part = TypeVar("_Part")


@dataclass(frozen=True, kw_only=True)
class TrainingReport:
    """What a training found, as `twin train --json` prints it. Bounds are in $."""

    lower_bound: float
    upper_bound: float | None = None
    gap: float | None = None
    certified: bool = False
    scope: str = "planned-topology"
    lower_bound_all_topologies: float | None = None
    """From the relaxation of all switching, where `scope` is narrower."""
    slack_cost: float
    """The penalties for limits that cannot be kept, along the worst path found. The bound includes such costs."""
    iterations: int
    seconds: float
    stopped_by: str

    @classmethod
    def between(cls, lower: float, upper: float | None, **others: Any) -> "TrainingReport":
        """Return a report of both bounds and their gap."""
        if upper is not None and -_ROUNDING < relative_gap(lower, upper) < 0:
            upper = lower  # Bounds that have met can cross by the solver's tolerance.
        gap = None if upper is None else relative_gap(lower, upper)
        return cls(lower_bound=lower, upper_bound=upper, gap=gap, **others)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Policy(ABC):
    """A trained policy, as `twin.train` returns it and `twin.run` takes it."""

    method: str
    report: TrainingReport
    """The bounds that its training found."""
    digests: Mapping[str, str]
    """Those of `trained_on` for its scenario."""
    state_names: tuple[str, ...]
    price_per_kwh: Floats
    """By period and station."""
    files: Mapping[str, Path | None] = field(default_factory=dict)
    """What `twin.train` wrote: the `policy`, its `log` and, unless that failed, its `report`."""
    coverage: SetCoverage | None = None
    """How much of the twin's weather lies in the uncertainty sets, if `twin.train` measured that."""
    weighting: Weighting | None = None
    """Which cost its bounds hold for, if the periods do not all count in full."""
    stock_worth: StockWorth | None = None
    """What fuel and stored energy are worth over time, if it has cuts for any."""
    left_out: tuple[str, ...] = ()
    """What the scenario's runs have, and its bounds know nothing of. `twin.train` fills it in."""
    robust: ClassVar[bool] = True
    """Whether its bounds are on the worst case in those sets."""

    @property
    def covers(self) -> str:
        """What its bounds hold for on the planning model, in words."""
        return str(self.coverage or "days that stay in the uncertainty set: their share was not measured")

    @property
    def caveat(self) -> str:
        """A sentence on what is `left_out`, if anything is."""
        return f"The bounds leave out {', '.join(self.left_out)}, so they do not bound a run." * bool(self.left_out)

    def __repr__(self) -> str:
        report = self.report
        bounds = f"lower bound {report.lower_bound:,.0f} $"
        if report.upper_bound is not None:
            bounds += f", upper bound {report.upper_bound:,.0f} $ ({'' if report.certified else 'not '}certified)"
            bounds += f", on the planning model for {self.covers}"
        if self.weighting:
            bounds += f"; it bounds {self.weighting}"
        if self.left_out:
            bounds += f"; it leaves out {', '.join(self.left_out)}"
        return f"<Policy by {self.method}, {len(self.price_per_kwh)} periods: {bounds}; stopped by {report.stopped_by}>"

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the policy's file and return its path. It replaces a policy, but no other file. Raises `InputError`."""
        write_policy(self, file := checked_destination(path))
        return file

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of everything in the policy that shapes a decision."""

    @abstractmethod
    def controller(self) -> Trained:
        """Return a new controller that follows the policy."""

    @abstractmethod
    def fits(self, scenario: Scenario) -> bool:
        """Return whether it was trained for `scenario`, and its arrays have the sizes that this needs."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """Return the arrays of its file."""

    @classmethod
    @abstractmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields that the method adds to the header's. Raises one of `DAMAGE` if they do not fit."""

    def header(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "method": self.method,
            "digests": dict(self.digests),
            "state_names": self.state_names,
            "report": asdict(self.report),
            "coverage": self.coverage and asdict(self.coverage),
            **({"weighting": asdict(self.weighting)} if self.weighting else {}),
            **({"left_out": self.left_out} if self.left_out else {}),
        }

    def provenance(self) -> dict[str, str | int]:
        return {
            "method": self.method,
            "fingerprint": self.fingerprint,
            "iterations": self.report.iterations,
            "stopped_by": self.report.stopped_by,
        }

    @classmethod
    def trained_on(cls, scenario: Scenario) -> dict[str, str]:
        """Return a digest of each part of a scenario that shapes a policy. What is not announced shapes none."""
        scenario = expected(scenario)
        settings = scenario.settings
        tables = {name: type(settings).model_fields[name].default for name in ("storm", "crews", "repairs")}
        for name, keys in _NO_PART_OF_A_POLICY.items():
            if table := getattr(settings, name):
                tables[name] = table.model_copy(update={key: type(table).model_fields[key].default for key in keys})
        return replace(scenario, settings=settings.model_copy(update=tables), storm=None, worksites=None).digests

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the parts in which `scenario` is not the one that was trained on."""
        digests = self.trained_on(scenario)
        return sorted(part for part in {*digests, *self.digests} if digests.get(part) != self.digests.get(part))

    def _hash(self, own: object, cuts: Iterable[Cuts], *arrays: Floats | Statuses) -> str:
        """Return a hash of the prices and of what the method adds."""
        digest = hashlib.sha256(repr(own).encode())
        for array in (self.price_per_kwh, *(part for each in cuts for part in (each.intercepts, each.slopes)), *arrays):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ScheduledPolicy(Policy, DayAhead):
    """A policy that was trained on a schedule of topologies. Such policies differ only in their `horizon`."""

    starts: tuple[Statuses, ...] = ()
    """By period, if there are any: a basis for its lookahead. It can change only which of equal plans is found."""

    @abstractmethod
    def horizon(self, model: StageModel) -> Horizon:
        """Return the cost-to-go that follows each lookahead, for one run."""

    def controller(self) -> Trained:
        return Follower(self)

    def fits(self, scenario: Scenario) -> bool:
        return self.fits_model(stage_model(scenario))

    def fits_model(self, model: StageModel) -> bool:
        scenario, first = model.scenario, self.schedule.configurations[0]
        feeder, settings = scenario.feeder, scenario.settings
        sizes = (*self.price_per_kwh.shape, self.schedule.losses.shape[1], len(first.closed), len(first.committed))
        needed = (
            scenario.time.periods,
            len(settings.stations),
            2 * len(feeder.buses),
            len(feeder.lines),
            len(settings.generators),
        )
        return sizes == needed and list(self.state_names) == model.state_names() and not self.differences(scenario)

    def arrays(self) -> dict[str, Any]:
        return day_arrays(self) | start_arrays(self.starts) | worth_arrays(self.stock_worth)

    @classmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        day = read_day(arrays)
        periods = len(day.price_per_kwh)
        worth = read_worth(arrays, periods, header["state_names"])
        return vars(day) | {"starts": read_starts(arrays, periods), "stock_worth": worth}


class Follower(Trained):
    """The controller that follows a policy trained on a schedule."""

    def __init__(self, policy: ScheduledPolicy) -> None:
        self.policy = policy

    def policy_provenance(self) -> dict[str, str | int]:
        return self.policy.provenance()

    def reset(self, scenario: Scenario, seed: int) -> None:
        if not self.policy.fits_model(model := stage_model(scenario)):
            raise ValueError("the policy was trained for another scenario")
        self._planner = Planner(model, self.policy, self.policy.horizon(model))

    def act(self, observation: Observation) -> Action:
        return self._planner.act(observation)


def log_of(path: Path) -> Path:
    return Path(f"{path}.log.csv")


def write_policy(policy: Policy, path: Path, log: bytes | None = None) -> None:
    """Write the file with its `log`, or neither. The log and the report of another policy go. Raises `WriteError`."""
    content, page = archived({"header": json.dumps(policy.header()), **policy.arrays()}), Path(f"{path}.html")
    with contextlib.suppress(OSError):
        if log is None and path.is_file() and path.read_bytes() == content:
            return
    beside: dict[Path, bytes | None] = {page: None} if is_report(page) else {}
    if log or is_marked(log_of(path), LOG_HEADER.encode()):
        beside[log_of(path)] = log
    with saving(policy):
        write_together([*beside.items(), (path, content)])


def read_policy(path: Path, kind_of: Callable[[str], type[Policy] | None]) -> Policy:
    """Return the policy in a file. `kind_of` gives the class for each method that it knows. Raises `InputError`."""
    mend = "Make one with `twin train SCENARIO --out FILE`."
    try:
        arrays = read_arrays(path)
        header = json.loads(str(arrays["header"]))
        if header["format"] != FORMAT or not (kind := kind_of(header["method"])):
            key = "method" if header["format"] == FORMAT else "format"
            cause = f"policy {key} {header[key]!r} is not known to this release"
            raise bad_input(path, "", cause, "Upgrade v2g-twin, or train the policy again.")
        return kind(
            method=header["method"],
            digests=dict(header["digests"]),
            state_names=tuple(header["state_names"]),
            report=_from_header(TrainingReport, header["report"]),
            coverage=_from_header(SetCoverage, header["coverage"]) if header.get("coverage") else None,
            weighting=_from_header(Weighting, header["weighting"]) if "weighting" in header else None,
            left_out=_from_header(tuple[str, ...], header.get("left_out", [])),
            **kind.read_fields(arrays, header),
        )
    except InputError:
        raise
    except OSError as error:
        raise bad_input(path, "", f"the policy cannot be read ({error.strerror or error})", mend) from None
    except DAMAGE:
        raise bad_input(path, "", "this is not a policy file, or it is damaged", mend) from None


def _from_header(kind: type[_Part], fields: object) -> _Part:
    """Return a dataclass from a part of the header. Raises `ValueError` if a field is missing or of another type."""
    return TypeAdapter(kind).validate_json(json.dumps(fields), strict=True)


def is_policy(path: Path) -> bool:
    """Return whether a file has the header of a policy in this release's format."""
    with contextlib.suppress(OSError, *DAMAGE):
        header = json.loads(str(read_arrays(path)["header"]))
        return header["format"] == FORMAT and "state_names" in header
    return False


def checked_destination(given: object, *, in_cache: bool = False) -> Path:
    """Return a path that can be written, and that outside the cache holds nothing but a policy. Raises `InputError`."""
    path = path_of("--out", given)
    check_writable(path.parent)
    with writing(path):
        taken = path.exists() and not in_cache and (not path.is_file() or path.stat().st_size) and not is_policy(path)
    if taken:
        mend = "Choose another file with --out."
        raise bad_input(path, "--out", "this exists and is not a policy, so it will not be overwritten", mend)
    return path
