"""What every planner does in each period: take in the news, plan, and turn the plan into an action."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import compress
from types import MappingProxyType
from typing import Any

import numpy as np

from controller.model.devices.generators import can_run
from controller.model.random_events import counted_on
from controller.model.stage import StageModel, StagePlan
from controller.model.traffic.roads import within_reach
from controller.planning.crews import Dispatcher
from controller.planning.day_ahead import DayAhead, Repricer
from controller.planning.horizons import Horizon
from controller.planning.lookahead import Lookahead
from controller.planning.margins import Decision
from controller.planning.margins.pick_up import extra_load_plan
from controller.planning.predictor import Predictor
from controller.planning.reconfiguration import Reconfigurer
from scenarios.arrays import Floats
from scenarios.devices import KINDS
from scenarios.devices.generators import GENERATORS
from scenarios.events import TANK, Change, Outages, known_in
from scenarios.scenario import Scenario
from simulators.signals import (
    Action,
    Observation,
    Plan,
    after_operations,
    announced_changes,
    observed_outages,
    pending_events,
    tripped_lines,
)


class Planner:
    """Leaves the day's prices and schedule only for an event or a gain, and plans the rest. It serves one run."""

    def __init__(
        self, model: StageModel, day_ahead: DayAhead, horizon: Horizon, replan_hours: float | None = None
    ) -> None:
        self._model = model
        self._day_ahead = day_ahead
        self._beliefs = Beliefs(model.scenario)
        self._repricer = Repricer(model, day_ahead.price_per_kwh, day_ahead.schedule.stock_prices)
        self._lookahead = Lookahead(model, day_ahead, horizon, replan_hours)
        self._reconfigurer = Reconfigurer(model, day_ahead, self._lookahead)
        self._predictor = Predictor(model)
        _compile_ahead(model)

    def act(self, observation: Observation) -> Action:
        return self._predictor.act(observation, self._decide)

    def _decide(self, observation: Observation) -> Action:
        if self._beliefs.learn(observation):
            self._update(observation.period)
        observation, period = self._beliefs.usable(observation), observation.period
        decision = self._lookahead.decide(observation, self._reconfigurer.switching_plan(observation))
        self._reconfigurer.expect(observation, decision.solved)
        prices = self._day_ahead.price_per_kwh[period]
        return action_for(self._model.at(period), observation, decision, prices, self._beliefs.crew_targets)

    def _update(self, period: int) -> None:
        """Take news of events into the model and the prices."""
        believed = self._beliefs.scenario
        self._model = self._model.expecting(believed)
        self._day_ahead = replace(self._day_ahead, price_per_kwh=self._repricer.prices(believed, period))
        self._lookahead.update(self._model, self._day_ahead)
        self._reconfigurer.update(self._model, self._day_ahead)


def _compile_ahead(model: StageModel) -> None:
    """A substation that returns calls for other rows. Those are made now, unless it comes as a complete surprise."""
    scenario, kind = model.scenario, "substation_return"
    drawn = [change for each in scenario.random_events if each.kind == kind for change in each.changes_at(each.first)]
    outages = scenario.outages()
    for change in sorted([*(each for each in scenario.events if each.kind == kind), *drawn]):
        then = model.expecting(scenario.under(outages := outages.after([change])))
        then.with_switching()
        then.without_traffic()


