"""Price any configuration on the same terms: in a steady state, without cuts, and with its own losses."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.program import Program, Solution
from controller.multistage.stage import NO_COLUMNS, Stage
from controller.planning.margins.losses import estimate_losses
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario

_NEAR_PERIODS = 4
_FAR_SAMPLES = 20
_HOURS_APART = 3
"""With crews the far samples lie so far apart, since each repair brings a review that looks again."""
_KEPT_PROGRAMS = 16
_OPERATION_SHARE = 0.001
"""An operation must save this share of the cost of shedding everything for a period."""


@dataclass(frozen=True)
class Outlook:
    """What is expected from period `first` to the end of the day."""

    first: int
    points: Floats
    """By period from `first`: the uncertain inputs of a stage."""
    station_kw: Floats
    """By station: the most that it can be counted on for."""


class TopologyCost(NamedTuple):
    """The costs and the losses of one configuration that is held throughout, by period."""

    costs: Floats
    losses: Floats


class TopologyCosts:
    """Keeps one LP for each configuration and span between events, and moves it through time by its bounds alone."""

    def __init__(self, model: StageModel, price_per_kwh: Floats, stock_prices: Floats | None = None) -> None:
        self._model = model
        self.stock_prices = priced_stocks(model, stock_prices)
        self._accepted = model.drivers.acceptance(price_per_kwh) > 0
        # Acceptance is a coefficient, so one price must serve all periods. Where none accept, a limit says so.
        self._usual = price_per_kwh.sum(axis=0) / np.maximum((price_per_kwh > 0).sum(axis=0), 1)
        self._stages: dict[StageModel, Stage] = {}
        # Load factors that are uncertain limit `served` by their own rows. Others have become its bounds.
        self._certain = not model.scenario.settings.uncertainty.load_std
        stage = self._steady(model.at(0))
        self._uncertain = stage.uncertain
        self._stocks = np.append(stage.incoming[model.stocks], stage.outgoing[model.stocks])
        self._limited = model.named(*["served"] * self._certain, "v2g_kw")
        self._extra = model.named("extra_kw", "extra_kvar")
        factors = model.columns["load_factor"] if self._certain else NO_COLUMNS
        self._inputs = np.concatenate([factors, self._uncertain, self._extra])
        self._programs: dict[tuple[Configuration, bool, StageModel], Program] = {}
        self._last: dict[object, Solution] = {}

    def cost(self, configuration: Configuration, outlook: Outlook, period: int) -> float:
        """Return the cost of one period, without losses."""
        return self._solved(configuration, outlook, period).value

    def station_kw(self, configuration: Configuration, outlook: Outlook) -> Floats:
        """Return what the steady state of the first period takes from each station."""
        return self._solved(configuration, outlook, outlook.first).values[self._model.columns["v2g_kw"]]

    def ideal_cost(self, switchgear: Switchgear, outlook: Outlook, period: int) -> float:
        """Return what no switching could better: all usable lines closed, no voltage law, no generator's minimum."""
        switchgear = switchgear.at(period)
        closed = tuple((switchgear.switchable | np.array(switchgear.present.closed, bool)).tolist())
        meshed = Configuration(closed, (True,) * len(switchgear.present.committed))
        return self._moved(self._program(meshed, period, ideal=True), outlook, period).value()

    def regret(self, configuration: Configuration, switchgear: Switchgear, outlook: Outlook, period: int) -> float:
        """Return the most that another configuration could save in `period`, losses apart."""
        return self.cost(configuration, outlook, period) - self.ideal_cost(switchgear, outlook, period)

    def by_period(self, configuration: Configuration, outlook: Outlook, allowed: Bools) -> TopologyCost:
        """Return the mean of the costs at the forecast and at low supply, from the outlook's first period on.

        Far periods are interpolated, and all count by their weights. The cost is infinite where the configuration is
        not `allowed`.
        """
        periods = [period for period in self.sampled(outlook) if allowed[period - outlook.first]]
        costs, losses = [], []
        for period in periods:
            program = self._program(configuration, period)
            solved = self._model.by_variable(self._moved(program, outlook, period).solve().values)
            losses.append(estimate_losses(self._model.scenario.during(period), solved))
            program.fix(self._extra, losses[-1])
            expected = program.value()
            program.fix(self._uncertain, self._low_supply(outlook, period))
            costs.append((expected + program.value()) / 2)
        every = outlook.first + np.arange(len(outlook.points))
        filled = np.array([np.interp(every, periods, each) for each in np.column_stack([costs, losses]).T]).T
        weights = self._model.weights[every] / (self._model.weights[outlook.first] or 1.0)
        return TopologyCost(np.where(allowed, weights * filled[:, 0], np.inf), filled[:, 1:])

    def sampled(self, outlook: Outlook) -> list[int]:
        """Return the periods that are solved: the next few, those either side of an event, and others spread out."""
        periods = range(outlook.first, outlook.first + len(outlook.points))
        scenario, samples = self._model.scenario, _FAR_SAMPLES
        if scenario.worksites:
            samples = min(samples, math.ceil(len(periods) * scenario.time.period_hours / _HOURS_APART))
        far = np.linspace(periods[:_NEAR_PERIODS][-1], periods[-1], samples + 1).round().astype(int)
        edges = (each.period - side for each in scenario.events for side in (0, 1))
        return sorted({*periods[:_NEAR_PERIODS], *far.tolist(), *(edge for edge in edges if edge in periods)})

    def _low_supply(self, outlook: Outlook, period: int) -> Floats:
        """The error of a forecast grows from none, in the measured period, to that of the uncertainty set."""
        ahead, spread = period - outlook.first, self._model.uncertainty(period)
        unknown = np.sqrt(1 - self._model.scenario.settings.uncertainty.persistence ** (2 * ahead))
        fall = spread.centre - self._model.extreme(period)
        low: Floats = np.maximum(outlook.points[ahead] - unknown * fall, 0)
        return low

    def _solved(self, configuration: Configuration, outlook: Outlook, period: int) -> Solution:
        """A decision asks twice for the same."""
        inputs = outlook.points[period - outlook.first], outlook.station_kw, self.stock_prices[period]
        if (asked := (configuration, period, np.concatenate(inputs).tobytes())) not in self._last:
            self._last = {asked: self._moved(self._program(configuration, period), outlook, period).solve()}
        return self._last[asked]

    def _moved(self, program: Program, outlook: Outlook, period: int) -> Program:
        profiles, station_kw = self._model.scenario.load_profiles, outlook.station_kw * self._accepted[period]
        factors = profiles.factors[period]
        limits = np.append(factors[profiles.of_bus], station_kw) if self._certain else station_kw
        program.bound(self._limited, 0.0, np.minimum(program.stage.high[self._limited], limits))
        inputs = (*[factors] * self._certain, outlook.points[period - outlook.first], np.zeros(len(self._extra)))
        program.fix(self._inputs, np.concatenate(inputs))
        program.charge(self._stocks, np.append(self.stock_prices[period], -self.stock_prices[period]))
        return program

    def _steady(self, model: StageModel) -> Stage:
        if model not in self._stages:
            stage = model.stage(int(model.scenario.load_factor.argmax()), self._usual)
            if self._certain:
                # A bus with a profile of its own need not peak with the feeder.
                stage.high[model.columns["served"]] = model.scenario.load_profiles.peaks
            self._stages[model] = model.steady(unpaid(model, stage))
        return self._stages[model]

    def _program(self, configuration: Configuration, period: int, *, ideal: bool = False) -> Program:
        model = self._model.at(period)
        program = self._programs.pop((configuration, ideal, model), None)
        if program is None:
            stage = model.tidied(model.reduced(model.configured(self._steady(model), configuration, configuration)))
            stage = model.idealised(stage) if ideal else stage
            program = Program(stage, "the steady state of a topology")
            # Most of a steady state is traffic, which no switch changes, so the last basis is nearly right.
            if last := next((each for key, each in reversed(self._programs.items()) if key[1] == ideal), None):
                program.start_as(last)
            program.skip_scaling()
            program.stay_near()
        self._programs[configuration, ideal, model] = program
        if len(self._programs) > _KEPT_PROGRAMS:
            del self._programs[next(iter(self._programs))]
        return program


