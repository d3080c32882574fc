"""`twin.stress`: search the uncertainty set for the day on which a controller does worst.

A candidate is a direction for each period, and stands for the vertex that lies furthest that way. The controller is a
black box, so the search is a heuristic: what it finds is a lower bound on the worst.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.ndimage import uniform_filter1d

from controller.interface import Progress
from controller.model.uncertainty import uncertain_profiles, uncertainty_set
from scenarios.arrays import Floats
from scenarios.errors import bad_input, warn
from scenarios.scenario import Scenario
from scenarios.settings.general import LOAD_SERIES, TRAFFIC_SERIES
from twin.arguments import AnyPath, check_choice, path_of, scenario_of, whole
from twin.cosim.world import Setup
from twin.plugins.attachment import GivenAttach, attachment_of
from twin.plugins.spec import GivenController, GivenPolicy, Spec
from twin.progress import progress_bars
from twin.result import Result
from twin.results.run import prepare
from twin.results.study import FIGURES, TIMED, flattened
from twin.studies.days import BY_PERIOD, CRASHED, Day, Entry, Outcome, day_result
from twin.studies.pool import WorkerPool
from twin.surrogates.plant import check_playable

_GENERATION = 8
"""Candidates are tried in batches of this size, so that the result does not depend on the number of workers."""
_PARENTS = 4
_MOST_TRIES = 200
_FAVOURED = 10.0
"""The weight, in a direction, of the series that is to move furthest."""


def stress(
    scenario: Scenario | AnyPath,
    controller: "GivenController | None" = None,
    *,
    figure: str | None = None,
    evaluations: int = 48,
    seed: int = 0,
    plant: Literal["twin", "model"] = "twin",
    attach: GivenAttach = None,
    grid_solver: Literal["pandapower", "pgm", "opendss"] | None = None,
    options: Mapping[str, object] | None = None,
    policy: "GivenPolicy | None" = None,
    on_error: Literal["stop", "hold"] = "stop",
    deadline_seconds: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    send: AnyPath | Iterable[AnyPath] = (),
    out: AnyPath | None = None,
    progress: bool = False,
) -> Result:
    """Search the uncertainty set for the day with the worst `figure`, as `twin stress` does, and return its run.

    Without a `figure`, it is the cost that the scenario's `evaluation.stress_cost` names. `result.scenario` holds that
    day, for any controller to meet. A day on which the controller fails is the worst, and is returned with that status.
    Raises `InputError`.
    """
    setup = Setup.checked(seed, plant, grid_solver, on_error, deadline_seconds, attachment_of(attach))
    task = Stress(scenario_of(scenario), Spec.of(controller, options, policy), setup, figure, evaluations)
    pool = WorkerPool(workers, scheduler, send)
    if out is not None:
        prepare(path_of("out", out), task.scenario)
    with progress_bars(progress) as report:
        result = task.worst_day(pool, report)
    if out is not None:
        result.save(out)
    return result


class CrashedError(RuntimeError):
    """Every day that was tried killed its worker, so there is none to return."""


@dataclass(frozen=True, eq=False)
class Candidate:
    origin: str
    directions: Floats
    errors: Floats
    """By period and series, relative to the forecast: the sites, then EV trips and other trips."""


@dataclass(frozen=True)
class Stress:
    """A search for the day on which one controller has the worst `figure`."""

    scenario: Scenario
    spec: Spec
    setup: Setup
    given_figure: str | None
    evaluations: int

    def __post_init__(self) -> None:
        check_playable(self.scenario, self.setup.plant)
        whole("--evaluations", self.evaluations, 2)
        check_choice("--figure", self.figure, FIGURES, "figure")
        meanings = dict.fromkeys(TRAFFIC_SERIES, "the trips") | dict.fromkeys(_load_series(self.scenario), "the load")
        for name in (name for name in self.scenario.renewables if name in meanings):
            raise bad_input("", "renewables", f"in a stored day, '{name}' means {meanings[name]}", "Rename the site.")

    @property
    def figure(self) -> str:
        return self._scenario_cost if self.given_figure is None else self.given_figure

    @property
    def _scenario_cost(self) -> str:
        return f"cost.{self.scenario.settings.evaluation.stress_cost}"

    def worst_day(self, pool: WorkerPool, progress: Progress) -> Result:
        """Return the run of the worst day found. Its scenario holds that day, and its summary the search."""
        pool.check()
        if self.scenario.settings.uncertainty.day:
            warn("uncertainty.day is not used, as the search chooses the day", stacklevel=3)
        entry = pool.entry(self.scenario.with_day({}), self.spec, self.setup, progress)
        tried = self._search(entry, pool, progress)
        # A day that kills its process cannot be run here to be kept.
        if not (survived := [place for place, (_, _, outcome) in enumerate(tried) if outcome.error != CRASHED]):
            raise CrashedError("every day tried killed its worker; --workers 0 shows where")
        worst = max(survived, key=lambda place: self._badness(tried[place][2]))
        result = day_result(tried[worst][1])
        if not self._repeats(tried[worst][2], result):
            message = "the worst day came out otherwise when it was run again, so the controller or its timing varies"
            warn(f"{message}; stress.worst is of the search, and all else of the rerun", stacklevel=3)
        rows: list[dict[str, Any]] = [
            {"origin": each.origin, "status": end.status, "error": end.error, "value": end.figures.get(self.figure)}
            for each, _, end in tried
        ]
        found = {"figure": self.figure, "forecast": rows[0]["value"], "worst": rows[worst]["value"]}
        result.summary["stress"] = found | {"evaluations": len(rows), "found_at": worst, "days": rows}
        return result

    def _search(self, entry: Entry, pool: WorkerPool, progress: Progress) -> list[tuple[Candidate, Day, Outcome]]:
        search, tried = Search(entry.scenario, self.setup.seed), list[tuple[Candidate, Day, Outcome]]()
        names = [*entry.scenario.renewables, *_load_series(entry.scenario), *TRAFFIC_SERIES[:2]]
        cost = self.figure if self.figure in BY_PERIOD else self._scenario_cost
        progress("Searching", 0, self.evaluations)
        with pool.started(1 if entry.payload.one_at_a_time else min(_GENERATION, self.evaluations), progress) as run:
            while candidates := search.ask(min(_GENERATION, self.evaluations - len(tried))):
                errors = (tuple(zip(names, map(tuple, each.errors.T.tolist()), strict=True)) for each in candidates)
                days = [Day(entry, self.setup.plant, self.setup.seed, each, cost) for each in errors]
                outcomes = dict(run(days))
                for candidate, day in zip(candidates, days, strict=True):
                    tried.append((candidate, day, outcome := outcomes[day]))
                    if outcome.status == "finished":
                        search.tell(candidate, self._badness(outcome), np.array(outcome.cost_by_period))
                progress("Searching", len(tried), self.evaluations)
                if any(outcome.status != "finished" for outcome in outcomes.values()):
                    break
        if len(tried) == 1:
            mend = "give uncertainty.renewable_std, load_std, demand_std or history"
            warn(f"the uncertainty set holds only the forecast; {mend}", stacklevel=4)
        return tried

    def _repeats(self, outcome: Outcome, again: Result) -> bool:
        if outcome.status != again.summary["status"]:
            return False
        first, second = outcome.figures.get(self.figure), flattened(again.summary).get(self.figure)
        return self.figure in TIMED or first is None or math.isclose(first, second or 0, rel_tol=1e-6, abs_tol=1e-9)

    def _badness(self, outcome: Outcome) -> float:
        """Return the figure, signed so that more is worse. No day is worse than one that could not be run."""
        if outcome.status != "finished":
            return math.inf
        sign = FIGURES[self.figure].worse
        return sign * float(outcome.figures[self.figure]) if self.figure in outcome.figures else -math.inf


def _load_series(scenario: Scenario) -> list[str]:
    return [LOAD_SERIES] * bool(scenario.settings.uncertainty.load_std)


class Search:
    """An evolutionary search. It opens with days that are hard by design, and then recombines the worst so far."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._sets = [uncertainty_set(scenario, period) for period in range(scenario.time.periods)]
        self._sites, self._loads = list(scenario.renewables), len(_load_series(scenario))
        profiles, trips = uncertain_profiles(scenario), scenario.demand_factor
        self._forecast = np.column_stack([scenario.renewable_kw, profiles, trips, trips])
        self._widths = np.array([1] * len(self._sites) + [profiles.shape[1]] * self._loads + [1, 1])
        """By series of errors: how many of a set's coordinates it moves."""
        self._openings = self._opening_days()
        self._seen: set[bytes] = set()
        self._tried: list[tuple[float, Candidate, Floats]] = []

    def ask(self, count: int) -> list[Candidate]:
        """Return up to `count` days that have not been tried. There are fewer once the set seems to hold no more."""
        found: list[Candidate] = []
        for attempt in range(_MOST_TRIES):
            if len(found) == count or not (proposal := next(self._openings, None) or self._offspring(attempt)):
                break
            candidate = Candidate(*proposal, self._errors(proposal[1]))
            if candidate.errors.tobytes() not in self._seen:
                self._seen.add(candidate.errors.tobytes())
                found.append(candidate)
        return found

    def tell(self, candidate: Candidate, badness: float, cost_by_period: Floats) -> None:
        self._tried.append((badness, candidate, cost_by_period))
        self._tried.sort(key=lambda each: -each[0])

    def _errors(self, directions: Floats) -> Floats:
        """Return each period's vertex as errors.

        Period 0, as in (42), and any without a direction keep the forecast.
        """
        points = self._forecast.copy()
        for period in range(1, len(points)):
            if directions[period].any():
                points[period] = self._sets[period].furthest(np.repeat(directions[period], self._widths))
        starts = np.cumsum(self._widths) - self._widths
        points, forecast = (np.add.reduceat(each, starts, axis=1) for each in (points, self._forecast))
        ratio = np.divide(points, forecast, np.ones_like(points), where=forecast > 0)
        errors: Floats = (ratio - 1).round(12) + 0.0
        return errors

    def _opening_days(self) -> Iterator[tuple[str, Floats]]:
        periods, sites = len(self._sets), len(self._sites)

        def all_day(renewables: Floats | float, evs: float, others: float) -> Floats:
            """The load is high where renewables are few."""
            loads = [-np.sign(np.min(renewables))] * self._loads
            return np.tile([*np.broadcast_to(renewables, sites), *loads, evs, others], (periods, 1))

        short, rich = all_day(-1.0, -_FAVOURED, 1), all_day(1.0, _FAVOURED, -1)
        yield "the forecast", 0 * short
        yield "few renewables and EVs", short
        yield "few renewables, much traffic", all_day(-1.0, -1, _FAVOURED)
        yield "few renewables, many EVs", all_day(-1.0, _FAVOURED, 1)
        yield "many renewables, much traffic", all_day(1.0, 1, _FAVOURED)
        for length, shift in ((1, 0), (1, 1), (4, 0)):
            # Each swing also misleads the forecast, which expects an error to last.
            is_short = np.arange(shift, shift + periods) // length % 2
            yield f"swings every {length}", np.where(is_short[:, None], short, rich)
        for site in np.argsort(-self._forecast[:, :sites].sum(axis=0))[:_GENERATION]:
            yield f"little from {self._sites[site]}", all_day(-1 - 100 * np.eye(sites)[site], -_FAVOURED, 1)

    def _offspring(self, attempt: int) -> tuple[str, Floats] | None:
        if not self._tried:
            return None
        periods, random = len(self._sets), self._random
        if attempt < 3:
            # What happens in a period costs most in it and just after it.
            width = 1 + 3 * attempt
            costs = uniform_filter1d(np.array([each[2] for each in self._tried]), width, origin=-(width // 2))
            chosen = np.array([each[1].directions for each in self._tried])[costs.argmax(axis=0), np.arange(periods)]
            return "the dearest periods, spliced", chosen
        _, parent, cost = self._tried[min(int(random.geometric(0.6)) - 1, _PARENTS - 1, len(self._tried) - 1)]
        weight = cost.clip(0) + cost.clip(0).mean() / 4 + 1e-9
        end = 1 + int(random.choice(periods, p=weight / weight.sum()))
        span = slice(max(end - int(random.geometric(min(8 / periods, 0.5))), 0), end)
        directions = parent.directions.copy()
        if random.random() < 0.5:
            directions[span] = self._tried[random.integers(len(self._tried))][1].directions[span]
            return "a stretch from another day", directions
        turned = np.flatnonzero(random.random(directions.shape[1]) < 0.5)
        directions[span, turned] = _FAVOURED * random.standard_normal(len(turned))
        return "a stretch turned at random", directions
