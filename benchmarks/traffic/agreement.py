"""The twin, SUMO and UXsim on the same roads, trips and closure, in free flow and in congestion."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.traffic import in_sumo, in_twin, in_uxsim
from benchmarks.traffic.outcome import DEMAND_SECONDS, Outcome, step_ends
from benchmarks.traffic.towns import Town, grid_town, small_sioux_falls

_COLUMNS = ["Mean trip, min", "Most queued", "Longest mean queue", "EVs at each station", "Moved on", "Seconds"]
_OPEN_LANE = 1800
"""The vehicles an hour of a lane that no junction holds up."""


def report(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for town in (grid_town(Path(scratch)), small_sioux_falls(Path(scratch), folder)):
            for trips, outcomes in zip(town.demands, (_in_free_flow, _in_congestion), strict=True):
                rows = ([label, *_cells(outcome)] for label, outcome in outcomes(town, trips))
                print_table([f"{town.name}, {trips:,} trips", *_COLUMNS], rows)
                print()


def _in_free_flow(town: Town, trips: int) -> Iterator[tuple[str, Outcome]]:
    scenario = town.scenario(trips)
    yield "The twin", in_twin.simulate(scenario)
    yield in_uxsim.NAME, in_uxsim.simulate(scenario, platoon=1, **in_uxsim.EACH_MINUTE)
    yield in_sumo.NAME, in_sumo.simulate(scenario, town.network)
    yield "SUMO, steady drivers", in_sumo.simulate(scenario, town.network, drivers=in_sumo.STEADY)


def _in_congestion(town: Town, trips: int) -> Iterator[tuple[str, Outcome]]:
    scenario = town.scenario(trips)
    yield "The twin", in_twin.simulate(scenario)
    yield in_sumo.NAME, in_sumo.simulate(scenario, town.network)
    for lane in (1000, 1200, _OPEN_LANE):
        wider = town.scenario(trips, {"roads.default_lane_capacity_per_hour": lane})
        yield f"The twin, {lane:,} a lane", in_twin.simulate(wider)
        yield f"UXsim, {lane:,} a lane", in_uxsim.simulate(wider, platoon=1, **in_uxsim.EACH_MINUTE)
    yield "SUMO, nobody gives way", in_sumo.simulate(scenario, town.network, drivers=in_sumo.NOT_GIVING_WAY)


def _cells(outcome: Outcome) -> list[str]:
    """The EVs are those of the hour in which trips leave. Later, all simulators have brought them."""
    queues = outcome.road_queues
    worst = int(np.argmax(queues))
    road = outcome.scenario.traffic.network.road_names[worst]
    evs = outcome.station_evs[np.searchsorted(step_ends(outcome.scenario), DEMAND_SECONDS)]
    return [
        f"{outcome.trip_minutes:.2f}" if outcome.drained else f"{outcome.en_route[-1]:,.0f} never arrive",
        f"{max(outcome.queued.max(), 0):,.0f}",
        f"{queues[worst]:,.0f} on {road}" if queues[worst] >= 0.5 else "0",
        ", ".join(f"{each:,.0f}" for each in evs),
        f"{outcome.released:,.0f}",
        f"{outcome.seconds:.1f}",
    ]
