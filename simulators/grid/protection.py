"""The relays: a source trips on its voltage and comes back by itself, and a line trips on its loading and stays open.

Every clearing time is seconds at most, so a relay acts within the grid step, whose flow is then solved again.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.scenario import Scenario
from simulators.grid.balancing import OperatingPoint
from simulators.grid.islands import DispatchLimits
from simulators.network_state import NetworkState
from simulators.signals import Event

TRIP = "protection_trip"
_ROUNDING = 1e-6


class Relays:
    """Their state through one run. Arrays by source list those of `Sources`, and then those of `Infeeds`."""

    def __init__(self, scenario: Scenario, source_names: Sequence[str], stopped: Collection[str] = ()) -> None:
        self._settings, self._names = scenario.settings.protection, source_names
        self._line_names, self._step_minutes = scenario.feeder.line_names, scenario.time.grid_step_minutes
        self.stopped: Bools = np.array([name in stopped for name in source_names], bool)
        """By source: whether it has tripped, and not yet come back."""
        self._due = np.zeros_like(self.stopped)
        self._healthy_minutes = np.zeros(len(source_names))
        self._overloaded_minutes = np.zeros(len(self._line_names))

    @property
    def stopped_names(self) -> frozenset[str]:
        return frozenset(compress(self._names, self.stopped))

    @property
    def due_names(self) -> frozenset[str]:
        """Those of the stopped sources that come back as the next step begins."""
        return frozenset(compress(self._names, self._due))

    def begin(self, minute: float) -> list[Event]:
        """Let the sources come back whose time has come."""
        self.stopped = self.stopped & ~self._due
        reason = "its voltage allows it again"
        return [Event(minute, "protection_return", name, reason) for name in compress(self._names, self._due)]

    def without_stopped(self, limits: DispatchLimits) -> DispatchLimits:
        """Return the limits in which the stopped sources give nothing."""
        if not np.count_nonzero(self.stopped):
            return limits
        on, feeding = np.split(~self.stopped, [len(limits.source_bus)])
        infeeds = limits.infeeds._replace(kw=feeding * limits.infeeds.kw, kvar=feeding * limits.infeeds.kvar)
        return replace(limits.without(~on), infeeds=infeeds)

    def trip(
        self,
        minute: float,
        network: NetworkState,
        limits: DispatchLimits,
        point: OperatingPoint,
        loading_percent: Floats,
    ) -> list[Event]:
        """Let the quickest of the relays act that this operating point sets off. Return their trips, if any.

        A gross overload is cleared first, then voltages, then an overload that has lasted. Lines go one at a time, the
        most loaded first, since that may relieve the others. Sources have equal clearing times, and go together.
        """
        settings = self._settings
        if not settings.enabled:
            return []
        instant, delayed, delay = (
            settings.line_instant_percent,
            settings.line_delayed_percent,
            settings.line_delay_minutes,
        )
        lasting = (loading_percent > delayed + _ROUNDING) & (self._overloaded_minutes >= delay - _ROUNDING)

        def trip_line(picked_up: Bools, limit: str) -> list[Event]:
            if not np.count_nonzero(picked_up):
                return []
            network.trip(line := int(np.where(picked_up, loading_percent, 0).argmax()))
            reason = f"the line was loaded to {loading_percent[line]:.1f}%, above {limit}"
            return [Event(minute, TRIP, self._line_names[line], reason)]

        return (
            trip_line(loading_percent > instant + _ROUNDING, f"{instant:g}%")
            or self._trip_sources(minute, limits, point)
            or trip_line(lasting, f"{delayed:g}% for {delay:g} min")
        )

    def end(self, limits: DispatchLimits, point: OperatingPoint, loading_percent: Floats) -> None:
        """Run the timers through the step, at the operating point that was left after all its trips."""
        settings, step = self._settings, self._step_minutes
        if not settings.enabled:
            return
        overloaded = loading_percent > settings.line_delayed_percent + _ROUNDING
        self._overloaded_minutes = overloaded * (self._overloaded_minutes + step)
        if not np.count_nonzero(self.stopped):
            self._healthy_minutes.fill(0)
            self._due.fill(False)
            return
        forms_grid = np.append(limits.sources.forms_grid, np.zeros(len(limits.infeed_bus))) > 0
        bands = (settings.voltage_pu, settings.return_voltage_pu)
        in_bands = ~np.logical_or(*(_outside(_at_sources(limits, point, band), band) for band in bands))
        healthy = self.stopped & np.where(np.isnan(_at_sources(limits, point, bands[0])), forms_grid, in_bands)
        self._healthy_minutes = healthy * (self._healthy_minutes + step)
        self._due = healthy & (self._healthy_minutes >= settings.return_minutes - _ROUNDING)
        self._healthy_minutes[self._due] = 0

    def _trip_sources(self, minute: float, limits: DispatchLimits, point: OperatingPoint) -> list[Event]:
        """One that is off, or feeds in nothing, has nothing to stop."""
        low, high = self._settings.voltage_pu
        vm_pu = _at_sources(limits, point, (low, high))
        if not np.count_nonzero(outside := _outside(vm_pu, (low, high))):
            return []
        tripping = outside & (np.append(limits.sources.running, point.infeed_kva.real) > 0)
        self.stopped = self.stopped | tripping
        return [
            Event(minute, TRIP, name, f"the source's voltage of {pu:.4f} pu was outside {low:g} to {high:g}")
            for name, pu in compress(zip(self._names, vm_pu.tolist(), strict=True), tripping)
        ]


def _at_sources(limits: DispatchLimits, point: OperatingPoint, band: tuple[float, float]) -> Floats:
    """Any one phase sets a relay off."""
    buses: Ints = np.concatenate([limits.source_bus, limits.infeed_bus])
    return point.flow.furthest_pu(band)[buses]


def _outside(vm_pu: Floats, band: tuple[float, float]) -> Bools:
    """A dark bus has no voltage, and is not outside."""
    return (vm_pu < band[0] - _ROUNDING) | (vm_pu > band[1] + _ROUNDING)
