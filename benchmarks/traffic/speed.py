"""The time that traffic alone takes on Sioux Falls: beside UXsim, and at ten times the size."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import twin
from benchmarks.measuring import print_table
from benchmarks.traffic import in_twin, in_uxsim
from benchmarks.traffic.cases import EVEN, FIXED_ROUTES, sioux_falls
from benchmarks.traffic.outcome import Outcome
from scenarios.roads import RoadNetwork, route_trips

_CASES = ((0.1, 2), (0.3, 2), (0.5, 6))
"""Shares of the demand, each with the hours that are simulated."""


def report(folder: Path) -> None:
    print_table(["Seconds", *(f"{scale} of the demand, {hours} h" for scale, hours in _CASES)], _beside_uxsim(folder))
    print()
    print_table(["Traffic alone", "Seconds (ratio)", "Most allocated, MB (ratio)"], _at_ten_times(folder))


def _seconds(simulate: Callable[[twin.Scenario], Outcome], scenario: twin.Scenario) -> float:
    """Return the least of five times, as other work on the machine only ever adds to them."""
    return min(simulate(scenario).seconds for _ in range(5))


def _beside_uxsim(folder: Path) -> Iterator[list[str]]:
    rows = {
        "The twin": (in_twin.simulate, EVEN),
        "The twin, with drivers left to chance": (in_twin.simulate, {}),
        "The twin, on fixed routes": (in_twin.simulate, EVEN | FIXED_ROUTES),
        f"{in_uxsim.NAME}, C++": (in_uxsim.simulate, EVEN),
        f"{in_uxsim.NAME}, C++, updating as the twin does": (partial(in_uxsim.simulate, **in_uxsim.EACH_MINUTE), EVEN),
    }
    for label, (simulate, overrides) in rows.items():
        scenarios = (sioux_falls(folder, scale, hours, overrides) for scale, hours in _CASES)
        yield [label, *(f"{_seconds(simulate, each):.2f}" for each in scenarios)]


def _tenfold_roads(scenario: twin.Scenario) -> twin.Scenario:
    """Return ten copies of the town, each with its own trips and routes."""
    traffic, offsets = scenario.traffic, range(0, 1000, 100)
    roads = [
        replace(road, from_node=road.from_node + offset, to_node=road.to_node + offset)
        for offset in offsets
        for road in traffic.network.roads
    ]
    trips = {
        (pair.origin + offset, pair.destination + offset): pair.trips_per_hour
        for offset in offsets
        for pair in traffic.pairs
    }
    return replace(scenario, traffic=route_trips(RoadNetwork(tuple(roads)), trips, 1))


def _at_ten_times(folder: Path) -> Iterator[list[str]]:
    """Capacities follow the trips on each road, so that the queues last as long at every size."""
    for scale in (0.1, 0.3):
        base, first = sioux_falls(folder, scale), None
        wide, narrow = ({"roads.capacity_scale": factor} for factor in (10, 0.1))
        sizes = {
            f"{scale} of the demand": base,
            "Ten times the vehicles": sioux_falls(folder, 10 * scale, overrides=wide),
            "Ten times the roads and routes": _tenfold_roads(sioux_falls(folder, scale / 10, overrides=narrow)),
        }
        for label, scenario in sizes.items():
            seconds = _seconds(in_twin.simulate, scenario)
            tracemalloc.start()
            in_twin.simulate(scenario)
            size = (seconds, tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
            first = first or size
            yield [label, *(f"{own:.2f} ({own / small:.1f})" for own, small in zip(size, first, strict=True))]
