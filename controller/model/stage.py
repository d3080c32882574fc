"""The whole model of one period, compiled once and filled in for each."""

import threading
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from controller.model.compiler import Compiled, variables
from controller.model.configuration import Configuration
from controller.model.devices import DEVICE_MODELS
from controller.model.devices.stations import Sessions
from controller.model.lindistflow import (
    FLOWS,
    declare_network,
    network_constraints,
    network_cost_per_hour,
    network_slacks,
)
from controller.model.parts import Part, Solved, State, StateKind
from controller.model.radiality import declare_switching, switching_constraints, switching_cost_per_hour
from controller.model.random_events import expected, period_weights
from controller.model.reduction import elimination, is_reduced, merged_buses
from controller.model.traffic.drivers import DriverModel
from controller.model.traffic.queues import QueueNetwork
from controller.model.traffic.roads import Roads, Tracked
from controller.model.uncertainty import uncertainty_set
from controller.multistage.elimination import Elimination
from controller.multistage.hull import LipschitzBounds
from controller.multistage.stage import Columns, Stage, steady
from controller.multistage.uncertainty import BudgetSet
from scenarios.arrays import Complexes, Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation, Plan

_RELEASED_COLUMNS = (
    *("ev_demand", "other_demand", "v2g_kw", "load_factor", "available_kw", "extra_kw", "extra_kvar"),
    *("closed", "energised", "running", "was_running", "previous_kw", "generator_kw", "generator_kvar"),
    *("renewable_kw", "curtailed_kw", "substation_kw", "substation_kvar", "served", *FLOWS, "voltage", "voltage_gap"),
    *("overrun_kw", "short_kw", "short_kvar", "spare_kvar"),
)
"""The order of the grid's columns. Those of switching, roads, sessions and any further device follow as declared.

Stored policies hold simplex bases by position, so the order of columns and rows must stay.
"""
_SLACK_FACTOR = 100.0
"""A kWh of slack costs this multiple of the dearest price of any device."""
_TIE_BREAK = 0.005
"""As a share of the price of shedding: far less than a kW of loss is worth, yet enough for the solver to see."""
_KEPT_SCENARIOS, _KEPT_ELIMINATIONS = 2, 32
_PRICING = threading.Lock()
"""Threads may share a model, whose parameters are set anew for each stage."""


@dataclass(frozen=True, kw_only=True)
class StagePlan(Plan):
    """A plan with the whole solution behind it. Only the model as a plant reads that; the twin goes by the levers."""

    solved: Solved = field(repr=False, compare=False)
    reserve: Floats = field(repr=False, compare=False)
    """The part of `extra_kw`, then of `extra_kvar`, that is not a loss."""
    load_change_kva: Complexes | None = field(default=None, repr=False, compare=False)
    """The part of them that loads draw because they follow the voltage."""


