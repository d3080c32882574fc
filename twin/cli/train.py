"""`twin train`."""

import dataclasses
from typing import Any

import typer

from controller.registry import TRAINABLE
from controller.store.policy import Policy
from scenarios.scenario import Scenario
from twin.cli.output import Reporter, say
from twin.trainer import TrainingInterrupted, train


def train_command(reporter: Reporter, scenario: Scenario, method: str, **flags: Any) -> None:
    try:
        policy = train(scenario, method, progress=True, **flags)
    except TrainingInterrupted as stop:
        policy = stop.policy
    report, files = policy.report, {kind: path and str(path) for kind, path in policy.files.items()}
    lines = [*_lines(scenario.name, policy), f"The policy is in {files['policy']}"]
    if files["report"]:
        lines.append(f"Its report is in {files['report']}")
    covered: dict[str, object] = {
        "covers": policy.covers,
        "coverage": policy.coverage and dataclasses.asdict(policy.coverage),
    }
    covered |= {"left_out": list(policy.left_out)} if policy.left_out else {}
    if policy.weighting:
        covered["weighting"] = dataclasses.asdict(policy.weighting) | {"bounds": str(policy.weighting)}
    reporter.answer(dataclasses.asdict(report) | covered | files, *lines)
    if report.stopped_by == "interrupt":
        say("Interrupted." + " The same command resumes the training." * TRAINABLE[method].resumes)
        raise typer.Exit(1)


def _lines(name: str, policy: Policy) -> list[str]:
    report, objective = policy.report, TRAINABLE[policy.method].objective
    objective += " until the substation returns" * bool(policy.weighting)
    lines = [
        f"Trained {name} in {report.seconds:.1f} s; stopped by {report.stopped_by}",
        f"The model's {objective}, over {'all' if report.scope == 'all-topologies' else 'the planned'} topologies:",
        f"  lower bound {report.lower_bound:,.0f} $",
    ]
    if report.upper_bound is not None and report.gap is not None:
        proof = "certified" if report.certified else "not certified"
        lines.append(f"  upper bound {report.upper_bound:,.0f} $, {proof}; gap {max(report.gap, 0):.2%}")
        lines.append(f"  on the planning model for {policy.covers}")
    if report.lower_bound_all_topologies is not None:
        lines.append(f"Over all topologies it is at least {report.lower_bound_all_topologies:,.0f} $")
    if policy.weighting:
        lines.append(f"The periods are weighted. Each bound is on {policy.weighting}.")
    return lines + [policy.caveat] * bool(policy.caveat)
