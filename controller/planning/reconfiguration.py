"""Leave the schedule, and come back to it, when damage, repair or the measured state makes that pay.

The *switching plan* is the configuration meant for each period. It starts as the schedule. A *review* prices other
plans, with or without a search for new configurations, and takes the cheapest.
"""

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.devices.stations import offered_kw
from controller.model.parts import Solved
from controller.model.stage import StageModel
from controller.model.uncertainty import forecast_points
from controller.planning.commitment import Tanks, always_burning
from controller.planning.day_ahead import DayAhead
from controller.planning.lookahead import Lookahead
from controller.planning.topology.candidates import Searcher, carried_over, post_event_candidates
from controller.planning.topology.costs import Outlook, TopologyCost, TopologyCosts, operation_price
from controller.planning.topology.schedule import Schedule, cheapest_path
from controller.planning.topology.switchgear import Switchgear, after_events
from scenarios.arrays import Floats
from simulators.signals import Observation

_REMEMBERED_PERIODS = 4
_FAILING_SHARE = 0.5
_Path = tuple[Configuration, ...]
_DWELL_PERIODS = 4
_SPANS_SEARCHED = 5
"""Each takes a MILP, so events further ahead wait for a later review."""
_LOG = logging.getLogger(__name__)


class Reconfigurer:
    """Keeps the switching plan of one run."""

    def __init__(self, model: StageModel, day_ahead: DayAhead, lookahead: Lookahead) -> None:
        self._model = model
        self._scenario = scenario = model.scenario
        self._day_ahead = day_ahead
        self._lookahead = lookahead
        self._costs = self._trained_costs = TopologyCosts(
            model, day_ahead.price_per_kwh, day_ahead.schedule.stock_prices
        )
        self._shortfalls = _Shortfalls(model)
        self._search = Searcher(model).search
        self._price = operation_price(scenario)
        self._plan = day_ahead.schedule
        self._as_trained = Switchgear.initial(scenario)
        self._searched_until = scenario.time.periods
        """The switching plan has been searched for the events before this period."""
        centres = np.array([model.uncertainty(period).centre for period in range(scenario.time.periods)])
        self._foreseen = Outlook(0, centres, self._shortfalls.most_kw())
        self._settled_from = 0
        """No review is made by choice before this period."""
        self._searches = _Backoff()

    def update(self, model: StageModel, day_ahead: DayAhead) -> None:
        """Take in news of events, and review the switching plan for them."""
        self._model, self._scenario, self._day_ahead, self._searched_until = model, model.scenario, day_ahead, 0
        self._costs = TopologyCosts(model, day_ahead.price_per_kwh, self._costs.stock_prices)

    def switching_plan(self, observation: Observation) -> Schedule:
        """Return the switching plan from now on."""
        self._shortfalls.measure(observation)
        now, configurations = observation.period, self._plan.configurations
        before = configurations[now - 1] if now else self._as_trained.present
        gear = Switchgear.observed(self._scenario, observation, before.committed)
        outlook, ahead = (
            Outlook(now, forecast_points(self._scenario, observation.forecast), self._shortfalls.most_kw()),
            configurations[now:],
        )
        disturbed = now >= self._searched_until or gear.present != after_events(self._scenario, before, now)
        before_review = self._plan
        if disturbed or gear.operations(ahead) > gear.operations_left:
            if self._costs.stock_prices.size:
                kept = self._spliced(now, self._fuelled(observation, gear.feasible(ahead)), self._plan.losses[now:])
                self._costs.stock_prices = self._lookahead.stock_plan(observation, kept).prices
            spans = gear.spans[: 1 if self._scenario.worksites else _SPANS_SEARCHED]
            self._searched_until, self._searches = spans[-1].stop, _Backoff()
            if (searched := self._to_search(gear, outlook, spans)) or self._in_doubt(gear, outlook):
                self._review(observation, gear, outlook, searched, disturbed=True)
            else:
                self._plan = self._spliced(now, gear.feasible(ahead), self._plan.losses[now:])
        elif now >= self._settled_from and self._searches.allows(now, surprise := self._surprise(gear, outlook)):
            self._searches.note(now, surprise, paid=self._review(observation, gear, outlook, [now]))
        elif self._in_doubt(gear, outlook):
            self._review(observation, gear, outlook, [])
        self._recommit(observation, outlook, anew=disturbed or self._plan is not before_review)
        return self._plan

    def expect(self, observation: Observation, planned: Solved) -> None:
        """Note the period's plan, so that the next observation can show a station to be failing."""
        if self._scenario.settings.stations:
            now = observation.period
            hoped = Outlook(now, forecast_points(self._scenario, observation.forecast), self._foreseen.station_kw)
            self._shortfalls.expect(now, planned, self._costs.station_kw(self._plan.configurations[now], hoped))

    def _fuelled(self, observation: Observation, path: _Path) -> _Path:
        """Return `path` without the generators whose tanks cannot keep them running."""
        if not always_burning(self._scenario).any():
            return path
        return Tanks(self._scenario, observation).within_fuel(path)

    def _recommit(self, observation: Observation, outlook: Outlook, *, anew: bool) -> None:
        """Choose again when to give up each tank: `anew`, or if one no longer lasts for as long as was meant."""
        ahead = self._plan.configurations[observation.period :]
        if always_burning(self._scenario).any() and (anew or self._fuelled(observation, ahead) != ahead):
            self._plan = Tanks(self._scenario, observation).best_commitment(self._model, self._plan, outlook.points)

    def _surprise(self, gear: Switchgear, outlook: Outlook) -> float:
        """Return how much more the topology costs now than the schedule foresaw, or 0 if no switching could pay."""
        now, ahead = outlook.first, self._plan.configurations[outlook.first :]
        if all(ahead[0].committed) and not (gear.operations_left and gear.switchable.any()):
            return 0.0
        fading = 1 - self._scenario.settings.uncertainty.persistence
        failing = (outlook.station_kw < self._foreseen.station_kw).any()
        lasting = len(ahead) if failing else min(len(ahead), 1 / max(fading, 1e-9))
        spare = max(gear.operations_left - gear.operations(ahead), 1)
        least = self._price * (1 + premium(1, spare, len(ahead))) / lasting
        surprise = self._costs.regret(ahead[0], gear, outlook, now)
        if surprise > least:
            scheduled = self._day_ahead.schedule.configurations[now]
            surprise -= self._trained_costs.regret(scheduled, self._as_trained, self._foreseen, now)
        return surprise if surprise > least else 0.0

    def _to_search(self, gear: Switchgear, outlook: Outlook, spans: list[range]) -> list[int]:
        """Return the present period, and the worst of each span.

        When a crew will finish is news again and again. So with crews a search waits for an event, and is for the
        present alone.
        """
        now = outlook.first
        if self._scenario.worksites:
            return [now] if not now or any(each.period == now for each in self._scenario.events) else []
        return list(dict.fromkeys([now, *(self._worst_period(gear, outlook, span) for span in spans)]))

    def _worst_period(self, gear: Switchgear, outlook: Outlook, span: range) -> int:
        """Return the period in which switching could save most. Damage at night may matter only at the peak."""
        path = gear.feasible(self._plan.configurations[outlook.first :])
        return max(
            (period for period in self._costs.sampled(outlook) if period in span),
            key=lambda period: round(
                self._costs.regret(path[period - outlook.first], gear, outlook, period) / self._price
            ),
        )

    def _in_doubt(self, gear: Switchgear, outlook: Outlook) -> bool:
        """Say whether an unscheduled change is due, or the schedule's configuration has become the cheaper one."""
        now, schedule = outlook.first, self._day_ahead.schedule.configurations
        meant, scheduled = self._plan.configurations[now], gear.mended(schedule[now])
        was_scheduled = gear.mended(schedule[now - 1]) if now else gear.present
        if meant != gear.present and (gear.present, meant) != (was_scheduled, scheduled):
            return True
        if meant == scheduled or now < self._settled_from or gear.feasible([scheduled]) != (scheduled,):
            return False
        saving = self._costs.cost(meant, outlook, now) - self._costs.cost(scheduled, outlook, now)
        return saving * len(outlook.points) > self._price * max(scheduled.operations_from(meant), 1)

    def _review(
        self,
        observation: Observation,
        gear: Switchgear,
        outlook: Outlook,
        searched: list[int],
        *,
        disturbed: bool = False,
    ) -> bool:
        """Take the cheapest plan found, with MILPs for the `searched` periods. Say whether it beat the old one."""
        now, schedule = outlook.first, self._day_ahead.schedule
        kept = gear.feasible(self._plan.configurations[now:])
        needed = gear.operations(kept)
        spare = gear.operations_left - needed
        pool = {
            each: self._costs.by_period(each, outlook, gear.allowed(each))
            for each in self._pool(gear, outlook, kept, searched)
        }

        def total(path: _Path) -> float:
            losses = np.array([pool[each].losses[ahead] for ahead, each in enumerate(path)])
            plan = self._spliced(now, self._fuelled(observation, path), losses)
            plan = replace(plan, stock_prices=self._costs.stock_prices)
            soon, periods = self._lookahead.trial(observation, plan, outlook.station_kw)
            later = sum(pool[each].costs[ahead] for ahead, each in enumerate(path) if ahead >= periods)
            # At its price a scarce stock is worth as much kept as used. So a plan that strands it must not win by the
            # operations that it saves.
            operations = max(gear.operations(path), needed if len(self._model.stocks) else 0)
            return float(soon + later + self._price * (operations + premium(operations - needed, spare, len(path))))

        best, saving = kept, 0.0
        if others := [path for path in self._paths(gear, pool, kept, may_stop=disturbed) if path != kept]:
            totals = [total(path) for path in others]
            # Half a price keeps a tie, or the error of interpolation, from changing the switching plan.
            if (gain := total(kept) - min(totals)) > self._price / 2:
                best, saving = others[int(np.argmin(totals))], gain
        if best != self._plan.configurations[now:]:
            losses = [
                schedule.losses[period] if each == schedule.configurations[period] else pool[each].losses[period - now]
                for period, each in enumerate(best, start=now)
            ]
            self._plan = self._spliced(now, best, np.array(losses))
            away = sum(each != planned for each, planned in zip(best, schedule.configurations[now:], strict=True))
            message = "period %d: new switching saves about %.0f $; the cuts and bounds do not hold for %d periods"
            _LOG.info(message, now, saving, away)
        self._settled_from = now + (_DWELL_PERIODS if best[0] != gear.present or not searched else 1)
        return best != kept

    def _pool(self, gear: Switchgear, outlook: Outlook, kept: _Path, searched: list[int]) -> list[Configuration]:
        """Return the candidates, the present configuration first."""
        scheduled = self._day_ahead.schedule.configurations[outlook.first :]
        pool = [gear.present, *kept, *map(gear.mended, scheduled)]
        prices, spare = self._day_ahead.price_per_kwh, gear.operations_left - gear.operations(kept)
        soon, later = ([period for period in searched if (period in gear.spans[0]) == first] for first in (True, False))
        best: dict[object, Configuration] = {}

        def search(then: Switchgear, period: int, spare: int) -> Iterator[Configuration]:
            return self._search(then, outlook, period, prices[period], self._costs.stock_prices[period], spare)

        for period in soon:
            for found in search(gear, period, spare):
                best.setdefault((period, gear.present, gear.operations_left), found)
                pool += [
                    found,
                    *(carried_over(found, gear.present, each) for each in dict.fromkeys((gear.present, *kept))),
                ]

        def best_for(then: Switchgear) -> Configuration:
            known = best.get((then.period, then.present, then.operations_left))
            return known or next(search(then, then.period, 0), then.present)

        pool += post_event_candidates(gear, [soon[-1], *later], best_for) if later else []
        return gear.variants(list(dict.fromkeys(pool)))

    def _paths(
        self, gear: Switchgear, pool: Mapping[Configuration, TopologyCost], kept: _Path, *, may_stop: bool
    ) -> Iterator[_Path]:
        """Yield the cheapest path for each number of operations, down to those that `kept` takes."""
        candidates = list(pool)
        costs = np.array([each.costs for each in pool.values()]).T
        if not may_stop:
            # A steady state has no ramps, so it would stop generators that the schedule keeps on for later.
            scheduled = self._day_ahead.schedule.configurations[-len(kept) :]
            on = [np.array([each.committed for each in path], bool) for path in (kept, scheduled, candidates)]
            costs[((on[0] & on[1])[:, None] & ~on[2]).any(axis=2)] = np.inf
        operations = np.array([[after.operations_from(before) for after in candidates] for before in candidates])
        most, needed, tripped = gear.operations_left, gear.operations(kept), gear.tripped_operations(candidates)
        while most >= needed:
            path = gear.feasible(
                candidates[each] for each in cheapest_path(costs, operations, most, self._price, tripped)
            )
            if all(each in pool for each in path):
                yield path
            most = gear.operations(path) - 1

    def _spliced(self, now: int, path: _Path, losses: Floats) -> Schedule:
        past = self._plan
        return replace(
            past, configurations=past.configurations[:now] + path, losses=np.vstack([past.losses[:now], losses])
        )


