"""Stations: their infeed to the grid, and the queues and V2G sessions behind it. Equations (32)-(38)."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations, bounded, parameters, variables
from controller.model.devices.device import DeviceModel
from controller.model.parts import NEGLIGIBLE, Part, Solved, State, StateKind
from controller.model.traffic.queues import QueueNetwork, Source, consecutive
from controller.model.traffic.roads import delay_line, inbound, total
from controller.multistage.stage import Stage
from scenarios.arrays import Floats
from scenarios.devices.stations import STATIONS, Station
from scenarios.scenario import Scenario
from simulators.signals import Observation

_STANDBY_HOURS = 1.0
"""The longest detour for which an EV is sent to stand by."""


def offered_kw(solved: Solved) -> Floats:
    """Return what each station could give under a plan, before any throttling."""
    return np.minimum(solved["even_kw"], solved["timely_kw"])


class Stations(DeviceModel[Station]):
    """The stations as the grid sees them. In a model without `Sessions` they give nothing."""

    kind = STATIONS
    powers = ("v2g_kw",)

    def declare(self, m: Model) -> None:
        m.price_per_kwh, m.v2g_kw = parameters(len(self.devices), 0.0), variables(len(self.devices), 0, 0)

    def constraints(self, m: Model) -> Relations:
        """No inverter feeds a dark bus."""
        for s, station in enumerate(self.devices):
            yield m.v2g_kw[s] <= station.capacity_kw * m.energised[self.buses[s]]

    def most_kva(self) -> Iterable[float]:
        return [station.capacity_kw / station.power_factor for station in self.devices]

    def cost_per_hour(self, m: Model) -> Expression:
        """The score adds what drivers are paid, by its weight. The paper's (1) subtracts it."""
        settings = self.scenario.settings
        weight = settings.costs.compensation_weight if settings.planning.objective == "score" else -1
        return weight * sum(m.price_per_kwh[s] * m.v2g_kw[s] for s in m.v2g_kw)

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        """A station that the plan does not throttle has no limit but what the grid can take."""
        throttled = offered_kw(solved) - solved["v2g_kw"] > NEGLIGIBLE
        return {
            "v2g_invitations": solved["invitations"],
            "price_per_kwh": solved["price_per_kwh"],
            "station_limit_kw": np.minimum(np.where(throttled, solved["v2g_kw"].clip(0), np.inf), solved["secure_kw"]),
        }

    def plan(self, solved: Solved) -> Mapping[str, float]:
        return {"v2g_kw": solved["v2g_kw"].sum()}


