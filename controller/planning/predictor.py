"""Plan across an imperfect link, as a Smith predictor does.

The readings are old, and an action will arrive later still. So the planner is shown the state that is expected at that
arrival: the last readings, carried forward under the actions that are already on their way.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from controller.model.devices.stations import offered_kw
from controller.model.stage import StageModel, StagePlan
from scenarios.arrays import Bools
from scenarios.devices import LEVERS
from scenarios.events import TANK, Change, Outages
from simulators.signals import (
    Action,
    Observation,
    StationReading,
    after_operations,
    announced_changes,
    brought_forward,
    observed_outages,
    outage_fields,
)

_TRUSTED_STD = 0.001
"""A voltmeter that errs by more would be taken for an error of the linear model, and draw the band in for nothing."""
_UNREAD: dict[str, Any] = {name: {} for name in ("voltage_pu", "phase_voltage_pu", "line_loading_percent")}


class Predictor:
    """Serves one run."""

    def __init__(self, model: StageModel) -> None:
        self._scenario, self._keys = model.scenario, model.scenario.settings.communication
        self._sessions = model.sessions
        self._sent: dict[int, Action] = {}
        """By the period in which it is to arrive."""

    def act(self, observation: Observation, decide: Callable[[Observation], Action]) -> Action:
        """`decide` is a planner's answer to an observation that is true, if that answer takes effect at once."""
        if self._keys.perfect:
            return decide(observation)
        read, due = observation.period - observation.age_periods, observation.period + self._keys.delay_periods
        if due >= self._scenario.time.periods:
            return Action()
        if due > read or self._keys.meter_std > _TRUSTED_STD or not self._carried_out(observation):
            observation = replace(observation, **_UNREAD)
        expected = self._expected(observation, read, due) if due > read else observation
        self._sent[due] = action = decide(expected)
        unconfirmed = [self._sent[period] for period in range(read, due) if period in self._sent]
        return _repeating(unconfirmed, expected, action) if self._keys.dropout else action

    def _carried_out(self, observation: Observation) -> bool:
        """Return whether the readings are those of the last plan, so that they can show its errors."""
        last = self._sent.get(observation.period - 1, Action())
        pairs = ((getattr(last, lever.name), getattr(observation.levers, lever.name)) for _, lever in LEVERS)
        return all(np.allclose([*sent.values()], [found[key] for key in sent]) for sent, found in pairs)

    def _expected(self, observation: Observation, read: int, due: int) -> Observation:
        """Return the observation of period `due`. The roads are taken to stay as they were read."""
        scenario, names = self._scenario, self._scenario.feeder.line_names
        outages, known = observed_outages(scenario, observation), announced_changes(scenario, observation)
        closed = np.array([name in observation.closed_lines for name in names], bool)
        closed = after_operations(scenario.under(outages), closed, observation.switching)
        left, expected = observation.switch_operations_left, brought_forward(scenario, observation, due)
        for period in range(read, due):
            action, changes = self._sent.get(period), [each for each in known if each.period == period + 1]
            if action:
                after = (closed | np.isin(names, action.close_lines)) & ~np.isin(names, action.open_lines)
                after &= ~outages.lines
                left, closed = left - int((after != closed).sum()), after
            expected = self._after_period(expected, action, changes)
            outages, closed = self._after_events(outages, closed, changes)
        closed_lines = frozenset(compress(names, closed))
        return replace(
            expected,
            closed_lines=closed_lines,
            stations=self._stations(observation, read, due),
            switching=(),
            switch_operations_left=max(left, 0),
            # A source that has tripped comes back by itself.
            tripped=observation.tripped.intersection(compress(names, ~outages.lines)) - closed_lines,
            reconnecting=frozenset(),
            announcements=tuple(each for each in observation.announcements if each.period > due),
            **outage_fields(scenario, outages),
        )

    def _stations(self, observation: Observation, read: int, due: int) -> dict[str, StationReading]:
        """Sessions start as planned. Left as they were read, the stations would be filled and emptied in turns.

        What they offered falls as far short of the last plan as it was seen to fall short of the plan of its time.
        """
        time, expected = self._scenario.time, {}
        plans = (self._sent[period].plan if period in self._sent else None for period in range(read - 1, due))
        then, *since = (plan.solved if isinstance(plan, StagePlan) else None for plan in plans)
        for s, station in enumerate(self._sessions.stations):
            seen = observation.stations[station.name]
            left, queued = np.array(seen.minutes_left) / time.period_minutes, seen.queued
            for solved in since:
                starting = round(solved["starting"][s]) if solved else 0
                started = self._sessions.periods[s] - (np.arange(starting) + 0.5) / max(starting, 1)
                left = np.append(left - 1, started)
                queued = round(solved["next_queue"][s]) if solved else queued
            offered = np.array(seen.offered_kw or [0.0] * time.steps_per_period)
            if since[-1]:
                offered = offered_kw(since[-1])[s] + (offered - offered_kw(then)[s] if then else 0 * offered)
            minutes_left = time.period_minutes * np.sort(left[left > 0])[-station.plugs :]
            expected[station.name] = StationReading(
                queued, tuple(minutes_left.tolist()), tuple(offered.clip(0).tolist())
            )
        return expected

    def _after_events(self, outages: Outages, closed: Bools, changes: Sequence[Change]) -> tuple[Outages, Bools]:
        after = outages.after(changes)
        repaired = outages.lines & ~after.lines
        return after, self._scenario.under(after).after_trips(closed, repaired if repaired.any() else None)

    def _after_period(self, seen: Observation, action: Action | None, changes: Sequence[Change]) -> Observation:
        """Return the devices and the crews a period later. Without an action they go on as they are."""
        settings, time = self._scenario.settings, self._scenario.time
        generator_kw = {**seen.generator_kw, **(action.generator_kw if action else {})}
        battery_kw = {**seen.battery_kw, **(action.battery_kw if action else {})}
        fuel_l, stored_kwh = dict(seen.fuel_l), dict(seen.battery_kwh)
        for each in (each for each in settings.generators if each.name in fuel_l):
            kw = generator_kw[each.name]
            burnt_l = time.period_hours * (kw * each.fuel_l_per_kwh + each.idle_l_per_hour) if kw > 0 else 0
            fuel_l[each.name] = max(fuel_l[each.name] - burnt_l, 0)
        if deliveries := tuple(each for each in changes if each.element == TANK):
            names = self._scenario.names("generator")
            held_l = np.array([fuel_l.get(name, np.nan) for name in names])
            held_l = self._scenario.with_events(deliveries).refuelled(deliveries[0].period, held_l)
            fuel_l = {name: litres for name, litres in zip(names, held_l.tolist(), strict=True) if name in fuel_l}
        for battery in settings.batteries:
            kw = battery_kw.get(battery.name, 0)
            taken_kw = kw / battery.discharge_efficiency if kw > 0 else kw * battery.charge_efficiency
            kwh = stored_kwh[battery.name] - time.period_hours * taken_kw
            stored_kwh[battery.name] = min(max(kwh, battery.min_kwh), battery.energy_kwh)
        shares, targets = (action.load_share, action.crew_targets) if action else ({}, {})
        return replace(
            seen,
            generator_kw=generator_kw,
            battery_kw=battery_kw,
            fuel_l=fuel_l,
            battery_kwh=stored_kwh,
            # What has been picked up since counts as still cold, which is the safe side.
            served_share={bus: min(share, shares.get(bus, 1)) for bus, share in seen.served_share.items()},
            crews={
                name: replace(
                    crew,
                    target=targets.get(name, crew.target),
                    worked_minutes=crew.worked_minutes + time.period_minutes * (crew.activity == "working"),
                )
                for name, crew in seen.crews.items()
            },
        )


def _repeating(unconfirmed: Sequence[Action], expected: Observation, action: Action) -> Action:
    """Order again the switching that may have been lost. A line that has moved already takes no second operation."""
    moved = {line for each in (*unconfirmed, action) for line in (*each.open_lines, *each.close_lines)}
    moved -= expected.damaged_lines
    closed = expected.closed_lines.union(action.close_lines).difference(action.open_lines)
    return replace(action, open_lines=sorted(moved - closed), close_lines=sorted(moved & closed))
