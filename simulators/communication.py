"""The link between the plant and the controller, on which messages come late, are lost, or carry meters' errors.

Each period has its own draws, whatever is sent in it, so all controllers meet the same link.
"""

import copy
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.devices import READINGS
from scenarios.phases import PHASES
from scenarios.scenario import Scenario
from simulators.signals import Action, Event, Observation, brought_forward
from simulators.streams import Stream, random_stream

READINGS_LOST, COMMAND_LOST = "readings_lost", "command_lost"
_METERED_UNITS = ("kW", "kvar", "kWh", "l")
_DEEPEST = 3


class Link:
    """In each period call `readings`, then `command`, and then take the `losses`."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed, self._keys = scenario, seed, scenario.settings.communication
        self._readings: deque[Observation] = deque()
        self._commands: deque[object] = deque()
        self._latest: Observation | None = None
        self.losses: list[Event] = []
        """The messages that should have arrived in this period, and did not."""

    def readings(self, true: Observation) -> Observation:
        """Send the plant's readings, and return the latest that have arrived. Those of the start are known at once."""
        if self._keys.perfect:
            return true
        self.losses = []
        self._readings.append(sent := self._metered(true) if self._keys.meter_std else true)
        self._latest = self._latest or sent
        if len(self._readings) > self._keys.delay_periods:
            due = self._readings.popleft()
            if due.period and not self._lost(READINGS_LOST, due.period, true.period):
                self._latest = due
        return brought_forward(self._scenario, self._latest, true.period)

    def command(self, action: object, period: int) -> object:
        """Send the controller's answer, and return the one that arrives. Without one every lever stays as it is."""
        if self._keys.perfect:
            return action
        self._commands.append(_as_sent(action) if self._keys.delay_periods else action)
        if len(self._commands) <= self._keys.delay_periods:
            return Action()
        due = self._commands.popleft()
        return Action() if self._lost(COMMAND_LOST, period - self._keys.delay_periods, period) else due

    def _lost(self, kind: str, sent: int, now: int) -> bool:
        """A higher dropout only adds to a seed's losses."""
        if lost := self._stream(kind, sent).random() < self._keys.dropout:
            minutes = self._scenario.time.period_minutes
            self.losses.append(Event(now * minutes, kind, "link", f"it was sent at minute {sent * minutes:g}"))
        return lost

    def _stream(self, name: str, period: int) -> np.random.Generator:
        return random_stream(self._seed, Stream.COMMUNICATION, zlib.crc32(name.encode()), period)

    def _factors(self, name: str, period: int, shape: int | tuple[int, int]) -> Floats:
        """No error turns the sign of a reading."""
        return np.asarray((1 + self._keys.meter_std * self._stream(name, period).standard_normal(shape)).clip(0))

    def _metered(self, true: Observation) -> Observation:
        scenario, period = self._scenario, true.period
        buses, lines = list(scenario.feeder.bus_index), scenario.feeder.line_names
        meters: dict[str, Iterable[Any]] = {"voltage_pu": buses, "line_kw": lines, "line_loading_percent": lines}
        for kind, reading in READINGS:
            if reading.observed and reading.unit in _METERED_UNITS:
                meters[reading.name] = [device.name for device in scenario.devices(kind)]
        read: dict[str, Any] = {}
        for name, keys in meters.items():
            read[name] = _scaled(getattr(true, name), keys := list(keys), self._factors(name, period, len(keys)))
        for name in ("substation_kw", "losses_kw"):
            read[name] = getattr(true, name) * float(self._factors(name, period, 1)[0])
        if true.phase_voltage_pu:
            rows = dict(zip(buses, self._factors("phase_voltage_pu", period, (len(buses), len(PHASES))), strict=True))
            by_bus = {bus: _scaled(own, PHASES, rows[bus]) for bus, own in true.phase_voltage_pu.items()}
            read["phase_voltage_pu"] = MappingProxyType(by_bus)
        rows_kw = self._factors("offered_kw", period, (len(true.stations), scenario.time.steps_per_period)).tolist()
        read["stations"] = MappingProxyType(
            {
                name: replace(own, offered_kw=tuple(kw * each for kw, each in zip(own.offered_kw, row, strict=False)))
                for (name, own), row in zip(true.stations.items(), rows_kw, strict=True)
            }
        )
        return self._with_forecast(true, replace(true, **read))

    def _with_forecast(self, true: Observation, read: Observation) -> Observation:
        """The forecast's first row is what the meters read, or it would give the true values away."""
        sites, rows = self._scenario.settings.renewables, vars(true.forecast)
        available_kw = {site.name: min(read.renewable_kw[site.name], site.capacity_kw) for site in sites}
        more = sum(read.load_kw.values()) / true_kw if (true_kw := sum(true.load_kw.values())) else 1.0
        first = {
            "renewable_kw": list(available_kw.values()),
            "load_factor": rows["load_factor"][0] * more,
            "load_error": (1 + rows["load_error"][0]) * more - 1,
        }
        changed = {name: frozen(np.concatenate([[row], rows[name][1:]])) for name, row in first.items()}
        return replace(read, renewable_kw=MappingProxyType(available_kw), forecast=replace(true.forecast, **changed))


def _scaled(values: Mapping[Any, float], keys: Iterable[Any], factors: Floats) -> Mapping[Any, float]:
    by_key = dict(zip(keys, factors.tolist(), strict=True))
    return MappingProxyType({key: value * by_key[key] for key, value in values.items()})


def _as_sent(value: Any, depth: int = 0) -> Any:
    """Return a copy of the containers of an action, which its controller may change while it is under way."""
    if depth > _DEEPEST:
        return value
    try:
        if isinstance(value, Action):
            sent = copy.copy(value)
            vars(sent).update({name: _as_sent(own, depth + 1) for name, own in vars(value).items() if name != "plan"})
            return sent
        if isinstance(value, Mapping):
            return {key: _as_sent(own, depth + 1) for key, own in value.items()}
        return copy.copy(value)
    except Exception:  # The referee will meet the same error, and refuse that lever.
        return value