class Sessions(Part):
    """The EVs at the stations, in a model that has roads.

    Invitations are paced, so sessions start evenly through a period unless the EVs come too late for that.
    """

    def __init__(self, network: QueueNetwork) -> None:
        self._network = network
        self._drivers = network.drivers
        self._period_minutes = network.scenario.time.period_minutes
        self.stations = network.scenario.settings.stations
        numbers = range(len(self.stations))
        self.periods = network.drivers.session_minutes / self._period_minutes
        """By station: a session's length."""
        self.cells = consecutive(math.ceil(length) + 1 for length in self.periods)
        """By station: its entries of `plugged` and `staying`. A spare one takes sessions that outlast the mean."""
        self.entrances = [[q for q, queue in enumerate(network.queues) if queue.station == s] for s in numbers]
        """By station: the point queues through which EVs reach it."""
        self._in_time = [self._plug_time_on_arrival(s) for s in numbers]
        self.in_time_cells = consecutive(max([1, *lags]) for lags in self._in_time)
        """By station: its entries of `in_time`."""

    def plugged(self, station: int, lag: int) -> float:
        """Return the mean share of a period's sessions that is plugged in during the period `lag` after it."""
        ends = np.array([lag + 1.0, lag])
        since_start, since_end = _mean_time_since(ends), _mean_time_since(ends - self.periods[station])
        return round(float(np.subtract(*(since_start - since_end))), 9)

    def staying(self, station: int, lag: int) -> float:
        """Return the share that is still plugged in at the end of that period."""
        return round(min(max(float(self.periods[station]) - lag, 0.0), 1.0), 9)

    def declare(self, m: Model) -> None:
        count = len(self.stations)
        m.v2g_kw.setub(None)
        m.acceptance = parameters(count, 1.0)
        m.stopping, m.starting, m.queue, m.next_queue, m.even_kw, m.timely_kw = (variables(count) for _ in range(6))
        m.standing_by = variables(count, 0, None if self._drivers.stochastic else 0)
        m.in_time, m.next_in_time = (variables(sum(map(len, self.in_time_cells))) for _ in range(2))
        plugs = [(0, each.plugs) for each, cells in zip(self.stations, self.cells, strict=True) for _ in cells]
        m.plugged, m.next_plugged, m.staying, m.next_staying = (bounded(plugs) for _ in range(4))

    def constraints(self, m: Model) -> Relations:
        for rule in (
            self._willing_drivers,
            self._spare_evs,
            self._station_queue,
            self._plug_limit,
            self._running_sessions,
            self._discharge,
            self._timely_arrivals,
        ):
            for s in range(len(self.stations)):
                yield from rule(m, s)

    def vehicle_hours(self, m: Model) -> Expression:
        """Return the time spent at the stations."""
        periods = sum(float(length) * m.stopping[s] + m.next_queue[s] for s, length in enumerate(self.periods))
        return self._network.scenario.time.period_hours * periods

    def states(self) -> list[State]:
        """Plugs that are held during and at the end of each period to come, plug time under way, and the queues."""
        flow, sizes = partial(State, kind=StateKind.FLOW), [len(cells) for cells in self.cells]

        def names(label: str, by_station: list[range]) -> list[str]:
            pairs = zip(self.stations, by_station, strict=True)
            return [f"{label} {station.name} +{lag}" for station, cells in pairs for lag in range(len(cells))]

        plugged = flow(
            incoming="plugged",
            outgoing="next_plugged",
            names=names("plugged", self.cells),
            measure=lambda seen: [plugs for left in self._periods_left(seen) for plugs in left.clip(0, 1).sum(axis=0)],
            lipschitz=lambda slack, _: (self._blocking(slack, self.plugged), self._plug_worth(slack).repeat(sizes)),
        )
        staying = flow(
            incoming="staying",
            outgoing="next_staying",
            names=names("staying", self.cells),
            measure=lambda seen: [plugs for left in self._periods_left(seen) for plugs in (left > 1).sum(axis=0)],
            lipschitz=lambda slack, _: (self._blocking(slack, self.staying), 0),
        )
        in_time = flow(
            incoming="in_time",
            outgoing="next_in_time",
            names=names("in time", self.in_time_cells),
            measure=self._plug_time_under_way,
            lipschitz=lambda slack, _: (0, self._plug_worth(slack).repeat(list(map(len, self.in_time_cells)))),
        )
        queue = flow(
            incoming="queue",
            outgoing="next_queue",
            names=[f"queue {station.name}" for station in self.stations],
            # The EVs that are seen waiting are counted in `plugged` and `staying`.
            measure=lambda _: np.zeros(len(self.stations)),
            # One more in the queue costs nothing, since it may give up.
            lipschitz=lambda slack, periods_left: (0, self._queued_worth(slack, periods_left)),
        )
        return [plugged, staying, in_time, queue]

    def ev_worth(self, slack: float, periods_left: int) -> float:
        """Return the most that an EV less on the roads can cost. It also counts as in time at every station."""
        return float(self._queued_worth(slack, periods_left).max(initial=0) + self._plug_worth(slack).sum())

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        """No EV stops or waits at a station that is out of service."""
        out = Stations.out(scenario, period)
        return stage.fixed(np.concatenate([columns[name][out] for name in ("stopping", "starting", "next_queue")]), 0.0)

    def tidied(self, stage: Stage, columns: ColumnsByName, tie_break: float) -> Stage:
        """Prefer to plug in no more EVs than are used. With margins, pay a little travel to have spare EVs pass."""
        cost = stage.cost.copy()
        cost[columns["standing_by"]] -= _STANDBY_HOURS * self._network.scenario.settings.costs.travel_per_vehicle_hour
        cost[columns["even_kw"]] += tie_break
        cost[columns["v2g_kw"]] -= tie_break
        return replace(stage, cost=cost)

    def _willing_drivers(self, m: Model, s: int) -> Relations:
        """(36), (37): only EVs that have not served reach a station, and no more stop than accept its price."""
        yield m.stopping[s] == sum(m.held[q] for q in self.entrances[s])
        if self._drivers.stochastic:
            for q in self.entrances[s]:
                yield m.held[q] <= m.acceptance[s] * (m.passed[q] + m.held[q])

    def _spare_evs(self, m: Model, s: int) -> Relations:
        """A margin: willing EVs that pass unneeded stand by for those that fail, up to one for each session."""
        if self._drivers.stochastic:
            arriving = sum(m.passed[q] + m.held[q] for q in self.entrances[s])
            yield m.standing_by[s] <= m.acceptance[s] * arriving - m.stopping[s]
            yield m.standing_by[s] <= m.starting[s]

    def _station_queue(self, m: Model, s: int) -> Relations:
        """(33): an EV that has stopped starts its session, waits or gives up."""
        waiting = m.queue[s] + m.stopping[s] - m.starting[s]
        yield waiting >= 0
        yield m.next_queue[s] <= self._drivers.patience * waiting

    def _plug_limit(self, m: Model, s: int) -> Relations:
        """(35): sessions need plugs, on average over the period and at its end."""
        yield m.even_kw[s] <= self.stations[s].capacity_kw
        yield m.staying[self.cells[s][0]] + self.staying(s, 0) * m.starting[s] <= self.stations[s].plugs

    def _running_sessions(self, m: Model, s: int) -> Relations:
        """(32), (34): running sessions are part of the state, by the plugs that they hold in each period to come."""
        plugged = delay_line(m.plugged, m.next_plugged, self.cells[s], lambda lag: self.plugged(s, lag) * m.starting[s])
        staying = delay_line(m.staying, m.next_staying, self.cells[s], lambda lag: self.staying(s, lag) * m.starting[s])
        for pair in zip(plugged, staying, strict=True):
            yield from pair

    def _discharge(self, m: Model, s: int) -> Relations:
        """(38): a station gives up to the power of its plugged EVs."""
        plugged = m.plugged[self.cells[s][0]] + self.plugged(s, 0) * m.starting[s]
        yield m.even_kw[s] == self.stations[s].plug_kw * plugged
        yield m.v2g_kw[s] <= m.even_kw[s]

    def _timely_arrivals(self, m: Model, s: int) -> Relations:
        """Nor can it give more than if each willing EV plugged in on arrival, which is less if they come late."""
        cells, by_lag = self.in_time_cells[s], self._in_time[s]
        arriving = m.acceptance[s] * (m.in_time[cells[0]] + total(m, by_lag.get(0, {})))
        present = m.plugged[self.cells[s][0]] + self.staying(s, 0) * m.queue[s]
        yield m.timely_kw[s] == self.stations[s].plug_kw * (present + arriving)
        yield m.v2g_kw[s] <= m.timely_kw[s]
        yield from delay_line(m.in_time, m.next_in_time, cells, lambda lag: total(m, by_lag.get(lag, {})))

    def _plug_time_on_arrival(self, station: int) -> dict[int, dict[Source, float]]:
        """Return, by lag, the plug time that a unit of each source could fill in the period of its arrival.

        A flow that is delayed by a fraction of a period comes in the end of one period and the beginning of the next.
        """
        lags: dict[int, dict[Source, float]] = defaultdict(lambda: defaultdict(float))
        for leg in self._network.legs:
            if leg.queue in self.entrances[station]:
                whole, fraction = int(leg.periods // 1), leg.periods % 1
                left = np.array([1 - fraction, 1])
                late, both = _mean_time_since(left) - _mean_time_since(left - self.periods[station])
                for lag, plug_time in ((whole, late), (whole + 1, both - late)):
                    if plug_time > 1e-9:
                        lags[lag][leg.source] += float(leg.weight * plug_time)
        return lags

    def _plug_time_under_way(self, observation: Observation) -> Floats:
        """Return the same for the EVs that are seen coming, by station and period of their arrival."""
        under_way, in_time = inbound(self._network, observation.positions), np.zeros(sum(map(len, self.in_time_cells)))
        for entrances, cells, length in zip(self.entrances, self.in_time_cells, self.periods, strict=True):
            coming = under_way.towards(entrances)
            plug_time = coming.vehicles * np.minimum(1 - coming.periods % 1, length)
            np.add.at(in_time, np.minimum(cells[0] + coming.periods.astype(np.intp), cells[-1]), plug_time)
        return in_time

    def _periods_left(self, observation: Observation) -> Iterable[Floats]:
        """Yield, for each station, how long each plug stays taken from the start of each period to come.

        Those who queue take each plug as it frees.
        """
        for station, cells, length in zip(self.stations, self.cells, self.periods, strict=True):
            reading = observation.stations[station.name]
            free_at = [minutes / self._period_minutes for minutes in reading.minutes_left]
            free_at = sorted(free_at + [0.0] * (station.plugs - len(free_at)))
            for _ in range(reading.queued):
                heapq.heapreplace(free_at, free_at[0] + length)
            yield np.array(free_at)[:, None] - np.arange(len(cells))

    def _plug_worth(self, slack: float) -> Floats:
        """Return, by station, the most that a plug's standing empty for a period can cost.

        The power that is lacking is drawn from the slacks, and forgoes a compensation that is less than they cost.
        """
        return np.array([slack * each.plug_kw * (2 + each.kvar_per_kw) for each in self.stations])

    def _queued_worth(self, slack: float, periods_left: int) -> Floats:
        """Return the same for an EV less in the queue: its session, and each period in which it counts as present."""
        plug = self._plug_worth(slack)
        return plug * self.periods + plug * periods_left

    def _blocking(self, slack: float, share: Callable[[int, int], float]) -> Floats:
        """Return, by cell, the most that the sessions cost which one more taken plug keeps from starting."""
        sizes = [len(cells) for cells in self.cells]
        least = [min(filter(None, (share(s, lag) for lag in range(size))), default=1) for s, size in enumerate(sizes)]
        return np.repeat(self._plug_worth(slack) * self.periods / least, sizes)


def _mean_time_since(times: Floats) -> Floats:
    """Return the mean of max(0, time - start), for a start that is uniform between 0 and 1."""
    return np.where(times > 1, times - 0.5, np.maximum(times, 0) ** 2 / 2)