class Beliefs:
    """What a planner takes to be out of service, now and later. They serve one run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        """With the events that have been seen, and those that are known or counted on to come."""
        self._foreseen = Counter(scenario.events) - Counter(counted_on(scenario, scenario.random_events))
        self._has_switch = scenario.has_switch
        self._dispatcher = Dispatcher(scenario)
        self.crew_targets: Mapping[str, str | None] = {}
        """Where the crews are sent in this period. Their repairs are among the events that are counted on."""

    def learn(self, observation: Observation) -> bool:
        """Take in what the observation tells. Return whether any of it is news."""
        now, believed = observation.period, self.scenario
        if (pending := pending_events(believed, observation)) != believed.random_events:
            self.scenario = replace(believed, random_events=pending)
        seen = observed_outages(believed, observation)
        known = self._foreseen | Counter(announced_changes(believed, observation))
        coming = [each for each in (*known.elements(), *counted_on(self.scenario, pending)) if each.period > now]
        self.crew_targets, repairs = self._dispatcher.send(observation, seen, coming)
        coming += repairs
        # These come back by themselves: one that has tripped within a period, and one that is dry with its next fuel.
        stops = dict.fromkeys(_stopped_formers(believed, observation, seen), now + 1)
        stops |= {each: _next_delivery(each, coming) for each in _dry_generators(believed, observation, seen)}
        seen, end = seen.after(stops), believed.time.periods
        coming += [replace(each, period=back, share=1.0) for each, back in stops.items() if back < end]
        events = (
            *(each for each in believed.events if each.period < now),
            *sorted([*believed.outages(now - 1).changes_to(seen, now), *believed.deliveries(now)]),
            *(known_in(now, seen, coming) if coming else ()),
        )
        if events != believed.events:
            self.scenario = self.scenario.with_events(events)
        workable = self._has_switch | tripped_lines(believed, observation)
        if (workable != believed.has_switch).any():
            self.scenario = self.scenario.with_switches(workable)
        return self.scenario is not believed

    def usable(self, observation: Observation) -> Observation:
        """Return the observation with all switching done, and without the EVs that are kept from serving."""
        if observation.switching:
            names, now = self.scenario.feeder.line_names, self.scenario.during(observation.period)
            closed = np.array([name in observation.closed_lines for name in names], bool)
            ordered = frozenset(compress(names, after_operations(now, closed, observation.switching)))
            observation = replace(observation, closed_lines=ordered)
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


def _stopped_formers(scenario: Scenario, observation: Observation, outages: Outages) -> Iterator[Change]:
    """Yield an outage for each source that the topology may rest on, and that protection keeps stopped."""
    if stopped := observation.tripped - observation.reconnecting:
        for kind in (kind.name for kind in KINDS if kind.can_form_grid and kind.out):
            for index, name in enumerate(scenario.names(kind)):
                if name in stopped and not outages.out(kind)[index]:
                    yield Change(observation.period, kind, index, 0.0)


def _dry_generators(scenario: Scenario, observation: Observation, outages: Outages) -> Iterator[Change]:
    """Yield an outage for each generator in service whose fuel will not last the period."""
    for index, (name, generator) in enumerate(scenario.generators.items()):
        if not (outages.generators[index] or can_run(scenario, generator, observation.fuel_l.get(name, math.inf))):
            yield Change(observation.period, GENERATORS.name, index, 0.0)


def _next_delivery(outage: Change, coming: Iterable[Change]) -> int:
    """Return the period in which the generator next gets fuel, or one that never comes."""
    return min(
        (each.period for each in coming if (each.element, each.index) == (TANK, outage.index)), default=sys.maxsize
    )


def action_for(
    model: StageModel,
    observation: Observation,
    decision: Decision,
    price_per_kwh: Floats,
    crew_targets: Mapping[str, str | None],
) -> Action:
    """Return the action that carries out a decision. `model` is that of the observed period."""
    solved = {
        **decision.solved,
        "bus_voltage_pu": decision.voltage_pu,
        "secure_kw": decision.secure_kw,
        "invitations": decision.invitations,
        "price_per_kwh": price_per_kwh,
    }
    levers: dict[str, Any] = {
        lever: dict(zip(each.names, settings.tolist(), strict=True))
        for each in model.devices
        for lever, settings in each.levers(solved).items()
    }
    closed = set(compress(model.scenario.feeder.line_names, solved["closed"] > 0.5))
    return Action(
        open_lines=sorted(observation.closed_lines - closed - observation.damaged_lines),
        close_lines=sorted(closed - observation.closed_lines),
        route_shares=model.roads.advice(solved["other_departing"], observation.period),
        ev_route_shares=model.roads.advice(solved["ev_departing"], observation.period),
        crew_targets=crew_targets,
        plan=_plan(model, decision),
        **levers,
    )


def _plan(model: StageModel, decision: Decision) -> Plan:
    scenario, solved = model.scenario, decision.solved
    figures = {name: float(figure) for each in model.devices for name, figure in each.plan(solved).items()}
    reserve_kw, substation_kw = float(np.split(decision.reserve, 2)[0].sum()), float(solved["substation_kw"].sum())
    shunts_kw = scenario.feeder.shunt_kva(scenario.damaged).real @ solved["energised"]
    by_voltage_kw = float(decision.load_change_kva.real.sum())
    figures["served_kw"] += by_voltage_kw
    for name, amount in extra_load_plan(scenario, solved).items():
        figures[name] += amount
    # The reserve is not expected to be drawn, so the sources that balance the grid give that much less.
    from_substation = reserve_kw if scenario.substations and substation_kw >= reserve_kw else 0.0
    generators_kw = figures["generators_kw"] - reserve_kw + from_substation
    figures["generators_kw"] = max(0.0, generators_kw)
    figures["batteries_kw"] += min(0.0, generators_kw) if scenario.settings.batteries else 0.0
    return StagePlan(
        solved=solved,
        reserve=decision.reserve,
        load_change_kva=decision.load_change_kva,
        substation_kw=substation_kw - from_substation,
        losses_kw=float(solved["extra_kw"].sum() + shunts_kw) - reserve_kw - by_voltage_kw,
        **figures,
    )
