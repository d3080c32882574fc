"""The grid, stepped through time."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.devices.generators import OUT_OF_SERVICE, Window, window
from simulators.grid.balancing import Asked, Balancer, OperatingPoint
from simulators.grid.islands import Island, IslandFinder
from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.ac import NotConvergedError, PowerFlow
from simulators.signals import Conditions, Event, GridCommand, GridReading

KINDS = ("voltage", "line_loading", "generator")

Violation = tuple[str, str, str]
"""Its kind, its target and the reason."""

_TOLERANCE_KW = 0.05


def network_violations(scenario: Scenario, vm_pu: Floats, loading_percent: Floats) -> Iterator[Violation]:
    """Yield the worst voltage and the worst loading, where they are outside their limits."""
    low, high = scenario.settings.grid.voltage_pu
    outside = np.nan_to_num(np.maximum(low - vm_pu, vm_pu - high))
    if outside.max() > 1e-6:
        bus = int(outside.argmax())
        yield "voltage", f"bus {scenario.feeder.buses[bus].id}", f"{vm_pu[bus]:.4f} pu is outside {low:g} to {high:g}"
    loading = np.nan_to_num(loading_percent)
    if loading.max(initial=0) > 100 + 1e-4:
        yield "line_loading", scenario.feeder.line_names[loading.argmax()], f"loaded to {loading.max():.1f}%"


def generator_violations(
    scenario: Scenario, windows: Sequence[Window], output_kw: Floats, output_kvar: Floats
) -> Iterator[Violation]:
    """Yield each generator that could not keep its ramp, its range or its reactive limit."""
    for generator, each, kw, kvar in zip(scenario.settings.generators, windows, output_kw, output_kvar, strict=True):
        stopped = kw == 0 and each.may_stop
        if not (stopped or each.low_kw - _TOLERANCE_KW <= kw <= each.high_kw + _TOLERANCE_KW):
            allowed = f"{each.low_kw:.1f} to {each.high_kw:.1f} kW"
            yield "generator", generator.name, f"gives {kw:.1f} kW where its ramp and range allow {allowed}"
        elif abs(kvar) > generator.q_limit_kvar + _TOLERANCE_KW:
            yield "generator", generator.name, f"gives {kvar:.1f} kvar, past its limit of {generator.q_limit_kvar:g}"


_NOTICEABLE_KW = 0.1


class GridSimulator:
    """Each call of `step` solves the next grid step. The command's switching must already have been allowed."""

    def __init__(
        self, scenario: Scenario, output_kw: Floats | None = None, power_flow: PowerFlow | None = None
    ) -> None:
        """`output_kw` is what the generators give at the start, if that is not their `initial_kw`."""
        self._scenario = scenario
        self._balancer = Balancer(scenario, power_flow or power_flow_for(scenario.feeder))
        self._rating_kva = np.array([line.rating_kva or np.nan for line in scenario.feeder.lines])
        self._islands = IslandFinder()
        self._steps = 0
        self._output_kw = GridCommand.initial(scenario).generator_kw if output_kw is None else output_kw
        self._windows: list[Window] = []
        self._ongoing: set[tuple[str, str]] = set()

    def step(self, conditions: Conditions, command: GridCommand, offered_kw: Floats) -> GridReading:
        """Solve one step, in which the stations offer `offered_kw`."""
        scenario = self._scenario.during(conditions.period)
        outages = scenario.outages()
        if self._steps % scenario.time.steps_per_period == 0:
            windows = map(window, scenario.settings.generators, self._output_kw, command.generator_kw)
            self._windows = [
                OUT_OF_SERVICE if out else each for each, out in zip(windows, outages.generators, strict=True)
            ]
        offered_kw = offered_kw * ~outages.stations
        renewable_kw = np.minimum(conditions.renewable_kw, command.renewable_limit_kw)
        asked = Asked(
            command=command,
            windows=self._windows,
            load_kw=conditions.load_kw * command.load_share,
            load_kvar=conditions.load_kvar * command.load_share,
            infeed_kw=np.concatenate([renewable_kw, np.minimum(offered_kw, command.station_limit_kw)]),
        )
        islands = self._islands.live(scenario, command.closed, [each.running for each in self._windows])
        try:
            point = self._balancer.settle(command.closed, islands, asked)
        except NotConvergedError:
            holding = [island for island in islands if self._holds(island, asked)]
            point = self._balancer.settle(command.closed, holding, asked)
        reading = self._read(conditions, asked, islands, point)
        self._output_kw = point.generator_kw
        self._steps += 1
        return reading

    def _holds(self, island: Island, asked: Asked) -> bool:
        """One diverging island fails the whole flow, so each is tried alone."""
        try:
            self._balancer.settle(asked.command.closed, [island], asked)
        except NotConvergedError:
            return False
        return True

    def _read(self, conditions: Conditions, asked: Asked, islands: list[Island], point: OperatingPoint) -> GridReading:
        scenario, flow = self._scenario, point.flow
        minute = self._steps * scenario.time.grid_step_minutes
        # Load in a collapsed island was meant to be served, so its loss is an emergency, unlike that of a dark area.
        meant_kw = np.zeros(len(asked.load_kw))
        leader = np.full(len(asked.load_kw), np.nan)
        served_kw = asked.load_kw * point.load_share
        happenings: list[Violation] = []
        for island in islands:
            meant_kw[island.buses] = asked.load_kw[island.buses]
            leading_id = scenario.feeder.buses[island.leading_bus].id
            if island.leading_bus not in flow.slack_kva:
                happenings.append(("blackout", f"island of bus {leading_id}", "its power flow does not converge"))
                continue
            leader[island.buses] = leading_id
            if (short_kw := (meant_kw - served_kw)[island.buses].sum()) > _NOTICEABLE_KW:
                reason = f"its sources are at their limits, and {short_kw:.1f} kW are cut"
                happenings.append(("emergency_shedding", f"island of bus {leading_id}", reason))
        loading_percent = 100 * flow.line_kva_at_1_pu / self._rating_kva
        happenings += network_violations(scenario, flow.vm_pu, loading_percent)
        happenings += generator_violations(scenario, self._windows, point.generator_kw, point.generator_kvar)
        sites = len(conditions.renewable_kw)
        return GridReading(
            minute=minute,
            closed=asked.command.closed,
            vm_pu=flow.vm_pu,
            va_degree=flow.va_degree,
            injection_kw=point.injection_kw,
            injection_kvar=point.injection_kvar,
            island=leader,
            line_kw=flow.line_kw,
            loading_percent=loading_percent,
            demand_kw=conditions.load_kw,
            served_kw=served_kw,
            shed_planned_kw=conditions.load_kw - meant_kw,
            shed_emergency_kw=meant_kw - served_kw,
            generator_kw=point.generator_kw,
            generator_kvar=point.generator_kvar,
            available_kw=conditions.renewable_kw,
            renewable_kw=point.infeed_kw[:sites],
            station_kw=point.infeed_kw[sites:],
            substation_kw=point.substation_kw,
            losses_kw=flow.losses_kw,
            violations=frozenset(kind for kind, _, _ in happenings if kind in KINDS),
            events=self._onsets(minute, happenings),
        )

    def _onsets(self, minute: float, happenings: list[Violation]) -> tuple[Event, ...]:
        """A condition that lasts is one event, at its first step."""
        events = tuple(Event(minute, *happening) for happening in happenings if happening[:2] not in self._ongoing)
        self._ongoing = {happening[:2] for happening in happenings}
        return events
