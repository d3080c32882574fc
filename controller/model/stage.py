"""The whole model of one period, compiled once and filled in for each."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyomo.core as pyo

from controller.model.compiler import Compiled, variables
from controller.model.configuration import Configuration
from controller.model.lindistflow import VOLTAGE_UNIT
from controller.model.power import add_power
from controller.model.radiality import add_switching
from controller.model.traffic.drivers import Behaviour
from controller.model.traffic.queues import GateNetwork
from controller.model.traffic.roads import add_roads, with_road_cuts
from controller.model.traffic.sessions import Sessions, add_stations
from controller.model.uncertainty import uncertainty_set
from controller.multistage.stage import Columns, Stage
from controller.multistage.uncertainty import BudgetSet
from scenarios.arrays import Floats
from scenarios.feeder import BASE_KVA
from scenarios.scenario import Scenario

_GRID_STATES = {"previous_kw": "generator_kw"}
_TRAFFIC_STATES = {name: f"next_{name}" for name in ("due", "plugged", "staying", "in_time", "queue")}
_TIE_BREAK = 0.005
"""As a share of the price of shedding: far less than a kW of loss is worth, yet enough for the solver to see."""
_STANDBY_HOURS = 1.0
"""The longest detour for which an EV is sent to stand by."""


class StageModel:
    """Without `traffic` the stations give nothing. Without `switching` each stage must be `configured`.

    A `day` gives the uncertain inputs of each period in place of the forecast, and leaves no uncertainty. Of the
    scenario's events it knows those that are announced beforehand.
    """

    def __init__(
        self, scenario: Scenario, *, traffic: bool = True, switching: bool = False, day: Floats | None = None
    ) -> None:
        self.scenario = scenario = scenario.foreseen()
        self.day = day
        self.behaviour = Behaviour(scenario)
        self.network = GateNetwork(scenario, self.behaviour)
        self.sessions = Sessions(self.network)
        self._traffic, self._switching = traffic, switching
        self._forms: dict[object, StageModel] = {}
        self._spans: dict[Scenario, StageModel] = {}
        self._compile()

    def expecting(self, scenario: Scenario) -> "StageModel":
        """Return the model for the same scenario with other events. It has the same columns."""
        form = self._form(scenario)
        other = copy(self._forms.get(form, self))
        other.scenario, other._spans = scenario, {}
        if form not in self._forms:
            other._compile()
        return other

    def at(self, period: int) -> "StageModel":
        """Return the model of a day on which things stand throughout as they do in `period`."""
        if (then := self.scenario.during(period)) is self.scenario:
            return self
        if then not in self._spans:
            self._spans[then] = self.expecting(then)
        return self._spans[then]

    def _form(self, scenario: Scenario) -> object:
        """Return what events can change of the compiled rows."""
        choices = (scenario.switchable.tobytes(), scenario.outages().generators.tobytes()) if self._switching else ()
        return scenario.substations, choices

    def _compile(self) -> None:
        scenario, traffic, switching = self.scenario, self._traffic, self._switching
        self._forms[self._form(scenario)] = self
        stations = len(scenario.settings.stations)
        self._model = m = pyo.ConcreteModel()
        m.price_per_kwh = pyo.Param(range(stations), initialize=0.0, mutable=True)
        m.ev_demand, m.other_demand = variables(1), variables(1)
        m.v2g_kw = variables(stations, 0, None if traffic else 0)
        cost = add_power(m, scenario)
        if switching:
            add_switching(m, scenario)
        if traffic:
            self._vehicle_hours = add_roads(m, self.network) + add_stations(m, self.sessions)
            cost += scenario.settings.costs.travel_per_vehicle_hour * self._vehicle_hours
        compensation = scenario.time.period_hours * sum(m.price_per_kwh[s] * m.v2g_kw[s] for s in range(stations))
        m.cost = pyo.Objective(expr=cost - compensation, doc="(1)")
        self._compiled = Compiled(m)
        self.columns = self._compiled.columns
        self._states = _GRID_STATES | (_TRAFFIC_STATES if traffic else {})

    def named(self, *names: str) -> Columns:
        """Return the columns of these variables, one after another."""
        return np.concatenate([self.columns[name] for name in names])

    @cached_property
    def vehicle_hours(self) -> Floats:
        """By column: the vehicle-hours that a unit of it counts for."""
        return self._compiled.weights(self._vehicle_hours)

    @property
    def traffic_states(self) -> tuple[Columns, Columns]:
        """The columns of the state of roads and stations, incoming and outgoing."""
        return self.named(*_TRAFFIC_STATES), self.named(*_TRAFFIC_STATES.values())

    def stage(self, period: int, price_per_kwh: Floats) -> Stage:
        """Return the stage of `period` at its forecast."""
        then = self.at(period)
        then._model.price_per_kwh.store_values(dict(enumerate(price_per_kwh.tolist())))
        if self._traffic:
            then._model.acceptance.store_values(dict(enumerate(self.behaviour.acceptance(price_per_kwh).tolist())))
        uncertain = self.named("available_kw", "ev_demand", "other_demand")
        stage = then._compiled.stage(self.named(*self._states), self.named(*self._states.values()), uncertain)
        stage = stage.substituted(self.columns["load_factor"], self.scenario.load_factor[period])
        stage = with_outages(self, stage, period) if self.scenario.events else stage
        return stage.fixed(uncertain, self.uncertainty(period).centre)

    def configured(self, stage: Stage, configuration: Configuration, before: Configuration, period: int = 0) -> Stage:
        """Return the LP that is left once the switches and the generators' states are chosen."""
        scenario = self.scenario.during(period)
        values = (configuration.closed, configuration.energised(scenario))
        states = (configuration.running(scenario), before.running(self.scenario.during(period - 1)))
        columns = self.named("closed", "energised", "running", "was_running")
        return stage.substituted(columns, np.concatenate([*values, *states]).astype(float))

    def tidied(self, stage: Stage) -> Stage:
        """Among plans of equal cost, prefer short flows, which lose least, and stations and EVs that stay available.

        With margins, also pay a little travel to have spare EVs pass the stations.
        """
        scenario, cost = self.scenario, stage.cost.copy()
        small = _TIE_BREAK * scenario.settings.costs.shed_per_kwh * scenario.time.period_hours
        resistance = np.abs([line.r_pu for line in scenario.feeder.lines])
        for flow in ("forward_kw", "backward_kw", "forward_kvar", "backward_kvar"):
            cost[self.columns[flow]] += small * resistance
        if self._traffic:
            cost[self.columns["standing_by"]] -= _STANDBY_HOURS * scenario.settings.costs.travel_per_vehicle_hour
            cost[self.columns["even_kw"]] += small * resistance.sum()
            cost[self.columns["v2g_kw"]] -= small * resistance.sum()
            stage = stage.fixed(self.columns["ev_plain"][stage.high[self.columns["ev_offering"]] > 0], 0.0)
        return replace(stage, cost=cost)

    def offered_kw(self, values: Floats) -> Floats:
        """Return what each station could give under a plan, before any throttling."""
        return np.minimum(values[self.columns["even_kw"]], values[self.columns["timely_kw"]])

    def uncertainty(self, period: int) -> BudgetSet:
        if self.day is None:
            return uncertainty_set(self.scenario, period)
        point = self.day[period]
        return BudgetSet(point, np.zeros(len(point)), point, point, (), 0.0, 0.0)

    def initial_state(self) -> Floats:
        """Return the state at the start: generators at their initial output, and empty roads."""
        state = np.zeros(len(self.named(*self._states)))
        state[: len(self.scenario.settings.generators)] = [
            each.initial_kw for each in self.scenario.settings.generators
        ]
        return state

    def state_names(self) -> list[str]:
        """Return what each entry of the state means. A stored policy keeps these beside its slopes."""
        settings = self.scenario.settings
        names = [f"generator {generator.name}" for generator in settings.generators]
        for gate, slots in zip(self.network.gates, self.network.slots, strict=True):
            names += [f"due {gate.name} +{lag}" for lag in range(len(slots))]
        held, coming = self.sessions.slots, self.sessions.in_time_slots
        for kind, by_station in (("plugged", held), ("staying", held), ("in time", coming)):
            for station, slots in zip(settings.stations, by_station, strict=True):
                names += [f"{kind} {station.name} +{lag}" for lag in range(len(slots))]
        return names + [f"queue {station.name}" for station in settings.stations]


