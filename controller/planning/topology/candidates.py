"""Find candidate configurations, by solving the steady state of a period as a MILP."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from controller.model.configuration import Configuration
from controller.model.random_events import expected
from controller.model.stage import StageModel
from controller.multistage.program import COST_UNIT, Program, SolveError
from controller.multistage.stage import Stage
from controller.planning.topology.costs import Outlook, operation_price, unpaid, with_stations_up_to
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Floats

_SEARCH = {
    "mip_max_nodes": 100,
    "mip_rel_gap": 0.0,
    # A search starts from a feasible point and mostly ends at its root, so these only take time. RENS is needed.
    "mip_heuristic_run_rins": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_EXCHANGE = 2
"""The operations that move a load from one feed to another."""


def best_configuration(
    chooser: StageModel, stage: Stage, start: Configuration, operations: int, period: int
) -> Configuration:
    """Solve a steady `stage` of `chooser` as a MILP, with at most `operations` from `start`."""
    columns, cost, price = chooser.columns, stage.cost.copy(), operation_price(chooser.scenario) / 4
    cost[columns["operated"]] = price
    stage = replace(stage, cost=cost)
    stage = stage.substituted(chooser.named("was_closed", "operations_left"), [*start.closed, operations])
    stage = stage.substituted(chooser.named("was_running", "choosing"), 1.0)
    name = f"the choice of a topology for period {period}"
    program = Program(stage, name, mip_abs_gap=price / 2 / COST_UNIT, **_SEARCH)
    program.start_from(columns["closed"], start.closed)
    chosen = program.solve().values > 0.5
    generators = zip(chooser.scenario.settings.generators, chosen[columns["running"]].tolist(), strict=True)
    committed = tuple(running or not generator.p_min_kw for generator, running in generators)
    return Configuration(tuple(chosen[columns["closed"]].tolist()), committed)


class Searcher:
    """Finds configurations that the schedule did not foresee."""

    def __init__(self, model: StageModel) -> None:
        self._chooser = model.with_switching()

    def search(
        self,
        switchgear: Switchgear,
        outlook: Outlook,
        period: int,
        price_per_kwh: Floats,
        stock_prices: Floats,
        spare: int,
    ) -> Iterator[Configuration]:
        """Yield the best for `period` within the operations left and, if that takes more, the best within `spare`."""
        scenario, present = switchgear.scenario.during(period), switchgear.present
        chooser = self._chooser.expecting(expected(scenario))
        stage = chooser.steady(unpaid(chooser, chooser.stage(period, price_per_kwh)), stock_prices)
        stage = stage.fixed(stage.uncertain, outlook.points[period - outlook.first])
        stage = with_stations_up_to(chooser, stage, outlook.station_kw)
        for operations in (switchgear.operations_left, spare):
            try:
                found = best_configuration(chooser, stage, present, operations, period)
            except SolveError:
                # Lines that others closed can leave a loop that no allowed switching opens. The day must go on.
                return
            yield found
            if not 0 < spare < found.operations_from(present):
                return


def carried_over(found: Configuration, start: Configuration, later: Configuration) -> Configuration:
    """Return `later` with the switching and the starts that lead from `start` to `found`."""
    lines = zip(found.closed, start.closed, later.closed, strict=True)
    generators = zip(found.committed, start.committed, later.committed, strict=True)
    return Configuration(
        tuple(new if new != old else planned for new, old, planned in lines),
        tuple(planned or (new and not old) for new, old, planned in generators),
    )


def post_event_candidates(
    gear: Switchgear, periods: Sequence[int], best: Callable[[Switchgear], Configuration]
) -> Iterator[Configuration]:
    """Yield the `best` for each of `periods`, one in each span, starting from the best for the span before.

    If that uses up the operations, it is done again with an even share of them for each span.
    """
    for sharing in (False, True):
        reached = gear
        for done, period in enumerate(periods):
            reached = reached.at(period)
            most = reached.operations_left // (len(periods) - done if sharing else 1)
            reached = reached.moved(best(replace(reached, operations_left=most)))
            yield reached.present
        if reached.operations_left >= _EXCHANGE:
            return
