"""What a storm damaged in one run, and what the crews repaired."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from scenarios.scenario import Scenario


def damage_figures(scenario: Scenario, events: pd.DataFrame) -> dict[str, Any]:
    """Only a run with a storm or with crews has any. `scenario` is that of the seed's day."""
    if not (scenario.storm or scenario.worksites):
        return {}
    hit = [change.element for change in scenario.storm_damage or ()]
    damaged, repaired = (events["kind"] == f"line_{kind}" for kind in ("damage", "repair"))
    figures = {
        "storm_lines": hit.count("line"),
        "storm_roads": hit.count("road"),
        "spared": int(bool(scenario.storm) and not hit),
        "crew_repairs": int((repaired & events["reason"].astype(str).str.startswith("by crew")).sum()),
        "lines_left": int(scenario.damaged.sum() + damaged.sum() - repaired.sum()),
    }
    return {"damage": figures}


def damage_lines(scenario: Scenario, summary: Mapping[str, Any]) -> Iterator[str]:
    if damage := summary.get("damage"):
        if scenario.storm:
            yield "Lines that the storm damaged: {storm_lines}; roads that it closed: {storm_roads}".format(**damage)
        yield "Lines that crews repaired: {crew_repairs}; still damaged at the end: {lines_left}".format(**damage)
