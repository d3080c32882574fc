"""`twin.stress`."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from controller.interface import Progress
from scenarios.errors import InputWarning, bad_input, suggest
from scenarios.loading import load
from scenarios.scenario import Scenario
from scenarios.settings.general import TRAFFIC_SERIES
from simulators.grid.power_flow import power_flow_for
from twin.cosim.faults import Rules
from twin.plugins.spec import Spec
from twin.progress import progress_bars
from twin.results.folder import prepare
from twin.results.result import TABLES, Result
from twin.studies.checks import listed, path_of, sent_paths, whole
from twin.studies.days import CRASHED, Day, Entry, Outcome, attempted
from twin.studies.figures import FIGURES, RANKED_BY, TIMED, flattened
from twin.studies.labels import Given
from twin.studies.parcels import pack
from twin.studies.searching import GENERATION, Candidate, Search
from twin.studies.workforce import Workforce
from twin.surrogates.plant import TWIN, check_plant, check_playable

_Path = str | os.PathLike[str]


class CrashedError(RuntimeError):
    """There is no day to return."""


@dataclass(frozen=True, kw_only=True)
class Stress:
    scenario: Scenario
    spec: Spec
    figure: str = RANKED_BY
    evaluations: int
    seed: int = 0
    plant: str = TWIN
    grid_solver: str = "pgm"
    rules: Rules = field(default_factory=Rules)
    send: Iterable[Path] = ()

    def __post_init__(self) -> None:
        check_plant(self.plant)
        check_playable(self.scenario, self.plant)
        whole("--evaluations", self.evaluations, 2)
        whole("--seed", self.seed, 0)
        if str(self.figure) not in FIGURES:
            raise bad_input("", "--figure", f"there is no figure {self.figure!r}", suggest(self.figure, FIGURES))
        if taken := [site.name for site in self.scenario.settings.renewables if site.name in TRAFFIC_SERIES]:
            raise bad_input("", "renewables", f"in a stored day, '{taken[0]}' means the trips", "Rename the site.")

    def worst_day(self, workforce: Workforce, progress: Progress) -> Result:
        """Return the run of the worst day found. Its scenario holds that day, and its summary the search."""
        workforce.check()
        if self.scenario.settings.uncertainty.day:
            warnings.warn("uncertainty.day is not used, as the search chooses the day", InputWarning, stacklevel=3)
        scenario = self.scenario.with_day({})
        solver = power_flow_for(scenario.feeder, self.grid_solver).name
        parcel = pack(self.spec, scenario, sent_paths(self.send), progress)
        entry = Entry(scenario=scenario, parcel=parcel, rules=self.rules, grid_solver=solver)
        tried = self._search(entry, workforce, progress)
        # A day that kills its process cannot be run here to be kept.
        if not (survived := [place for place, (_, _, outcome) in enumerate(tried) if outcome.error != CRASHED]):
            raise CrashedError("every day tried killed its worker; --workers 0 shows where")
        worst = max(survived, key=lambda place: self._badness(tried[place][2]))
        result = attempted(tried[worst][1])
        if not self._repeats(tried[worst][2], result):
            message = "the worst day came out otherwise when it was run again, so the controller or its timing varies"
            warnings.warn(f"{message}; stress.worst is of the search, and all else of the rerun", InputWarning, 3)
        rows: list[dict[str, Any]] = [
            {"origin": each.origin, "status": end.status, "error": end.error, "value": end.figures.get(self.figure)}
            for each, _, end in tried
        ]
        found = {"figure": self.figure, "forecast": rows[0]["value"], "worst": rows[worst]["value"]}
        result.summary["stress"] = found | {"evaluations": len(rows), "found_at": worst, "days": rows}
        return result

    def _search(self, entry: Entry, workforce: Workforce, progress: Progress) -> list[tuple[Candidate, Day, Outcome]]:
        search, tried = Search(entry.scenario, self.seed), list[tuple[Candidate, Day, Outcome]]()
        names = [*(site.name for site in entry.scenario.settings.renewables), *TRAFFIC_SERIES[:2]]
        progress("Searching", 0, self.evaluations)
        with workforce.hired(1 if entry.parcel.one_at_a_time else min(GENERATION, self.evaluations), progress) as run:
            while candidates := search.ask(min(GENERATION, self.evaluations - len(tried))):
                errors = (tuple(zip(names, map(tuple, each.errors.T.tolist()), strict=True)) for each in candidates)
                days = [Day(entry, self.plant, int(self.seed), each) for each in errors]
                outcomes = dict(run(days))
                for candidate, day in zip(candidates, days, strict=True):
                    tried.append((candidate, day, outcome := outcomes[day]))
                    if outcome.status == "finished":
                        search.tell(candidate, self._badness(outcome), np.array(outcome.cost_by_period))
                progress("Searching", len(tried), self.evaluations)
                if any(outcome.status != "finished" for outcome in outcomes.values()):
                    break
        if len(tried) == 1:
            message = (
                "the uncertainty set holds only the forecast; give uncertainty.renewable_std, demand_std or history"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
        return tried

    def _repeats(self, outcome: Outcome, again: Result) -> bool:
        if outcome.status != again.summary["status"]:
            return False
        first, second = outcome.figures.get(self.figure), flattened(again.summary).get(self.figure)
        return self.figure in TIMED or first is None or math.isclose(first, second or 0, rel_tol=1e-6, abs_tol=1e-9)

    def _badness(self, outcome: Outcome) -> float:
        """No day is worse than one that could not be run."""
        if outcome.status != "finished":
            return math.inf
        return float(
            FIGURES[self.figure].worse * outcome.figures.get(self.figure, -FIGURES[self.figure].worse * math.inf)
        )


def stress(
    scenario: Scenario | _Path,
    controller: Given = "rddp",
    *,
    figure: str = RANKED_BY,
    evaluations: int = 48,
    seed: int = 0,
    plant: Literal["twin", "model"] = "twin",
    grid_solver: Literal["pandapower", "pgm"] = "pgm",
    options: Mapping[str, object] | None = None,
    policy: _Path | None = None,
    on_error: Literal["stop", "hold"] = "stop",
    deadline_seconds: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    send: _Path | Iterable[_Path] = (),
    out: _Path | None = None,
    progress: bool = False,
) -> Result:
    """Search the uncertainty set for the day with the worst `figure`, as `twin stress` does, and return its run.

    `result.scenario` holds that day, for any controller to meet. A day on which the controller fails is the worst, and
    is returned with that status. Raises `InputError`.
    """
    task = Stress(
        scenario=scenario
        if isinstance(scenario, Scenario)
        else load(scenario if isinstance(scenario, str) else path_of("scenario", scenario)),
        spec=Spec(
            controller, {} if options is None else options, None if policy is None else path_of("policy", policy)
        ),
        figure=figure,
        evaluations=evaluations,
        seed=seed,
        plant=plant,
        grid_solver=grid_solver,
        rules=Rules(on_error, deadline_seconds),
        send=listed(send),
    )
    workforce = Workforce(workers, scheduler)
    if out is not None:
        prepare(path_of("out", out), task.scenario, TABLES)
    with progress_bars(progress) as report:
        result = task.worst_day(workforce, report)
    if out is not None:
        result.save(out)
    return result