def operation_price(scenario: Scenario) -> float:
    """Return what an operation must save, in $."""
    critical_kw = (
        scenario.priority @ np.abs([bus.load_kw for bus in scenario.feeder.buses]) * scenario.load_factor.mean()
    )
    all_shed = float(scenario.settings.costs.shed_per_kwh * critical_kw * scenario.time.period_hours)
    return max(_OPERATION_SHARE * all_shed, 0.01)


def priced_stocks(model: StageModel, stock_prices: Floats | None) -> Floats:
    """Return the prices by period and stock. Without any the stocks are free."""
    return np.zeros((model.scenario.time.periods, len(model.stocks))) if stock_prices is None else stock_prices


def unpaid(model: StageModel, stage: Stage) -> Stage:
    """Return the stage without the gain that the paper's objective sees in paying drivers.

    That is a transfer, and no reason to switch. Pay that counts as a cost stays.
    """
    cost, columns = stage.cost.copy(), model.columns["v2g_kw"]
    cost[columns] = cost[columns].clip(0)
    return replace(stage, cost=cost)


def with_stations_up_to(model: StageModel, stage: Stage, station_kw: Floats) -> Stage:
    """Return the stage in which no station gives more than its `station_kw`."""
    high, columns = stage.high.copy(), model.columns["v2g_kw"]
    high[columns] = np.minimum(high[columns], station_kw)
    return replace(stage, high=high)