class StageModel:
    """The network, the devices and the traffic of a scenario, as a linear model of one period.

    Without `traffic` the stations give nothing. Without `switching` each stage must be `configured`. A `day` gives the
    uncertain inputs of each period in place of the forecast, and leaves no uncertainty. Of the scenario's events the
    model knows those that are announced beforehand, and what can be `expected` of the random ones.
    """

    def __init__(
        self, scenario: Scenario, *, traffic: bool = True, switching: bool = False, day: Floats | None = None
    ) -> None:
        self.scenario = scenario = expected(scenario)
        self.day = day
        self.weights = period_weights(scenario)
        """By period: how much its cost counts, since the outage may be over by then."""
        self.devices = [model(scenario) for model in DEVICE_MODELS.values()]
        self.drivers = DriverModel(scenario)
        self.network = QueueNetwork(scenario, self.drivers)
        self.sessions = Sessions(self.network)
        self.roads = Roads(self.network, self.sessions.ev_worth)
        self._slacks = {name: limits for each in self.devices for name, limits in each.slacks().items()}
        self._slacks |= network_slacks(scenario)
        self._slack_per_kwh = _SLACK_FACTOR * max(each.dearest_per_kwh() for each in self.devices)
        self._first = scenario
        """Events change no uncertainty set, so every model made from this one shares its sets."""
        self._forms: dict[object, StageModel] = {}
        self._spans: dict[Scenario, StageModel] = {}
        self._assemble(traffic=traffic, switching=switching)

    def without_traffic(self) -> "StageModel":
        return self._variant(self.scenario, traffic=False, switching=self._switching)

    def with_switching(self) -> "StageModel":
        return self._variant(self.scenario, traffic=bool(self._traffic), switching=True)

    def expecting(self, scenario: Scenario) -> "StageModel":
        """Return the model for the same scenario with other events. It has the same columns."""
        return self._variant(scenario, traffic=bool(self._traffic), switching=self._switching)

    def at(self, period: int) -> "StageModel":
        """Return the model of a day on which things stand throughout as they do in `period`."""
        if (then := self.scenario.during(period)) is self.scenario:
            return self
        if then not in self._spans:
            self._spans[then] = self.expecting(then)
        return self._spans[then]

    def named(self, *names: str) -> Columns:
        """Return the columns of these variables, one after another."""
        return np.concatenate([self.columns[name] for name in names])

    def by_variable(self, values: Floats) -> Solved:
        """Return the values of a stage's columns, by the name of the variable."""
        return {name: values[columns] for name, columns in self.columns.items()}

    @property
    def width(self) -> int:
        """The number of a stage's columns."""
        return sum(map(len, self.columns.values()))

    @property
    def powers(self) -> Columns:
        """The columns of what the devices feed in and draw."""
        return self.named(*(name for each in self.devices for name in each.powers))

    @property
    def slacks(self) -> Columns:
        """The columns that keep a stage feasible from any state, at a high price."""
        return self.named(*self._slacks)

    def slack_names(self) -> list[str]:
        """Return the limit that each of the `slacks` relaxes, in words."""
        return [*chain.from_iterable(self._slacks.values())]

    def stage(self, period: int, price_per_kwh: Floats) -> Stage:
        """Return the stage of `period` at its forecast."""
        then = self.at(period)
        loads = ["load_factor"] * bool(self.scenario.settings.uncertainty.load_std)
        uncertain = self.named("available_kw", *loads, "ev_demand", "other_demand")
        with _PRICING:
            then._model.price_per_kwh.store_values(dict(enumerate(price_per_kwh.tolist())))
            if self._traffic:
                then._model.acceptance.store_values(dict(enumerate(self.drivers.acceptance(price_per_kwh).tolist())))
                then._model.peak_extent[0] = float(self.network.own_routes.extent[period])
            stage = then._compiled.stage(then.scenario, *self._state_columns(self._states), uncertain)
        for part in self._parts:
            stage = part.in_period(stage, self.columns, self.scenario, period)
        return stage.fixed(uncertain, self.uncertainty(period).centre)

    def configured(self, stage: Stage, configuration: Configuration, before: Configuration, period: int = 0) -> Stage:
        """Return the LP that is left once the switches and the generators' states are chosen."""
        scenario = self.scenario.during(period)
        values = (configuration.closed, configuration.energised(scenario))
        states = (configuration.running(scenario), before.running(self.scenario.during(period - 1)))
        columns = self.named("closed", "energised", "running", "was_running")
        return stage.substituted(columns, np.concatenate([*values, *states]).astype(float))

    def reduced(self, stage: Stage, period: int = 0) -> Stage:
        """Return a configured stage on the reduced feeder, if the feeder is large. Its solutions are of all buses."""
        if not is_reduced(self.scenario):
            return stage
        then, (closed, live) = self.at(period), (stage.low[self.columns[name]] > 0 for name in ("closed", "energised"))
        known, key = then._eliminations, (closed.tobytes(), live.tobytes())
        if not (found := known.get(key)):
            if len(known) >= _KEPT_ELIMINATIONS:
                known.clear()
            merged = merged_buses(then.scenario, self.devices, closed)
            found = known[key] = elimination(stage, self.columns, merged, np.flatnonzero(~closed))
        return found.applied(stage)

    def steady(self, stage: Stage, stock_prices: Floats | float = 0.0) -> Stage:
        """Return the stage in a steady state, in which each unit that is taken from a stock costs its price."""
        return steady(stage, self.stocks, stock_prices)

    def idealised(self, stage: Stage) -> Stage:
        """Return a configured stage without the voltage law and the generators' minimums."""
        low, high, cost = stage.low.copy(), stage.high.copy(), stage.cost.copy()
        gaps = self.named("voltage_gap", "angle_gap")
        low[gaps], high[gaps], cost[self.columns["overrun_kw"]] = -np.inf, np.inf, 0
        return replace(stage, low=low, high=high, cost=cost)

    def tidied(self, stage: Stage) -> Stage:
        """Among plans of equal cost, prefer short flows, which lose least, and whatever the parts prefer."""
        scenario, cost = self.scenario, np.zeros(len(stage.cost))
        small = _TIE_BREAK * scenario.settings.costs.shed_per_kwh * scenario.time.period_hours
        resistance = np.abs(scenario.feeder.impedances_pu.real)
        for flow in FLOWS:
            cost[self.columns[flow]] += small * resistance
        preferences = replace(stage, cost=cost)
        for part in self._parts:
            preferences = part.tidied(preferences, self.columns, small * resistance.sum())
        return replace(preferences, cost=stage.cost + stage.weight * preferences.cost)

    def uncertainty(self, period: int) -> BudgetSet:
        if self.day is None:
            return uncertainty_set(self._first, period)
        point = self.day[period]
        return BudgetSet(point, np.zeros(len(point)), point, point, (), 0.0, 0.0)

    def extreme(self, period: int, *, scarce: bool = True) -> Floats:
        """Return the inputs with the least supply and the most load that the period's set allows, or the reverse."""
        points = self.uncertainty(period)
        harder = -np.ones(len(points.centre))
        harder[len(self.scenario.settings.renewables) : -2] = 1
        return points.furthest(harder if scarce else -harder)

    def state_names(self) -> list[str]:
        """Return what each entry of the state means. The devices' entries come first, then those of the traffic."""
        return [name for state in self._states for name in state.names]

    def state_units(self) -> list[str]:
        return [state.unit for state in self._states for _ in state.names]

    def state_entries(self, kind: StateKind) -> Columns:
        """Return the places in the state that are of this kind."""
        return np.flatnonzero([state.kind is kind for state in self._states for _ in state.names])

    @cached_property
    def stocks(self) -> Columns:
        """The places of fuel and stored energy in the state. They are the same with and without traffic."""
        return self.state_entries(StateKind.STOCK)

    def stock_range(self) -> list[Floats]:
        """Return the least and the most that each stock is foreseen to hold."""
        return [self._by_entry([state.span[end] for state in self._states])[self.stocks] for end in (0, 1)]

    def dearest_stock_prices(self) -> Floats:
        """Return more than a unit of each stock can save, short of a slack."""
        prices: Floats = self.lipschitz_bounds(1).down[self.stocks] / _SLACK_FACTOR
        return prices

    def return_chance(self, period: int) -> float:
        """Return the weight of the outage's ending with this period."""
        return float(self.weights[period] - self.weights[min(period + 1, len(self.weights) - 1)])

    @property
    def traffic_states(self) -> tuple[Columns, Columns]:
        """The columns of the state of roads and sessions, incoming and outgoing."""
        return self._state_columns(self._traffic_states)

    def initial_state(self) -> Floats:
        return self._by_entry([state.start for state in self._states])

    def measured_state(self, observation: Observation) -> Floats:
        """Return the state of the plant, within the model's bounds."""
        if self._traffic and isinstance(positions := observation.positions, Tracked):
            return np.concatenate([*(state.measure(observation) for state in self._device_states), positions.state])
        return np.concatenate([state.measure(observation) for state in self._states])

    def lipschitz_bounds(self, periods_left: int) -> LipschitzBounds:
        """Return proven bounds on the slopes of the cost-to-go, when `periods_left` periods are to come."""
        slack = self.scenario.time.period_hours * self._slack_per_kwh
        up, down = zip(*(state.lipschitz(slack, periods_left) for state in self._states), strict=True)
        return LipschitzBounds(self._by_entry(up) * bool(periods_left), self._by_entry(down) * bool(periods_left))

    def _by_entry(self, by_state: Sequence[ArrayLike]) -> Floats:
        """Join a vector or a single number for each state into one vector."""
        pairs = zip(self._states, by_state, strict=True)
        return np.concatenate([np.full(len(state.names), values, float) for state, values in pairs])

    def _state_columns(self, states: Sequence[State]) -> tuple[Columns, Columns]:
        return self.named(*(each.incoming for each in states)), self.named(*(each.outgoing for each in states))

    def _variant(self, scenario: Scenario, *, traffic: bool, switching: bool) -> "StageModel":
        form = _form(scenario, traffic=traffic, switching=switching)
        other = copy(self._forms.get(form, self))
        other.scenario, other.weights, other._spans = scenario, period_weights(scenario), {}
        if form not in self._forms:
            other._assemble(traffic=traffic, switching=switching)
        return other

    def _assemble(self, *, traffic: bool, switching: bool) -> None:
        self._switching = switching
        self._traffic: list[Part] = [self.roads, self.sessions] if traffic else []
        self._parts = [*self.devices, *self._traffic]
        self._device_states = [state for part in self.devices for state in part.states()]
        self._traffic_states = [state for part in self._traffic for state in part.states()]
        self._states = self._device_states + self._traffic_states
        self._eliminations: dict[object, Elimination] = {}
        self._compile()
        # This comes last, so that a compilation that is interrupted leaves nothing for other models to share.
        self._forms[_form(self.scenario, traffic=traffic, switching=switching)] = self

    def _compile(self) -> None:
        scenario, devices = self.scenario, self.devices
        self._model = m = pyo.ConcreteModel()
        m.ev_demand, m.other_demand = variables(1), variables(1)
        declare_network(m, scenario)
        if self._switching:
            declare_switching(m, scenario)
        for part in self._parts:
            part.declare(m)
        m.after_return = variables(bool(len(self.stocks)), 0, 0)
        constraints = chain(
            *(each.constraints(m) for each in devices),
            network_constraints(m, scenario, devices),
            switching_constraints(m, scenario, devices) if self._switching else (),
            *(part.constraints(m) for part in self._traffic),
        )
        # The objective (1), and the slacks.
        slack_kw = sum(sum(m.component(name).values()) for name in self._slacks)
        per_hour = sum(each.cost_per_hour(m) for each in devices) + self._slack_per_kwh * slack_kw
        per_hour += network_cost_per_hour(m, scenario)
        per_hour += switching_cost_per_hour(m, scenario) if self._switching else 0
        vehicle_hours = self.roads.vehicle_hours(m) + self.sessions.vehicle_hours(m) if self._traffic else 0
        travel = scenario.settings.costs.travel_per_vehicle_hour * vehicle_hours
        self._compiled = Compiled(m, constraints, scenario.time.period_hours * per_hour + travel, _RELEASED_COLUMNS)
        self.columns = self._compiled.columns
        self.vehicle_hours = self._compiled.weights(vehicle_hours)
        """By column: the vehicle-hours that a unit of it counts for."""


@lru_cache(_KEPT_SCENARIOS)
def stage_model(scenario: Scenario) -> StageModel:
    """Return the model that all trainings and days of a scenario share, so that it is compiled only once."""
    return StageModel(scenario)


def _form(scenario: Scenario, *, traffic: bool, switching: bool) -> object:
    """Return all that calls for other compiled rows."""
    stubs = tuple(stub.line for stub in scenario.feeder.stubs if scenario.damaged[stub.line])
    return traffic, switching, scenario.substations, stubs
