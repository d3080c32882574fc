"""A station: plugs as a SimPy resource, with a queue that drivers may refuse to join or may leave.

The clock counts seconds.
"""

import math
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass

import simpy
from simpy.resources.resource import Request

from scenarios.devices.stations import Station
from scenarios.settings.general import Drivers
from simulators.signals import StationReading
from simulators.traffic.evs import Ev


@dataclass(slots=True)
class _Session:
    ev: Ev
    metered_until: float
    ends: float


class StationQueue:
    """The state of one station. `leave` is called with each EV that goes back to its trip."""

    def __init__(self, env: simpy.Environment, station: Station, drivers: Drivers, leave: Callable[[Ev], None]) -> None:
        self.counts: Counter[str] = Counter()
        """Sessions, declined, balked and gave_up, until their reader clears them."""
        self._env = env
        self._station = station
        self._drivers = drivers
        self._leave = leave
        self._plugs = simpy.Resource(env, station.plugs)
        self._visits: dict[Ev, simpy.Process] = {}
        self._sessions: list[_Session] = []
        self._unsettled_kwh: list[tuple[Ev, float]] = []
        self._price_per_kwh = 0.0
        self._invitations_per_second = 0.0
        self._invitations = 0.0
        self._counted_at = 0.0

    @property
    def visitors(self) -> int:
        return len(self._visits)

    def shut(self) -> None:
        """Send everyone on their way, and invite nobody until `invite` is called. Call it right after `meter`."""
        self.invite(0.0, 0.0)
        self._sessions = []
        for visit in self._visits.values():
            visit.interrupt()

    def invite(self, per_second: float, price_per_kwh: float) -> None:
        """Start a period. Invitations accrue evenly; those left unused lapse, apart from a fraction of one."""
        self._invitations = min(self._accrued(), 0.5)
        self._counted_at = self._env.now
        self._invitations_per_second, self._price_per_kwh = per_second, price_per_kwh

    def offer(self, ev: Ev) -> bool:
        """Invite a passing EV if one is due. Return whether it stops."""
        if not (ev.can_serve and self._invitations_per_second and self._accrued() > 0):
            return False
        minutes = ev.session_minutes(self._station.plug_kw)
        if refusal := self._refusal(ev, minutes):
            self.counts[refusal] += 1
            return False
        if self._invitations_per_second < math.inf:
            self._invitations -= 1
        self._visits[ev] = self._env.process(self._visit(ev, self._plugs.request(), minutes))
        return True

    def meter(self) -> float:
        """Return the kWh that the plugged EVs have had on offer since the last call. `settle` must follow."""
        now, plug_kw = self._env.now, self._station.plug_kw
        self._unsettled_kwh = [
            (session.ev, plug_kw * (min(now, session.ends) - session.metered_until) / 3600)
            for session in self._sessions
        ]
        self._sessions = [session for session in self._sessions if session.ends > now]
        for session in self._sessions:
            session.metered_until = now
        return sum(kwh for _, kwh in self._unsettled_kwh)

    def settle(self, taken_kwh: float) -> None:
        """Take what the grid took of the metered energy from the batteries, pro rata."""
        offered_kwh = sum(kwh for _, kwh in self._unsettled_kwh)
        for ev, kwh in self._unsettled_kwh:
            ev.charge_kwh -= taken_kwh * kwh / offered_kwh if kwh else 0
        self._unsettled_kwh = []

    def reading(self, offered_kw: tuple[float, ...] = ()) -> StationReading:
        now = self._env.now
        minutes_left = [(session.ends - now) / 60 for session in self._sessions if session.ends > now]
        return StationReading(len(self._plugs.queue), tuple(minutes_left), offered_kw)

    def _accrued(self) -> float:
        if self._invitations_per_second == math.inf:
            return math.inf
        return self._invitations + self._invitations_per_second * (self._env.now - self._counted_at)

    def _refusal(self, ev: Ev, minutes: float) -> str | None:
        driver, energy_kwh = ev.driver, self._station.plug_kw * minutes / 60
        if not minutes or not driver.accepts(self._price_per_kwh, energy_kwh, minutes):
            return "declined"
        if self._plugs.count < self._station.plugs:
            return None
        wait = (len(self._plugs.queue) + 1) * self._drivers.dwell_minutes / self._station.plugs
        worth_it = wait <= driver.patience_minutes and driver.accepts(self._price_per_kwh, energy_kwh, minutes + wait)
        return None if worth_it else "balked"

    def _visit(self, ev: Ev, plug: Request, minutes: float) -> Generator[simpy.Event, object, None]:
        plugged = False
        with plug, suppress(simpy.Interrupt):
            patience = ev.driver.patience_minutes * 60
            yield plug if plug.triggered or patience == math.inf else plug | self._env.timeout(patience)
            if plugged := plug.triggered:
                ev.plug_in(self._station.plug_kw * minutes / 60)
                self.counts["sessions"] += 1
                self._sessions.append(_Session(ev, self._env.now, self._env.now + minutes * 60))
                yield self._env.timeout(minutes * 60)
        if not plugged:
            self.counts["gave_up"] += 1
        del self._visits[ev]
        self._leave(ev)
