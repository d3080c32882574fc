"""What the planner's model of traffic does under the levers of a controller that has no plan in that model."""

from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.stage_model import StageModel
from controller.multistage.program import Program
from scenarios.arrays import Floats
from simulators.signals import Conditions, TrafficCommand


def followed(model: StageModel, state: Floats, conditions: Conditions, command: TrafficCommand) -> Floats:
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
    for pair in network.pairs:
        # The quickest route takes the rest, those who ignore advice included.
        detours = list(scenario.traffic.pairs[pair].routes[1:])
        places = [network.routes.index(route) for route in detours]
        for (variable, shares), demand in zip(advice.items(), network.demand(pair), strict=True):
            trips = network.behaviour.compliance * sum(weight * inputs[name] for (name, _), weight in demand.items())
            stage.low[columns[variable][places]] = stage.high[columns[variable][places]] = trips * shares[detours]
    stage.high[columns["stopping"]] = np.minimum(stage.high[columns["stopping"]], command.v2g_invitations)
    cost = model.vehicle_hours / scenario.time.period_hours
    at_roads = [number for number, gate in enumerate(network.gates) if gate.for_evs and gate.road is not None]
    # An EV that is held at a road turns into an ordinary vehicle at no cost, and is lost to the stations beyond.
    cost[columns["held"][at_roads]] += 2
    # A session is worth more than any time that it can cost.
    cost[columns["starting"]] -= 10 * (1 + model.sessions.periods)
    return Program(replace(stage, cost=cost), f"the traffic of period {conditions.period}").solve().values
