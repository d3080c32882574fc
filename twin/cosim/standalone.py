"""The grid and the traffic as mosaik simulators for a user's own world. Their levers are inputs of their entities."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from scenarios.arrays import Floats
from scenarios.devices import LEVERS
from scenarios.devices.kind import HUGE
from scenarios.devices.loads import LOADS
from scenarios.errors import bad_input, warn
from simulators.draws import drawn
from simulators.grid import simulator as grid
from simulators.grid.power_flow import SOLVERS, power_flow_for
from simulators.network_state import NetworkState
from simulators.signals import Action, Conditions, Event, TrafficCommand, initial_levers
from simulators.traffic import simulator as traffic
from simulators.weather import WeatherSimulator
from twin.arguments import check_choice, scenario_of, whole
from twin.cosim.entities import COLUMNS, EXTRA_LOAD, GRID, TRAFFIC, Directory, ExtraLoads, Inputs
from twin.cosim.referee import Referee, RefusedError, number

_OF_THE_TRAFFIC = {each.name for each in fields(TrafficCommand)}


class _Standalone(mosaik_api_v3.Simulator):
    """One part of the plant with its own weather and events. Two with the same scenario and seed meet the same day."""

    part: ClassVar[str]
    model: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]
    further_inputs: ClassVar[Mapping[str, tuple[str, ...]]]

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})  # type: ignore[no-untyped-call]

    def init(self, sid: str, time_resolution: float = 1.0, scenario: Any = None, seed: int = 0, **own: Any) -> Any:
        """`scenario` is what `twin.run` takes. Raises `InputError`."""
        self._seed = whole("seed", seed, 0)
        self._scenario = drawn(scenario_of(scenario), self._seed)
        seconds = self._scenario.time.grid_step_seconds
        self._ticks = round(seconds / time_resolution)
        if not np.isclose(self._ticks * time_resolution, seconds):
            cause = f"ticks of {time_resolution:g} s do not make up a grid step of {seconds:g} s"
            raise bad_input(self._scenario.name, "time_resolution", cause, "Change either.")
        if self._scenario.settings.crews or not self._scenario.settings.communication.perfect:
            warn(f"{sid} has no crews and no link to a controller, so it leaves out [[crews]] and [communication]")
        self._directory = Directory(self._scenario, self.tables, [self.part])
        self._lever_tables = {
            lever.name: "buses" if kind is LOADS else kind.table
            for kind, lever in LEVERS
            if (lever.name in _OF_THE_TRAFFIC) == (self.part == TRAFFIC)
        }
        self._inputs = {
            table: (*self.further_inputs.get(table, ()), *(n for n, at in self._lever_tables.items() if at == table))
            for table in self.tables
        }
        self._weather, self._network = WeatherSimulator(self._scenario, self._seed), NetworkState(self._scenario)
        self._referee, self._levers = Referee(self._scenario), initial_levers(self._scenario)
        self._created, self._warned = False, set[str]()
        self._start(**own)
        whole_model: Any = {"public": True, "params": [], "attrs": ["events"]}
        self.meta["models"] = {self.model: whole_model, **self._directory.models(self._inputs)}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        if self._created or num != 1:
            raise bad_input("", model, "a simulator holds only one", "Start another simulator for each.")
        self._created = True
        return [{"eid": self.part, "type": model, "children": self._directory.children()}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """Simulate the grid step that begins at `time`."""
        clock, step = self._scenario.time, time // self._ticks
        (period, within), minute = divmod(step, clock.steps_per_period), step * clock.grid_step_minutes
        if period >= clock.periods:
            cause = f"it ends at tick {time:,}, and the world runs on"
            raise bad_input(self._scenario.name, "time.periods", cause, "Raise it, or lower the world's until.")
        self._events: list[Event] = []
        if not within:
            self._conditions, self._events = self._weather.step(period), self._network.begin(period)
        given = self._given(inputs)
        closed = given.get("closed", {})
        levers: dict[str, Any] = {name: own for name, own in given.items() if name in self._lever_tables}
        # A line that cannot move is passed over, since an input goes on asking for it after it has been damaged.
        damaged = set(np.array(self._scenario.feeder.line_names)[self._network.outages.lines])
        moves = {state: [line for line in closed if bool(closed[line]) == state] for state in (False, True)}
        action = Action(open_lines=moves[False], close_lines=sorted(set(moves[True]) - damaged), **levers)
        orders = self._referee.judge(action, self._network, self._levers, minute)
        for refusal in (each for each in orders.events if each.target not in self._warned):
            warn(f"{self.part}: {refusal.target} was refused at minute {minute:g}, as {refusal.reason}")
            self._warned.add(refusal.target)
        self._levers = orders.levers
        self._events += [*self._network.switch(orders.closed, minute), *orders.events]
        self._reading = self._advance(self._conditions, given, inputs)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        data = self._directory.outputs(outputs, {self.part: self._reading})
        if self.part in outputs:
            data[self.part] = {"events": [vars(each).copy() for each in (*self._events, *self._reading.events)]}
        return data

    def _start(self) -> None:
        raise NotImplementedError

    def _advance(self, conditions: Conditions, given: Mapping[str, Mapping[Any, Any]], inputs: Inputs) -> Any:
        raise NotImplementedError

    def _given(self, inputs: Inputs) -> dict[str, dict[Any, Any]]:
        """Return the inputs by attribute and element, but the extra loads. None leaves a lever as it is."""
        given: dict[str, dict[Any, Any]] = {}
        for eid, attributes in inputs.items():
            table, _, name = self._directory.places.get(eid, ("", 0, ""))
            for attribute, by_source in attributes.items():
                if attribute not in (takes := self._inputs.get(table, ())):
                    mend = f"It takes {', '.join(takes) or 'no input'}."
                    raise bad_input("", f"{eid}, {attribute}", "this is a reading, and cannot be set", mend)
                values = [value for value in by_source.values() if value is not None]
                if len(values) > 1 and attribute not in EXTRA_LOAD:
                    raise bad_input("", f"{eid}, {attribute}", f"{' and '.join(by_source)} both set it", "Connect one.")
                if values:
                    given.setdefault(attribute, {})[name] = values[0]
        return given

    def _by_station(self, given: Mapping[str, Mapping[Any, Any]], attribute: str, default_kw: Floats) -> Floats:
        own, names = given.get(attribute, {}), self._scenario.names("station")
        try:
            return np.array(
                [number(name, own.get(name, kw), 0, HUGE) for name, kw in zip(names, default_kw, strict=True)]
            )
        except RefusedError as refusal:
            raise bad_input("", attribute, str(refusal), "Send kW.") from None


class GridSimulator(_Standalone):
    """Balances and solves the feeder. `world.start` takes its `scenario`, `seed` and `grid_solver`."""

    part, model, tables = GRID, "Feeder", tuple(table for table in COLUMNS if table != "roads")
    further_inputs: ClassVar = {"buses": EXTRA_LOAD, "lines": ("closed",), "stations": ("offered_kw",)}

    def _start(self, grid_solver: str | None = None) -> None:
        if grid_solver is not None:
            check_choice("grid_solver", grid_solver, SOLVERS, "grid solver")
        self._grid = grid.GridSimulator(self._scenario, power_flow_for(self._scenario.feeder, grid_solver))
        self._extra_loads = ExtraLoads(self._directory)

    def _advance(self, conditions: Conditions, given: Mapping[str, Mapping[Any, Any]], inputs: Inputs) -> Any:
        offered_kw = self._by_station(given, "offered_kw", np.zeros(len(self._scenario.settings.stations)))
        return self._grid.step(self._extra_loads.added_to(conditions, inputs), self._levers, self._network, offered_kw)


class TrafficSimulator(_Standalone):
    """Moves the vehicles and runs the stations' queues. `world.start` takes its `scenario` and `seed`."""

    part, model, tables = TRAFFIC, "Roads", ("stations", "roads")
    further_inputs: ClassVar = {"stations": ("p_kw",)}

    def _start(self) -> None:
        self._traffic = traffic.TrafficSimulator(self._scenario, self._seed)
        self._offered_kw: Floats | None = None

    def _advance(self, conditions: Conditions, given: Mapping[str, Mapping[Any, Any]], inputs: Inputs) -> Any:
        """A station's `p_kw` is what was taken in the step before. Without it, that is all that was offered."""
        if self._offered_kw is not None:
            self._traffic.settle(np.minimum(self._by_station(given, "p_kw", self._offered_kw), self._offered_kw))
        reading = self._traffic.step(conditions, TrafficCommand.of(self._levers), self._network.outages)
        self._offered_kw = reading.offered_kw
        return reading
