"""The planner's model of roads and stations, (21)-(39), as a plant's."""

from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.devices.stations import offered_kw
from controller.model.stage import StageModel, StagePlan
from controller.model.traffic.roads import Tracked
from controller.multistage.program import Program
from scenarios.arrays import Floats, frozen
from scenarios.events import Outages
from scenarios.scenario import Scenario
from simulators.signals import Conditions, StationReading, TrafficCommand, TrafficReading

_TOLERANCE = 1e-6


class ModelTraffic:
    """Moves a period at a time, and spreads it evenly over the grid steps. What the model does not know reads NaN."""

    def __init__(self, scenario: Scenario) -> None:
        self.plan: StagePlan | None = None
        """The decision for the coming period. It is carried out as it stands if it starts from the true state."""
        self._scenario = scenario
        self._model = model = StageModel(scenario.disclosed())
        self._incoming, self._outgoing = model.traffic_states
        self._values = np.zeros(len(model.vehicle_hours))
        self._steps = 0
        self._departed = 0.0
        self._sessions = np.zeros(len(scenario.settings.stations))
        self._new_sessions = np.zeros_like(self._sessions)

    def step(self, conditions: Conditions, command: TrafficCommand, outages: Outages) -> TrafficReading:
        time = self._scenario.time
        if self._steps % time.steps_per_period == 0:
            self._values = self._planned() if self._fits(conditions) else self._followed(conditions, command)
            share, pairs = self._scenario.v2g_share, self._scenario.traffic.pairs
            multiple = share * conditions.ev_demand + (1 - share) * conditions.other_demand
            self._departed = multiple * sum(pair.trips_per_hour for pair in pairs) * time.grid_step_minutes / 60
        # The model's vehicles come in fractions, and each whole one is counted when it is reached.
        before, self._sessions = self._sessions, self._sessions + self["starting"] / time.steps_per_period
        self._new_sessions = self._sessions.round() - before.round()
        self._steps += 1
        return self.reading()

    def settle(self, taken_kw: Floats) -> None:
        """The model keeps no batteries: a session lasts as long whatever the grid takes."""

    def reading(self) -> TrafficReading:
        scenario, model = self._scenario, self._model
        steps, roads = scenario.time.steps_per_period, len(scenario.traffic.network.roads)
        out = scenario.outages((self._steps - 1) // steps).stations
        station_kw = offered_kw(model.by_variable(self._values)).clip(0) * ~out
        queues, nobody = np.zeros(roads), np.zeros(len(station_kw))
        for queue, held in zip(model.network.queues, self["held"].clip(0), strict=True):
            if queue.road is not None and not queue.for_evs:
                queues[queue.road] += held
        none = frozen(np.zeros(0))
        return TrafficReading(
            minute=max(self._steps - 1, 0) * scenario.time.grid_step_minutes,
            departed=self._departed,
            arrived=np.nan if roads else 0.0,
            en_route=np.nan if roads else 0.0,
            vehicle_hours=float(model.vehicle_hours @ self._values) / steps,
            road_vehicles=np.full(roads, np.nan),
            road_entry_queue=queues,
            road_outflow=np.full(roads, np.nan),
            offered_kw=station_kw,
            sessions=self._new_sessions,
            declined=nobody,
            balked=nobody,
            gave_up=nobody,
            stations=tuple(self._station(s, (float(kw),) * min(self._steps, steps)) for s, kw in enumerate(station_kw)),
            positions=Tracked(frozen(none.astype(np.intp)), none, none, frozen(none.astype(bool)), self._state()),
            gridlock_minutes=np.nan if roads else 0.0,
            released=np.nan if roads else 0.0,
        )

    def __getitem__(self, variable: str) -> Floats:
        return self._values[self._model.columns[variable]]

    def _state(self) -> Floats:
        """A solver may pass a bound by its tolerance."""
        return frozen(self._values[self._outgoing].clip(0))

    def _fits(self, conditions: Conditions) -> bool:
        if self.plan is None:
            return False
        assumed = self._planned()[np.append(self._incoming, self._model.named("ev_demand", "other_demand"))]
        true = np.append(self._state(), [conditions.ev_demand, conditions.other_demand])
        return bool(np.allclose(assumed, true, rtol=_TOLERANCE, atol=_TOLERANCE))

    def _planned(self) -> Floats:
        """A planner that switches freely has further variables, so they are matched by name."""
        assert self.plan is not None
        values = np.zeros_like(self._values)
        for variable, columns in self._model.columns.items():
            values[columns] = self.plan.solved[variable]
        return values

    def _followed(self, conditions: Conditions, command: TrafficCommand) -> Floats:
        if not self._scenario.traffic.routes:
            return self._values
        return _following_levers(self._model, self._state(), conditions, command)

    def _station(self, station: int, by_step_kw: tuple[float, ...]) -> StationReading:
        """Whole EVs stand for the plugs that the model holds in each period to come."""
        plugged = self["next_plugged"][self._model.sessions.cells[station]]
        periods = (plugged - np.arange(round(plugged[0]))[:, None]).clip(0, 1).sum(axis=1)
        minutes_left = tuple((periods * self._scenario.time.period_minutes).tolist())
        return StationReading(round(self["next_queue"][station]), minutes_left, by_step_kw)


def _following_levers(model: StageModel, state: Floats, conditions: Conditions, command: TrafficCommand) -> Floats:
    """Return a stage's values in which trips take the advised routes and invited EVs stop while plugs are free.

    Nobody waits longer than that needs. The values of the grid mean nothing.
    """
    model = model.at(conditions.period)
    scenario, network, columns = model.scenario, model.network, model.columns
    start = Configuration.initial(scenario)
    stage = model.configured(model.stage(conditions.period, command.price_per_kwh), start, start)
    stage = stage.fixed(model.named("ev_demand", "other_demand"), [conditions.ev_demand, conditions.other_demand])
    stage = stage.fixed(model.traffic_states[0], state).fixed(columns["ev_plain"], 0.0)
    inputs = {"ev_demand": conditions.ev_demand, "other_demand": conditions.other_demand}
    advice = {"ev_departing": command.ev_route_shares, "other_departing": command.route_shares}
    own = network.own_routes.shares(conditions.period)
    for pair, (_, *places) in model.roads.places.items():
        # The quickest route takes the rest.
        routes = list(scenario.traffic.pairs[pair].routes)
        for (variable, advised), demand in zip(advice.items(), network.demand(pair), strict=True):
            following = network.drivers.compliance * advised[routes].any()
            shares = following * advised[routes[1:]] + (1 - following) * own[routes[1:]]
            trips = sum(weight * inputs[name] for (name, _), weight in demand.items())
            stage.low[columns[variable][places]] = stage.high[columns[variable][places]] = trips * shares
    stage.high[columns["stopping"]] = np.minimum(stage.high[columns["stopping"]], command.v2g_invitations)
    cost = model.vehicle_hours / scenario.time.period_hours
    at_roads = [number for number, queue in enumerate(network.queues) if queue.for_evs and queue.road is not None]
    # An EV that is held at a road turns into an ordinary vehicle at no cost, and is lost to the stations beyond.
    cost[columns["held"][at_roads]] += 2
    # A session is worth more than any time that it can cost.
    cost[columns["starting"]] -= 10 * (1 + model.sessions.periods)
    return Program(replace(stage, cost=cost), f"the traffic of period {conditions.period}").solve().values
