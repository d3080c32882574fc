"""What every planner does in each period: take in the news, plan, and turn the plan into an action."""

from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Protocol

import numpy as np

from controller.model.lindistflow import VOLTAGE_UNIT
from controller.model.power import shed_price
from controller.model.stage import StageModel
from controller.model.states import StagePlan
from controller.model.traffic.roads import within_reach
from controller.planning.day_ahead import DayAhead
from controller.planning.lookahead import Decision, Horizon, Lookahead
from controller.planning.margins import invitations
from controller.planning.prices import Repricer
from controller.planning.reconfiguration import Reconfigurer
from scenarios.arrays import Floats
from scenarios.events import known_in
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation, Plan, announced_changes, observed_outages


class Beliefs:
    """They serve one run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        """With the events that have been seen, and those that are known to come."""
        self._foreseen = scenario.events

    def learn(self, observation: Observation) -> bool:
        """Take in what the observation tells. Return whether any of it is news."""
        now, believed = observation.period, self.scenario
        seen = observed_outages(believed, observation)
        coming = {*(each for each in self._foreseen if each.period > now), *announced_changes(believed, observation)}
        events = (
            *(each for each in believed.events if each.period < now),
            *sorted(believed.outages(now - 1).changes_to(seen, now)),
            *(known_in(now, seen, coming) if coming else ()),
        )
        if events != believed.events:
            self.scenario = believed.with_events(events)
        return self.scenario is not believed

    def usable(self, observation: Observation) -> Observation:
        """Return the observation without the EVs that an outage or a closure keeps from serving."""
        if observation.stations_out:
            # Readings are of the step before, when they were still plugged in.
            stations = {
                name: replace(reading, queued=0, minutes_left=()) if name in observation.stations_out else reading
                for name, reading in observation.stations.items()
            }
            observation = replace(observation, stations=MappingProxyType(stations))
        if 0 in observation.road_capacity_share.values():
            shares = self.scenario.outages(observation.period).road_share
            observation = replace(observation, positions=within_reach(self.scenario, observation.positions, shares))
        return observation


_NOTHING = 1e-4


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class Translator:
    """Reads one decision."""

    def __init__(self, model: StageModel, decision: Decision, price_per_kwh: Floats) -> None:
        self._model = model
        self._scenario = model.scenario
        self._decision = decision
        self._prices = price_per_kwh

    def action(self, observation: Observation) -> Action:
        feeder, settings = self._scenario.feeder, self._scenario.settings
        closed = {name for name, state in zip(feeder.line_names, self["closed"], strict=True) if state > 0.5}
        limit_kvar = np.array([generator.q_limit_kvar for generator in settings.generators])
        curtails = self["curtailed_kw"] > _NOTHING
        throttles = self._model.offered_kw(self._decision.values) - self["v2g_kw"] > _NOTHING
        return Action(
            open_lines=sorted(observation.closed_lines - closed - observation.damaged_lines),
            close_lines=sorted(closed - observation.closed_lines),
            generator_kw=_by_name(settings.generators, self._set_points_kw()),
            generator_kvar=_by_name(settings.generators, np.clip(self["generator_kvar"], -limit_kvar, limit_kvar)),
            voltage_pu=_by_name(settings.generators, self._voltages_pu()),
            renewable_limit_kw=_by_name(settings.renewables, np.where(curtails, self["renewable_kw"].clip(0), np.inf)),
            load_share=dict(zip(feeder.bus_index, self._load_shares().tolist(), strict=True)),
            route_shares=self._advice("other_departing"),
            ev_route_shares=self._advice("ev_departing"),
            v2g_invitations=_by_name(
                settings.stations, invitations(self._model, self._decision.values, self._decision.stations)
            ),
            price_per_kwh=_by_name(settings.stations, self._prices),
            station_limit_kw=_by_name(settings.stations, np.where(throttles, self["v2g_kw"].clip(0), np.inf)),
            plan=self._plan(),
        )

    def __getitem__(self, variable: str) -> Floats:
        return self._decision.values[self._model.columns[variable]]

    def _load_shares(self) -> Floats:
        factor = self["load_factor"][0]
        return np.clip(self["served"] / factor, 0, 1) if factor else np.ones(len(self["served"]))

    def _set_points_kw(self) -> Floats:
        low, high = (
            np.array([getattr(generator, limit) for generator in self._scenario.settings.generators])
            for limit in ("p_min_kw", "p_max_kw")
        )
        return np.where(self["running"] > 0.5, np.clip(self["generator_kw"], low, high), 0.0)

    def _voltages_pu(self) -> Floats:
        """The model leaves an island's level free, so its profile is moved to the middle of the band."""
        scenario = self._scenario
        voltage_pu = np.sqrt(self["voltage"] / VOLTAGE_UNIT)
        for buses in scenario.feeder.islands(self["closed"] > 0.5):
            ends = voltage_pu[buses].min() + voltage_pu[buses].max()
            voltage_pu[buses] += (sum(scenario.settings.grid.voltage_pu) - ends) / 2
        buses = [scenario.feeder.bus_index[generator.bus] for generator in scenario.settings.generators]
        return np.clip(voltage_pu[buses], 0.5, 1.5)

    def _advice(self, variable: str) -> dict[tuple[int | str, int | str], list[float]]:
        """Advice reaches only those who follow it; the rest take the quickest route."""
        network, advice = self._model.network, {}
        for pair in (self._scenario.traffic.pairs[index] for index in network.pairs):
            flows = self[variable][[network.routes.index(route) for route in pair.routes]]
            flows[0] -= (1 - network.behaviour.compliance) * flows.sum()
            flows[flows < _NOTHING] = 0
            flows[0] += not flows.any()
            advice[pair.origin, pair.destination] = (flows / flows.sum()).tolist()
        return advice

    def _plan(self) -> Plan:
        scenario, reserve_kw = self._scenario, float(np.split(self._decision.reserve, 2)[0].sum())
        load_kw = np.array([bus.load_kw for bus in scenario.feeder.buses])
        shunts_kw = np.array([bus.shunt_kw for bus in scenario.feeder.buses]) @ self["energised"]
        shed_kw = load_kw * self["load_factor"][0] * (1 - self._load_shares())
        generators_kw, substation_kw = float(self["generator_kw"].sum()), float(self["substation_kw"].sum())
        # The reserve is not expected to be drawn, so the sources that balance the grid give that much less.
        from_substation = reserve_kw if scenario.substations and substation_kw >= reserve_kw else 0.0
        return StagePlan(
            values=self._decision.values,
            columns=self._model.columns,
            reserve=self._decision.reserve,
            served_kw=float(load_kw @ self["served"]),
            shed_kw=float(shed_kw.sum()),
            generators_kw=max(0.0, generators_kw - reserve_kw + from_substation),
            renewables_kw=float(self["renewable_kw"].sum()),
            renewables_curtailed_kw=float(self["curtailed_kw"].sum()),
            v2g_kw=float(self["v2g_kw"].sum()),
            substation_kw=substation_kw - from_substation,
            losses_kw=float(self["extra_kw"].sum() + shunts_kw) - reserve_kw,
            shedding_cost=float(shed_kw @ shed_price(scenario)) * scenario.time.period_hours,
        )


