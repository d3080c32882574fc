"""What is settled before the day, alike for every planner: the topologies and the prices."""

from dataclasses import dataclass

from controller.interface import Progress
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import Stage, chain, relaxed
from controller.planning.prices import station_prices
from controller.planning.topology.schedule import Schedule, choose_schedule
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class DayAhead:
    schedule: Schedule
    price_per_kwh: Floats
    """By period and station."""

    def stages(self, model: StageModel) -> list[Stage]:
        return [self.schedule.stage(model, period, prices) for period, prices in enumerate(self.price_per_kwh)]

    def cost_over_all_topologies(self, model: StageModel, points: Floats) -> float:
        """Return the cost of one day with foresight and switches that may be part closed. No switching costs less."""
        scenario, stages = model.scenario, []
        chooser = StageModel(scenario, switching=True)
        gear = Switchgear.initial(scenario)
        for point, prices, (period, losses) in zip(
            points, self.price_per_kwh, enumerate(self.schedule.losses), strict=True
        ):
            # At no time can more lines differ from a day without switching than the day has operations, but that a
            # returning substation may trip one line here and another there.
            returns = sum(each.kind == "substation_return" and each.period <= period for each in scenario.events)
            inputs = [*gear.at(period).present.closed, gear.operations_left + 2 * returns]
            stage = chooser.stage(period, prices).substituted(chooser.named("was_closed", "operations_left"), inputs)
            stages.append(
                relaxed(stage.fixed(stage.uncertain, point).fixed(chooser.named("extra_kw", "extra_kvar"), losses))
            )
        return whole_day_cost(chooser, stages, "the relaxation of switching")


def plan_day(model: StageModel, progress: Progress) -> DayAhead:
    schedule = choose_schedule(model, progress)
    return DayAhead(schedule=schedule, price_per_kwh=station_prices(model.scenario, schedule))


def whole_day_cost(model: StageModel, stages: list[Stage], name: str) -> float:
    day = chain(stages)
    return Program(day.fixed(day.incoming, model.initial_state()), name, solver="ipm").value()
