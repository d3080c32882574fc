"""What a planner takes the day's events to be, as its observations tell of them."""

from dataclasses import replace
from types import MappingProxyType

from controller.model.detours import within_reach
from scenarios.events import known_in
from scenarios.scenario import Scenario
from simulators.signals import Observation, announced_changes, observed_outages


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