def _by_name(elements: Sequence[_Named], values: Floats) -> dict[str, float]:
    return {element.name: value for element, value in zip(elements, values.tolist(), strict=True)}


class Planner:
    """Leaves the day's prices and schedule only for an event or a gain, and plans the rest. It serves one run."""

    def __init__(self, model: StageModel, day_ahead: DayAhead, horizon: Horizon) -> None:
        self._model = model
        self._day_ahead = day_ahead
        self._beliefs = Beliefs(model.scenario)
        self._repricer = Repricer(model.scenario, day_ahead.price_per_kwh)
        self._lookahead = Lookahead(model, day_ahead, horizon)
        self._reconfigurer = Reconfigurer(model, day_ahead, self._lookahead)

    def act(self, observation: Observation) -> Action:
        if self._beliefs.learn(observation):
            self._heed(observation.period)
        observation, period = self._beliefs.usable(observation), observation.period
        decision = self._lookahead.decide(observation, self._reconfigurer.course(observation))
        self._reconfigurer.expect(observation, decision.values)
        return Translator(self._model.at(period), decision, self._day_ahead.price_per_kwh[period]).action(observation)

    def _heed(self, period: int) -> None:
        """Take news of events into the model and the prices."""
        believed = self._beliefs.scenario
        self._model = self._model.expecting(believed)
        self._day_ahead = replace(self._day_ahead, price_per_kwh=self._repricer.prices(believed, period))
        self._lookahead.heed(self._model, self._day_ahead)
        self._reconfigurer.heed(self._model, self._day_ahead)
