"""What is settled before the day, alike for every planner: the topologies, and what drivers are paid.

The pay is a share of the marginal prices of the grid-only dispatch. During the day only a surprise moves it.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from controller.interface import Progress
from controller.model.configuration import Configuration
from controller.model.devices import DEVICE_MODELS
from controller.model.devices.generators import most_fuel_l
from controller.model.devices.loads import shed_price
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.seeds import lower_bound_in_blocks
from controller.multistage.stage import KEPT, WINDOW, Stage, chain, relaxed, too_long
from controller.planning.caveats import warn_of_caveats
from controller.planning.cycling import one_way
from controller.planning.rationing import rationed_schedule
from controller.planning.stocks import StockPlanner
from controller.planning.topology.costs import priced_stocks
from controller.planning.topology.schedule import Schedule
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Bools, Floats
from scenarios.devices.stations import STATIONS
from scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class DayAhead:
    schedule: Schedule
    price_per_kwh: Floats
    """By period and station."""

    @property
    def digest(self) -> str:
        configurations, *tables = vars(self.schedule).values()
        parts = (b"" if table is None else table.tobytes() for table in (*tables, self.price_per_kwh))
        return hashlib.sha256(b"|".join([repr(configurations).encode(), *parts])).hexdigest()

    def stages(self, model: StageModel, *, whole: bool = False) -> list[Stage]:
        """Return the LP of each period. Unless they are to be `whole`, a large feeder is reduced."""
        staging = self.schedule.whole_stage if whole else self.schedule.stage
        return [staging(model, period, prices) for period, prices in enumerate(self.price_per_kwh)]

    def cost_with_foresight(self, model: StageModel) -> float:
        """Return the cost of a plan for the model's own day in which no battery goes both ways at once."""
        stages = self.stages(model, whole=True)
        if len(model.stocks) and too_long(len(stages), model.width):
            path = self._planned_in_windows(model, stages)
            cost = sum(stage.cost @ values for stage, values in zip(stages, path, strict=True))
            return float(cost) - self.schedule.paid_for_cycling(model, path)
        program = _whole_day(model, stages, "the day that comes")
        if not model.scenario.settings.batteries:
            return program.value()
        whole = one_way(model, program, len(stages)).reshape(len(stages), -1)
        return program.value() - self.schedule.paid_for_cycling(model, whole)

    def _planned_in_windows(self, model: StageModel, stages: list[Stage]) -> list[Floats]:
        """Return each stage's solution, from windows that overlap and that a plan of the stocks steers."""
        planner, state, path = StockPlanner(model, self.schedule.stage, self.price_per_kwh), model.initial_state(), []
        for first in range(0, len(stages), KEPT):
            whole, last = chain(window := stages[first : first + WINDOW]), min(first + WINDOW, len(stages)) - 1
            steered = planner.plan(first, state).steering(model, whole.fixed(whole.incoming, state), last)
            values = one_way(model, Program(steered, "the day that comes"), len(window)).reshape(len(window), -1)
            path += list(values[:KEPT])
            state = stages[len(path) - 1].state(path[-1])
        return path

    def cost_over_all_topologies(self, model: StageModel, points: Floats) -> float:
        """Return the cost of one day with foresight and switches that may be part closed. No switching costs less."""
        scenario, stages = model.scenario, []
        chooser = model.with_switching()
        gear = Switchgear.initial(scenario)
        most_l, left = most_fuel_l(scenario), chooser.columns["next_fuel_l"]
        excess_l = (most_l - [each.tank_l for each in scenario.settings.generators])[:, ~np.isnan(most_l[0])]
        for point, prices, (period, losses) in zip(
            points, self.price_per_kwh, enumerate(self.schedule.losses), strict=True
        ):
            # At no time can more lines differ from a day without switching than the day has operations, but that a
            # returning substation may trip one line here and another there.
            returns = sum(each.kind == "substation_return" and each.period <= period for each in scenario.events)
            inputs = [*gear.at(period).present.closed, gear.operations_left + 2 * returns]
            stage = chooser.stage(period, prices).substituted(chooser.named("was_closed", "operations_left"), inputs)
            stage = stage.fixed(stage.uncertain, point).fixed(chooser.named("extra_kw", "extra_kvar"), losses)
            # A tank that is filled up keeps whatever it holds beyond that, which a plan does not count on.
            stage.high[left] += excess_l[period]
            stages.append(self.schedule.weighted(chooser, relaxed(stage), period))
        if len(model.stocks) and too_long(len(stages), model.width):
            prices = model.weights[:, None] * priced_stocks(model, self.schedule.stock_prices)
            return lower_bound_in_blocks(stages, chooser.initial_state(), model.stocks, prices)
        return _whole_day(chooser, stages, "the relaxation of switching").value()