def premium(extra: int, spare: int, periods_left: int) -> float:
    """Return the price of using up `extra` of `spare` operations, in multiples of an operation's own price.

    Each costs the number of periods for which it would have had to last, so the last is the dearest.
    """
    return sum(periods_left / (spare - used) for used in range(extra))


class _Shortfalls:
    """Finds the stations that keep giving far less than was planned.

    Only periods that counted on a station say anything about it, so one that is left alone keeps its record.
    """

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._stations = model.scenario.settings.stations
        self._capacity_kw: Floats = np.array([station.capacity_kw for station in self._stations], float)
        self._planned_kw: Floats = np.zeros(len(self._stations))
        self._records: list[deque[tuple[float, float]]] = [deque(maxlen=_REMEMBERED_PERIODS) for _ in self._stations]

    def expect(self, period: int, planned: Solved, steady_kw: Floats) -> None:
        """Note the period's plan, and what each station would give in a steady state.

        A plan expects nothing of EVs that it does not see coming, so only the steady state misses them. That counts
        once the first trips of the day have had time to arrive.
        """
        reached = np.array([period >= len(cells) for cells in self._model.sessions.in_time_cells], bool)
        self._planned_kw = np.maximum(offered_kw(planned), reached * steady_kw)

    def measure(self, observation: Observation) -> None:
        """Compare the plan of the period before with what the stations then offered."""
        for station, planned_kw, record in zip(self._stations, self._planned_kw, self._records, strict=True):
            seen_kw = float(np.mean(observation.stations[station.name].offered_kw or 0.0))
            if max(planned_kw, seen_kw) >= station.plug_kw:
                record.append((planned_kw, seen_kw))

    def most_kw(self) -> Floats:
        """Return, by station, what it can be counted on for: its recent mean if it is failing, else all its plugs."""
        most_kw = self._capacity_kw.copy()
        for s, record in enumerate(self._records):
            if len(record) == _REMEMBERED_PERIODS:
                planned_kw, seen_kw = np.mean(record, axis=0)
                if seen_kw < _FAILING_SHARE * planned_kw:
                    most_kw[s] = seen_kw
        return most_kw


class _Backoff:
    """Spaces out the searches that find nothing better, since each takes a MILP.

    Each such search makes the pause before the next four times as long. Only an unforeseen cost of more than twice that
    which set it off ends the pause early.
    """

    def __init__(self) -> None:
        self._pause, self._until, self._surprise = 1, 0, 0.0

    def allows(self, period: int, surprise: float) -> bool:
        return surprise > (0 if period >= self._until else 2 * self._surprise)

    def note(self, period: int, surprise: float, *, paid: bool) -> None:
        self._pause = 1 if paid else 4 * self._pause
        self._until, self._surprise = period + self._pause, surprise
