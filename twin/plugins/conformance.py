"""A short run that says what is wrong with a controller."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.interface import Controller, Progress, silent
from scenarios.scenario import Scenario
from twin.cosim.faults import LATE, Fault, Rules
from twin.cosim.referee import Orders
from twin.cosim.world import Setup, faults, simulate
from twin.plugins.recipe import Recipe
from twin.plugins.spec import Spec
from twin.tracebacks import source_place

ACT_SECONDS = 30.0
RESET_SECONDS = 60.0
"""What a plug-in is given before it is taken to hang. A built-in controller has no limit unless the user sets one."""

_MENDS = {
    "action": "Return a twin.Action on every path; twin.Action() changes nothing.",
    "switching": "See observation.closed_lines, damaged_lines and switch_operations_left, or use twin.try_action.",
    "plan": "Give a twin.Plan of finite numbers, or none.",
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    severity: Literal["error", "warning"] = "error"
    place: str
    cause: str
    mend: str
    minute: float
    """When it first happened."""
    count: int = 1
    traceback: str = ""

    def __str__(self) -> str:
        times = f" ({self.count} times)" if self.count > 1 else ""
        stop = "" if self.cause.endswith((".", "?")) and not times else "."
        return f"{self.place}, minute {self.minute:g}: {self.cause}{times}{stop} {self.mend}"


@dataclass(frozen=True)
class _Run:
    orders: list[Orders]
    findings: list[Finding]
    sound: bool
    """Whether every call of the controller returned in time."""


def examine(
    scenario: Scenario, spec: Spec, periods: int, deadline_seconds: float | None = None, progress: Progress = silent
) -> list[Finding]:
    """Run the first `periods`, and a plug-in's again to see that it repeats itself. Raises `InputError`."""
    # Holding finds more than the first error, while a hang is worth no further wait.
    rules = Rules("hold", deadline_seconds, grace_seconds=0)
    recipe = Recipe(spec)
    built_in = recipe.origin.built_in
    if not built_in:
        seconds = rules.deadline_seconds or ACT_SECONDS
        rules = replace(rules, deadline_seconds=seconds, reset_seconds=max(seconds, RESET_SECONDS))

    def run(controller: Controller) -> _Run:
        _, steps, failure, _ = simulate(scenario, controller, built_in, Setup(rules=rules), periods, progress, [])
        if failure and failure.interrupted:
            raise failure.error
        orders = [step.orders for step in steps[:: scenario.time.steps_per_period]]
        place, failed = _place(controller.act), faults(scenario, steps, failure)
        findings = [_from_fault(each, controller) for each in failed if each.traceback] + list(_refused(orders, place))
        if failure and not failure.fault:
            minute, mend = len(orders) * scenario.time.period_minutes, "`twin run` shows its traceback."
            findings.append(Finding(place=failure.part, cause=failure.told(len(orders)), mend=mend, minute=minute))
        return _Run(orders, _distinct(findings), not (failed or failure))

    controller = recipe.build(scenario, progress)
    first = run(controller)
    if built_in or not first.sound or not (difference := _difference(first, run(controller))):
        return first.findings
    if _difference(first, run(recipe.build(scenario, progress))):
        cause = "two new objects acted differently for one seed"
        mend = "Draw from numpy.random.default_rng(seed), made in reset, and keep no state in the class or the module."
    else:
        cause = "a second run of one object differed from the first, so state leaks between runs"
        mend = "Set in reset all that act changes."
    period, what = difference
    minute = period * scenario.time.period_minutes
    place = _place(type(controller))
    warning = Finding(severity="warning", place=place, cause=f"{cause} ({what})", mend=mend, minute=minute)
    return [*first.findings, warning]


def _place(code: object) -> str:
    return ", ".join(filter(None, source_place(code)))


def _from_fault(fault: Fault, controller: Controller) -> Finding:
    place = fault.place or _place(getattr(controller, fault.method))
    if fault.kind == LATE:
        cause, mend = fault.cause, "Look for an endless loop or wait there, or give a longer --deadline."
    else:
        cause, mend = f"{fault.method} raised {fault.cause}", "Correct it; the traceback shows the way there."
    return Finding(place=place, cause=cause, mend=mend, minute=fault.minute, traceback=fault.traceback)


def _refused(orders: Iterable[Orders], place: str) -> Iterator[Finding]:
    for event in (event for each in orders for event in each.events if event.kind == "refused"):
        mend = _MENDS.get(event.target, f"observation.levers.{event.target} shows its keys and a valid value for each.")
        yield Finding(place=place, cause=f"{event.target} was refused: {event.reason}", mend=mend, minute=event.minute)


def _distinct(findings: Iterable[Finding]) -> list[Finding]:
    """Count as one those that differ only in a value that is out of range, or in the numbers of an error's message."""
    groups: dict[tuple[str, str], list[Finding]] = {}
    for each in findings:
        varying = r"[-\d.]+" if each.traceback else r"(?<=refused: )[-+\d.e]+(?= for )"
        groups.setdefault((each.place, re.sub(varying, "", each.cause)), []).append(each)
    return [replace(group[0], count=len(group)) for group in groups.values()]


def _difference(one: _Run, other: _Run) -> tuple[int, str] | None:
    """Return the first period in which two runs part, and how."""
    for period, (first, second) in enumerate(zip(one.orders, other.orders, strict=False)):
        if second.fault:
            return period, f"act failed with {second.fault.cause}"
        again = {"switching": second.closed, **second.levers}
        for lever, values in {"switching": first.closed, **first.levers}.items():
            if not np.allclose(values, again[lever], rtol=1e-6, atol=1e-6):
                return period, f"in {lever}"
        if first.refusals.keys() != second.refusals.keys():
            return period, "in what was refused"
    return None if other.sound else (len(other.orders), other.findings[-1].cause)