class Repricer:
    """A period's price depends on its outages alone, and on no switching plan, so all planners pay alike."""

    def __init__(self, foreseen: StageModel, price_per_kwh: Floats, stock_prices: Floats | None = None) -> None:
        self._foreseen, self._grid = foreseen.scenario, foreseen.without_traffic()
        self._stock_prices = stock_prices
        self._prices = price_per_kwh
        self._known: dict[tuple[int, bytes], Floats] = {}
        self._last: Program | None = None
        """With crews, whose every repair moves the prices of all later periods, each solve starts where this ended."""

    def prices(self, believed: Scenario, first: int = 0) -> Floats:
        """Return them by period and station. From `first` on, each follows its ideal price where that has moved."""
        prices = self._prices.copy()
        for period in range(first, len(prices) if prices.size else 0):
            if grid_outages(believed, period) != grid_outages(self._foreseen, period):
                before, after = self._ideal(self._foreseen, period), self._ideal(believed, period)
                prices[period] = np.where(after > before, np.maximum(prices[period], after), prices[period])
                prices[period] = np.where(after < before, np.minimum(prices[period], after), prices[period])
        return prices

    def _ideal(self, scenario: Scenario, period: int) -> Floats:
        """Return the drivers' share of the marginal prices at the forecast, with every usable line closed."""
        if (key := (period, grid_outages(scenario, period))) not in self._known:
            then, settings = scenario.during(period), scenario.settings
            model, no_pay = self._grid.expecting(then), np.zeros(len(settings.stations))
            closed = tuple((then.switchable | then.initially_closed).tolist())
            meshed = Configuration(closed, (True,) * len(settings.generators))
            stage = model.steady(model.stage(period, no_pay), priced_stocks(model, self._stock_prices)[period])
            stage = model.idealised(model.reduced(model.configured(stage, meshed, meshed)))
            program, last = Program(stage, f"the prices of period {period}"), self._last
            self._last = program if scenario.worksites else None
            if last:
                program.start_as(last)
            slopes = program.solve().slopes
            self._known[key] = _drivers_share(model, slopes, meshed.energised(then))
        return self._known[key]


def plan_day(model: StageModel, progress: Progress) -> DayAhead:
    warn_of_caveats(model)
    schedule = rationed_schedule(model, progress)
    return DayAhead(schedule=schedule, price_per_kwh=station_prices(model, schedule))


def _whole_day(model: StageModel, stages: list[Stage], name: str) -> Program:
    """Return the problem of `stages` from the start of the day, with perfect foresight."""
    day = chain(stages)
    return Program(day.fixed(day.incoming, model.initial_state()), name, solver="ipm")


def station_prices(model: StageModel, schedule: Schedule) -> Floats:
    """Return $ per kWh by period and station, from the whole day at its forecast with no V2G."""
    periods = model.scenario.time.periods
    if not model.scenario.settings.stations:
        return np.zeros((periods, 0))
    model = model.without_traffic()
    slopes = schedule.dispatch(model).slopes.reshape(periods, -1)
    # Drivers are paid what the power is worth if the outage lasts that long.
    slopes /= np.where(model.weights > 0, model.weights, 1)[:, None]
    live = np.array(
        [each.energised(model.scenario.during(period)) for period, each in enumerate(schedule.configurations)]
    )
    return _drivers_share(model, slopes, live)


def _drivers_share(grid: StageModel, slopes: Floats, energised: Bools) -> Floats:
    """Return the price at each station, from a stage's reduced costs. A first axis of the arguments may be the period.

    A dark bus has no price. A marginal price is kept between 0 and the dearest shedding, which ramps can make it pass.
    """
    scenario = grid.scenario
    buses = [scenario.feeder.bus_index[station.bus] for station in scenario.settings.stations]
    marginal = slopes[..., grid.columns["extra_kw"][buses]] / scenario.time.period_hours
    share = scenario.settings.costs.compensation_share * energised[..., buses]
    prices: Floats = share * marginal.clip(0, max(shed_price(scenario)))
    return prices.round(6)


def grid_outages(scenario: Scenario, period: int) -> bytes:
    """Return what is out of service in the grid-only dispatch, in which stations give nothing anyway."""
    outages = scenario.outages(period)
    devices = [model.out(scenario, period) for kind, model in DEVICE_MODELS.items() if kind is not STATIONS]
    return np.concatenate([outages.lines, outages.substations, *devices]).tobytes()
