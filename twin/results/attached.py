"""What a run tells of the simulators that were attached to it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scenarios.scenario import Scenario
from twin.cosim.attached import Attachment
from twin.cosim.guard import Guard
from twin.results.run import RunData, total


def attached_figures(scenario: Scenario, guards: Sequence[Guard], buses: pd.DataFrame) -> dict[str, Any]:
    """Only a run with attached simulators has any. Each is a way in which they can flatter it."""
    if not guards:
        return {}
    extra_kw, vm_pu = (
        buses[name].to_numpy(float).reshape(-1, len(scenario.feeder.buses)) for name in ("extra_load_kw", "vm_pu")
    )
    silent = np.isnan(vm_pu) & (extra_kw <= 0) & np.logical_or.accumulate(extra_kw > 0)
    figures = {
        "relief_kwh": float(-extra_kw.clip(max=0).sum() + 0.0) * scenario.time.grid_step_minutes / 60,
        "silent_steps": int(silent.any(axis=1).sum()),
        "stepped_once": sum(guard.time_based and guard.steps == 1 < len(extra_kw) for guard in guards),
    }
    return {"attached": figures}


def attached_provenance(attachment: Attachment, guards: Sequence[Guard] = ()) -> dict[str, Any]:
    steps = {"steps": {guard.name: guard.steps for guard in guards}} if guards else {}
    return {"function": attachment.name, "source_sha256": attachment.source_sha256, **steps}


def attached_lines(run: RunData) -> Iterator[str]:
    if steps := run.summary["provenance"].get("attach", {}).get("steps"):
        simulators = ", ".join(f"{name} ({count:,} step{'s' * (count != 1)})" for name, count in steps.items())
        yield f"Attached: {simulators}"
        if "extra_load_kw" in run.periods:
            yield f"Their extra load: {total(run, 'extra_load_kw').delivered:,.0f} kWh, which counts as demand"
