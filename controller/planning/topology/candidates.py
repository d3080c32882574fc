"""Find configurations that the schedule did not foresee."""

from collections.abc import Iterator

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.program import SolveError
from controller.multistage.stage import steady
from controller.planning.topology.costs import Outlook, with_stations_up_to
from controller.planning.topology.schedule import best_configuration, unpaid
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Floats
from scenarios.scenario import Scenario


class Searcher:
    """Compiles the model with free switching once for each state of damage, and only on a day that needs it."""

    def __init__(self) -> None:
        self._choosers: dict[Scenario, StageModel] = {}

    def search(
        self, switchgear: Switchgear, outlook: Outlook, period: int, price_per_kwh: Floats, spare: int
    ) -> Iterator[Configuration]:
        """Yield the best for `period` within the operations left and, if that takes more, the best within `spare`."""
        scenario, present = switchgear.scenario.during(period), switchgear.present
        if scenario not in self._choosers:
            self._choosers[scenario] = StageModel(scenario, switching=True)
        chooser = self._choosers[scenario]
        stage = steady(unpaid(chooser, chooser.stage(period, price_per_kwh)))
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
