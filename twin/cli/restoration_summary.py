"""What `twin check` tells of a scenario's storm, its crews, and the way in which its loads come back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.scenario import Scenario

Facts = dict[str, Any]


def restoration_facts(scenario: Scenario) -> Facts:
    """Return only the parts that the scenario has."""
    grid, facts = scenario.settings.grid, dict[str, Any]()
    if storm := scenario.storm:
        chances = storm.lines[~scenario.damaged]
        facts["storm"] = {
            "mean_lines": float(chances.sum()),
            "mean_roads": float(storm.roads.sum()),
            "chance_of_no_line": float(np.prod(1 - chances)),
            "announced": scenario.storm_is_announced,
        }
    if sites := scenario.worksites:
        facts["crews"] = {
            "depots": {crew.name: crew.node for crew in scenario.settings.crews},
            "hours": {"min": float(sites.hours.min(initial=np.inf)), "max": float(sites.hours.max(initial=0))},
            "spread": scenario.settings.repairs.spread,
            "nodes": dict(zip(scenario.feeder.line_names, sites.nodes, strict=True)),
        }
    pick_up = grid.model_dump(include={"load_blocks", "cold_load_factor", "cold_load_minutes", "switching_minutes"})
    pick_up["load_profiles"] = scenario.load_profiles.factors.shape[1]
    if grid.load_blocks or grid.cold_load_factor > 1 or grid.switching_minutes or scenario.bus_profiles:
        facts["pick_up"] = pick_up
    return facts


def restoration_lines(facts: Facts) -> Iterator[str]:
    if storm := facts.get("storm"):
        yield "A storm damages {mean_lines:.3g} lines and closes {mean_roads:.3g} roads on average".format(**storm)
        yield "  For {chance_of_no_line:.1%} of seeds it damages no line".format(**storm)
    if crews := facts.get("crews"):
        depots = (name if node is None else f"{name} at node {node}" for name, node in crews["depots"].items())
        hours = " to ".join(dict.fromkeys(f"{each:g}" for each in crews["hours"].values()))
        yield f"Crews: {', '.join(depots)}"
        yield f"  A repair takes {hours} h on average, with a spread of {crews['spread']:.0%}"
        if None in crews["depots"].values():
            yield "  There are no roads, so a crew is at its line at once"
    if loads := facts.get("pick_up"):
        if loads["load_profiles"] > 1:
            yield "The buses follow {load_profiles} different load profiles".format(**loads)
        if blocks := loads["load_blocks"]:
            yield (
                f"Each bus's load is served in {blocks} equal blocks" if blocks > 1 else "Each bus is either on or off"
            )
        if loads["cold_load_factor"] > 1:
            yield "Cold load comes back {cold_load_factor:g}-fold, and fades in {cold_load_minutes:g} min".format(
                **loads
            )
        if loads["switching_minutes"]:
            yield "Switching takes {switching_minutes:g} min".format(**loads)