if TYPE_CHECKING:
    pass


def with_outages(model: "StageModel", stage: Stage, period: int) -> Stage:
    """Lines, substations and whether a generator runs are left to the configuration."""
    outages, columns = model.scenario.outages(period), model.columns
    if outages.generators.any():
        # An outage keeps no ramp. Nothing but the ramp's rows reads the output before.
        free = stage.matrix[:, columns["previous_kw"][outages.generators]].count_nonzero(axis=1) == 0
        stage = replace(stage, matrix=stage.matrix[free], row_low=stage.row_low[free], row_high=stage.row_high[free])
    for name in {"v2g_kw", "stopping", "starting", "next_queue"} & columns.keys():
        stage = stage.fixed(columns[name][outages.stations], 0.0)
    return with_road_cuts(model, stage, period) if "passed" in columns else stage


def estimate_losses(model: StageModel, values: Floats) -> Floats:
    """Return `extra_kw`, then `extra_kvar`: half of each line's loss at either end. Both are 0 without margins."""
    feeder, columns = model.scenario.feeder, model.columns
    drawn = np.zeros(len(feeder.buses), complex)
    if model.scenario.settings.planning.margins and feeder.lines:
        ends = np.array(feeder.ends)
        kw = values[columns["forward_kw"]] - values[columns["backward_kw"]]
        kvar = values[columns["forward_kvar"]] - values[columns["backward_kvar"]]
        at_start, at_end = values[columns["voltage"]][ends].T / VOLTAGE_UNIT
        squared_pu = (at_start / np.array([line.ratio for line in feeder.lines]) ** 2 + at_end) / 2
        impedance = np.array([complex(line.r_pu, line.x_pu) for line in feeder.lines])
        live = values[columns["closed"]] * values[columns["energised"]][ends[:, 0]]
        no_load_kva = BASE_KVA * np.array([complex(line.g_pu, -line.b_pu) for line in feeder.lines]) * squared_pu
        lost = live * (impedance * (kw**2 + kvar**2) / (BASE_KVA * squared_pu) + no_load_kva)
        np.add.at(drawn, ends.ravel(), np.repeat(lost / 2, 2))
    return np.concatenate([drawn.real, drawn.imag])
