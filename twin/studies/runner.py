"""`twin.study`, and the runner that takes a study from its design to its summary."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from controller.interface import Progress
from scenarios.errors import warn
from scenarios.files import WriteError, saving, temporary_folder
from scenarios.scenario import Scenario
from twin.arguments import AnyPath, path_of
from twin.cosim.world import Setup
from twin.plugins.attachment import GivenAttach, attachment_of
from twin.plugins.spec import GivenPolicy, recordable
from twin.progress import progress_bars
from twin.results.alerts import unrated
from twin.results.attached import attached_provenance
from twin.results.cautions import cautions
from twin.results.folder import study_folder
from twin.results.study import RANKED_BY, Study
from twin.studies.curves import curves_table
from twin.studies.days import Day
from twin.studies.design import Controllers, Design, Point, labelled
from twin.studies.folder import Journal, check_folder, claimed, scenario_file, write_study
from twin.studies.pool import WorkerPool
from twin.studies.requirements import overall
from twin.studies.statistics import days_for_a_rare_one
from twin.studies.summary import days_table, point_summary

_FORMAT = 1


def study(
    scenario: Scenario | AnyPath,
    controllers: Controllers,
    *,
    samples: int = 30,
    seed: int = 0,
    plant: Literal["twin", "model"] = "twin",
    attach: GivenAttach = None,
    grid_solver: Literal["pandapower", "pgm", "opendss"] | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
    require: str | Iterable[str] = (),
    reality_gap: bool = False,
    confidence: float = 0.95,
    tail: float = 0.1,
    options: Mapping[str, Mapping[str, object]] | None = None,
    policies: Mapping[str, GivenPolicy] | None = None,
    on_error: Literal["stop", "hold"] = "stop",
    deadline_seconds: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    send: AnyPath | Iterable[AnyPath] = (),
    out: AnyPath | None = None,
    progress: bool = False,
) -> Study:
    """Run each controller on the same sampled days, as `twin study` does.

    `controllers` is a list of what `run` takes, or a dict of those by label; `options` and `policies` go by label.
    Files are written only if `out` names a folder, and the same call then resumes from it. A day that fails is a row
    of the result. Raises `InputError`.
    """
    design = Design(
        source=scenario,
        controllers=labelled(controllers, options, policies),
        setup=Setup.checked(seed, plant, grid_solver, on_error, deadline_seconds, attachment_of(attach)),
        samples=samples,
        sweep={} if sweep is None else sweep,
        reality_gap=reality_gap,
        require=require,
        confidence=confidence,
        tail=tail,
    )
    pool, folder = WorkerPool(workers, scheduler, send), None if out is None else path_of("out", out)
    if folder:
        check_folder(folder)
    with progress_bars(progress) as report:
        found = StudyRunner(design, pool, report).run(folder)
    for message in dict.fromkeys(each["warning"] for each in _judged(found.summary["points"]) if each["warning"]):
        warn(f"a requirement on a mean passes, but {message}", stacklevel=2)
    return found


class StudyRunner:
    """Runs one study.

    Making it loads every scenario and trains every controller, so a mistake shows before any day is run.
    """

    def __init__(self, design: Design, pool: WorkerPool, progress: Progress) -> None:
        self._design, self._pool, self._progress = design, pool, progress
        pool.check()
        self._points: list[Point] = []
        for sweep, scenario in design.scenarios():
            specs = design.controllers.items()
            entries = {label: pool.entry(scenario, spec, design.setup, progress) for label, spec in specs}
            self._points.append(Point(sweep, scenario, entries))

    def default_folder(self) -> Path:
        setup = self._design.setup
        keys = ((label, entry.key) for point in self._points for label, entry in point.entries.items())
        return study_folder(self._points[0].scenario, [*keys, setup.plant, setup.seed])

    def run(self, folder: Path | None) -> Study:
        """Run the days that `folder` lacks. Unless a write fails, the folder is left with a summary of those it has."""
        with contextlib.ExitStack() as stack:
            replacing = stack.enter_context(claimed(folder, self._heading(), self._points)) if folder else False
            journal = Journal(folder or Path(stack.enter_context(temporary_folder())))
            status, writable = "interrupted", True
            try:
                self._run_missing(journal)
                status = "finished"
            except WriteError as error:
                error.result, writable = self._study(status, journal, folder), False
                raise
            finally:
                study = self._study(status, journal, folder)
                if folder and writable:
                    # The reports are slow to import, and a study without a folder needs none.
                    from twin.reports.api import report_after_saving

                    with saving(study):
                        write_study(folder, study)
                        report_after_saving(study, folder, replacing=replacing)
            return study

    def _days(self) -> Iterator[Day]:
        """Yield the days sample by sample, so that a study cut short still compares like with like."""
        design, seen = self._design, set[str]()
        for point in self._points:
            entries = {entry.key: entry for entry in point.entries.values() if entry.key not in seen}
            seen |= set(entries)
            plants = design.plants_for(point.scenario)
            for seed in design.seeds:
                yield from (Day(entry, plant, seed) for entry in entries.values() for plant in plants)

    def _run_missing(self, journal: Journal) -> None:
        stored = {key for key, _ in journal}
        total, done = sum(1 for _ in self._days()), sum(day.key in stored for day in self._days())
        entries = {entry.key: entry for point in self._points for entry in point.entries.values()}
        if foreign := sum(key not in entries for key, _, _ in stored):
            message = f"{foreign:,} days in the journal are of other controllers, scenarios or code, and are not used"
            warn(message, stacklevel=4)
        alone = {key for key, entry in entries.items() if entry.payload.one_at_a_time}
        if any(key in alone for key, _, _ in stored):
            message = "stored days of a controller at an address are used, though its program may have changed since"
            warn(message, stacklevel=4)
        task, said = f"Resuming after {done:,} days" if done else "Simulating days", set[str]()
        self._progress(task, done, total)
        with self._pool.started(min(total - done, 1 if alone else total), self._progress) as run:
            for day, outcome in run(day for day in self._days() if day.key not in stored):
                journal.add(day, outcome)
                done += 1
                self._progress(task, done, total)
                for message in set(outcome.warnings) - said:
                    warn(message, stacklevel=4)
                said.update(outcome.warnings)

    def _heading(self) -> dict[str, Any]:
        design, first = self._design, next(iter(self._points[0].entries.values()))
        return {
            "format": _FORMAT,
            "kind": "study",
            "status": None,
            "scenario": first.scenario.name,
            "plant": design.setup.plant,
            "grid_solver": first.grid_solver,
            "samples": design.samples,
            "seed": design.setup.seed,
            "confidence": design.confidence,
            "tail": design.tail,
            "ranked_by": RANKED_BY,
            "days_for_a_rare_one": days_for_a_rare_one(design.confidence),
            "reality_gap": design.reality_gap,
            "controllers": list(design.controllers),
            "sweep": recordable(design.sweep),
            "provenance": {
                "on_error": design.setup.rules.on_error,
                "deadline_seconds": design.setup.rules.deadline_seconds,
                "code": first.code,
                "versions": first.versions,
                **({"attach": attached_provenance(design.setup.attach)} if design.setup.attach else {}),
            },
        }

    def _study(self, status: str, journal: Journal, folder: Path | None) -> Study:
        design, points = self._design, []
        days = days_table(design, self._points, journal)
        for number, point in enumerate(self._points):
            found = point_summary(design, point.scenario, days[days["point"] == number])
            for label, own in found["controllers"].items():
                entry = point.entries[label]
                own["provenance"] = {**entry.payload.provenance, "grid_solver": entry.grid_solver}
                if worst := own["worst_day"]:
                    saved = folder and scenario_file(folder, number)
                    worst["command"] = design.replay_command(point, label, worst["seed"], saved)
            points.append({"sweep": recordable(point.sweep), "fingerprint": point.scenario.fingerprint, **found})
        verdict = overall(each["verdict"] for each in _judged(points))
        scenarios = [point.scenario for point in self._points]
        warned = list(dict.fromkeys(message for each in scenarios for message in each.warnings))
        summary = self._heading() | {"status": status, "verdict": verdict, "points": points, "input_warnings": warned}
        curves = curves_table(design, self._points, journal)
        summary["resilience_rows"] = len(curves)
        samples = days[days["plant"] == design.setup.plant].drop(columns="plant").reset_index(drop=True)
        feeders = (each.feeder for each in scenarios if 0 < each.feeder.unrated_lines == len(each.feeder.lines))
        return Study(
            summary=summary
            | cautions(summary, samples, [*design.caveats(scenarios), *sorted(set(map(unrated, feeders)))]),
            samples=samples,
            reality_gap=days if design.reality_gap else None,
            resilience=curves,
        )


def _judged(points: Iterable[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """Yield the judgement of each requirement, on each controller and at each point."""
    return (each for point in points for own in point["controllers"].values() for each in own["requirements"])
