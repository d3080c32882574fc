"""Whether an hour of Sioux Falls drains, how long its trips take, and why they take longer in UXsim."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import twin
from benchmarks.measuring import print_table
from benchmarks.traffic import in_twin, in_uxsim
from benchmarks.traffic.cases import EVEN, FIXED_ROUTES, sioux_falls
from benchmarks.traffic.outcome import Outcome

_HOURS = 12
_COLUMNS = ["Drained", "Mean trip, min", "Empty after, min", "Released"]
_Simulate = Callable[[twin.Scenario, int], Outcome]


def report(folder: Path) -> None:
    tables = {
        "By demand": (["Demand, 10 seeds", *_COLUMNS], _by_demand),
        "By time step": (["Step, s", *(f"{scale}: {each}" for scale in (0.6, 1) for each in _COLUMNS)], _by_step),
        "On fixed routes": (["Vehicle hours in 2 h", "0.1 of the demand", "0.3"], _on_fixed_routes),
        "Rule by rule": (["Mean trip, min, 3 seeds", "0.5 of the demand", "0.6"], _rule_by_rule),
    }
    for title, (header, rows) in tables.items():
        print(f"### {title}\n")
        print_table(header, rows(folder))
        print()


def _spread(values: Sequence[float]) -> str:
    low, high = f"{min(values):,.0f}", f"{max(values):,.0f}"
    return low if low == high else f"{statistics.mean(values):,.0f} ({low} to {high})"


def _cells(outcomes: Sequence[Outcome]) -> list[str]:
    figures = zip(*((each.trip_minutes, each.empty_after_minutes, each.released) for each in outcomes), strict=True)
    return [f"{sum(each.drained for each in outcomes)} of {len(outcomes)}", *map(_spread, figures)]


def _by_demand(folder: Path) -> Iterator[list[str]]:
    for scale in (0.5, 0.6, 1):
        scenario = sioux_falls(folder, scale, _HOURS)
        yield [str(scale), *_cells([in_twin.simulate(scenario, seed) for seed in range(10)])]


def _by_step(folder: Path) -> Iterator[list[str]]:
    for seconds in (1, 2, 5, 10, 20, 30, 60):
        scenarios = (sioux_falls(folder, scale, _HOURS, EVEN | {"roads.step_seconds": seconds}) for scale in (0.6, 1))
        yield [str(seconds), *(cell for each in scenarios for cell in _cells([in_twin.simulate(each)]))]


def _with_uxsims_origins(scenario: twin.Scenario, seed: int = 0) -> Outcome:
    return in_twin.simulate(in_uxsim.with_its_origins(scenario), seed)


def _on_fixed_routes(folder: Path) -> Iterator[list[str]]:
    scenarios = [sioux_falls(folder, scale, 2, EVEN | FIXED_ROUTES) for scale in (0.1, 0.3)]
    free = (
        sum(pair.trips_per_hour * each.traffic.routes[pair.routes[0]].minutes[-1] for pair in each.traffic.pairs) / 60
        for each in scenarios
    )
    yield ["At free flow, by arithmetic", *(f"{hours:,.0f}" for hours in free)]
    rows = {
        "The twin": in_twin.simulate,
        "The twin, with UXsim's origins": _with_uxsims_origins,
        "The same, and with its wave speed": lambda each: _with_uxsims_origins(in_uxsim.with_its_waves(each)),
        in_uxsim.NAME: in_uxsim.simulate,
    }
    for label, simulate in rows.items():
        yield [label, *(f"{simulate(each).vehicle_hours:,.0f}" for each in scenarios)]


def _rule_by_rule(folder: Path) -> Iterator[list[str]]:
    gently = in_uxsim.EACH_MINUTE | {"duo_update_weight": 0.02}
    rows: dict[str, tuple[_Simulate, dict[str, object]]] = {
        "The twin": (in_twin.simulate, {}),
        "The twin, releasing after 30 minutes": (in_twin.simulate, {"roads.stuck_minutes": 30}),
        "The twin, with UXsim's origins": (_with_uxsims_origins, {}),
        "The same, releasing after 15 minutes": (_with_uxsims_origins, {"roads.stuck_minutes": 15}),
        "The same, releasing after 30 minutes": (_with_uxsims_origins, {"roads.stuck_minutes": 30}),
        f"{in_uxsim.NAME}, updating gently": (partial(in_uxsim.simulate, **gently), {}),
        f"{in_uxsim.NAME}, updating as the twin does": (partial(in_uxsim.simulate, **in_uxsim.EACH_MINUTE), {}),
        in_uxsim.NAME: (in_uxsim.simulate, {}),
    }
    for label, (simulate, overrides) in rows.items():
        scenarios = (sioux_falls(folder, scale, _HOURS, overrides) for scale in (0.5, 0.6))
        yield [label, *(_trips([simulate(each, seed) for seed in range(3)]) for each in scenarios)]


def _trips(outcomes: Sequence[Outcome]) -> str:
    """The trips of a network that has not drained have no mean."""
    minutes = [each.trip_minutes for each in outcomes if each.drained]
    parts = [_spread(minutes)] if minutes else []
    if locked := len(outcomes) - len(minutes):
        parts.append(f"{locked} not drained")
    return "; ".join(parts)
