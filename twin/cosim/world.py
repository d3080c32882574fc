"""The mosaik world. One tick is one grid step; weather and controller step once in each period."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import mosaik_api_v3
from mosaik.starters import PythonStarter

from controller.interface import Controller, Progress
from scenarios.errors import InputError
from scenarios.scenario import Scenario
from scenarios.settings.general import Communication
from simulators.draws import drawn
from simulators.grid.power_flow import SOLVERS, power_flow_for
from simulators.grid.power_flow.interface import PowerFlow
from twin.arguments import check_choice, whole
from twin.cosim.attached import Attachment, OpenWorld
from twin.cosim.decider import Decider, StoppedError
from twin.cosim.entities import COLUMNS, EXTRA_LOAD, GRID, TRAFFIC, Directory, Entities, ExtraLoads
from twin.cosim.faults import Fault, Rules, SimulatorError
from twin.cosim.foresight import ORACLE, controller_seed, lend, real_day, under_way
from twin.cosim.guard import Guard
from twin.cosim.parts import Parts, Step
from twin.surrogates.plant import PLANTS, TWIN, Plant, plant_for
from twin.tracebacks import described

_MODEL, _WORLD = "Part", "co-simulation"
_READS = {
    "weather": (),
    "controller": ("weather", "grid", "traffic"),
    "traffic": ("weather", "controller", "grid"),
    "grid": ("weather", "controller", "traffic"),
    "recorder": ("controller", "traffic", "grid"),
}
"""By part: the parts whose readings it takes. Those further down this table give theirs of the step before."""
_CONTROLLER = "controller"
_SIMULATORS = {_CONTROLLER: ("weather", "controller"), TRAFFIC: ("traffic",), GRID: ("grid", "recorder")}
"""The parts that each mosaik simulator runs in turn. mosaik takes longer over a step than the smaller parts do."""
_SAME_STEP = {(_CONTROLLER, TRAFFIC): ("weather", "controller"), (TRAFFIC, GRID): ("weather", "controller", "traffic")}
"""The readings that go from one simulator to another. Passing them on costs less than waiting for a further edge."""
_STEP_BEFORE = {(GRID, _CONTROLLER): ("grid", "traffic"), (GRID, TRAFFIC): ("grid",)}
"""These edges close the loop. They deliver None in the first step."""
_ENTITIES = {
    GRID: ([table for table in COLUMNS if table != "roads"], (GRID, TRAFFIC)),
    TRAFFIC: (["roads"], (TRAFFIC,)),
}
"""By simulator: the tables whose entities it holds, and the parts whose readings of the same step it has."""


@dataclass(frozen=True)
class Setup:
    """How a day is run, whatever its scenario and its controller."""

    seed: int = 0
    plant: str = TWIN
    grid_solver: str | PowerFlow | None = None
    rules: Rules = field(default_factory=Rules)
    attach: Attachment | None = None

    @classmethod
    def checked(
        cls,
        seed: int,
        plant: str,
        grid_solver: str | None,
        on_error: str,
        deadline_seconds: float | None,
        attach: Attachment | None = None,
    ) -> "Setup":
        """Return the setup that a user asks for. Raises `InputError`."""
        check_choice("--plant", plant, PLANTS, "plant")
        if isinstance(grid_solver, str):
            check_choice("--grid-solver", grid_solver, SOLVERS, "grid solver")
        return cls(whole("--seed", seed, 0), plant, grid_solver, Rules(on_error, deadline_seconds), attach)


@dataclass(frozen=True)
class Failure:
    part: str
    error: BaseException
    fault: Fault | None = None
    """The record of it, if the controller's own code was the cause."""

    @property
    def interrupted(self) -> bool:
        return isinstance(self.error, KeyboardInterrupt)

    def told(self, period: int) -> str:
        if self.interrupted:
            return f"the run was interrupted in period {period}"
        if isinstance(self.error, SimulatorError):
            return f"the simulator {self.error.simulator} failed in period {period}: {self.error}"
        return f"the {self.part} failed in period {period} with {described(self.error)}"


class Simulated(NamedTuple):
    plant: Plant
    steps: list[Step]
    """Those of the periods that were completed."""
    failure: Failure | None
    guards: Sequence[Guard]
    """One for each attached simulator."""


def simulate(
    scenario: Scenario,
    controller: Controller,
    built_in: str | None,
    setup: Setup,
    periods: int,
    progress: Progress,
    record: list[Step],
) -> Simulated:
    """Run the first `periods`. Raises `InputError` if what is attached cannot be set up.

    `built_in` is the name that the registry built the controller from. Any other gets a private copy of the scenario.
    `record` is an empty list that is given each step as it happens.
    """
    seed, per_period = setup.seed, scenario.time.steps_per_period
    steps, flow = periods * per_period, power_flow_for(scenario.feeder, setup.grid_solver)
    today = drawn(scenario, seed)
    plant = plant_for(today, setup.plant, seed, flow, built_in=bool(built_in))
    if not (plant.imperfect_link or today.settings.communication.perfect):
        today = today.with_tables(communication=Communication())
    lent, given = lend(today, seed, built_in), controller_seed(scenario, seed, built_in)
    day = real_day(scenario, seed) if built_in == ORACLE else None

    def keep(step: Step) -> None:
        record.append(step)
        progress("Simulating", len(record), steps)

    with under_way(scenario, lent, seed) as context, closing(Decider(controller, setup.rules, context)) as decider:
        parts = Parts(today, seed, plant, decider, partial(decider.reset, lent, given, day), keep)
        loop = _Loop(scenario, setup, parts, steps, record)
        try:
            # mosaik needs an event loop of its own, which a notebook's thread cannot give it.
            threading.Thread(target=contextvars.copy_context().run, args=[loop.run], name="mosaik", daemon=True).start()
            while not loop.ended.wait(0.2):
                pass
        except KeyboardInterrupt as interrupt:
            loop.fail("run", interrupt)
    loop.ended.wait(5)
    if loop.failure and loop.failure.part == _WORLD and isinstance(loop.failure.error, InputError):
        raise loop.failure.error
    return Simulated(plant, record[: len(record) - len(record) % per_period], loop.failure, loop.guards)


def faults(scenario: Scenario, steps: Sequence[Step], failure: Failure | None) -> list[Fault]:
    """Return the controller's faults in order: those that were held, then the one that stopped the run."""
    held = (step.orders.fault for step in steps[:: scenario.time.steps_per_period])
    return [fault for fault in (*held, failure.fault if failure else None) if fault]


class _Adapter(mosaik_api_v3.Simulator):
    """A time-based simulator whose first entity passes whole readings, each under the name of the part that gives it.

    If it has a `directory`, those entities are that one's children.
    """

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})  # type: ignore[no-untyped-call]
        self._readings: dict[str, object] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._name = sid
        self._advance: Callable[..., dict[str, object]] = parameters["advance"]
        self._next_step: Callable[[int], int] = parameters["next_step"]
        self._directory: Directory | None = parameters["directory"]
        self.meta["models"][_MODEL] = {"public": True, "params": [], "attrs": list(_READS)}
        self.meta["models"] |= self._directory.models({"buses": EXTRA_LOAD}) if self._directory else {}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": self._name, "type": model, "children": self._directory.children() if self._directory else []}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        received = {part: next(iter(by_source.values())) for part, by_source in inputs[self._name].items()}
        self._readings = self._advance(time, inputs, received)
        return self._next_step(time)

    def get_data(self, outputs: Any) -> Any:
        reading = self._readings.get(self._name)
        own = self._directory.outputs(outputs, self._readings) if self._directory and reading else {}
        return own | {self._name: {part: self._readings[part] for part in outputs.get(self._name, ())}}


@dataclass
class _Loop:
    """Runs the parts in a mosaik world for so many `steps`, and keeps the first failure."""

    scenario: Scenario
    setup: Setup
    parts: Parts
    steps: int
    record: Sequence[Step]
    failure: Failure | None = None
    guards: Sequence[Guard] = ()
    ended: threading.Event = field(default_factory=threading.Event)

    @property
    def failed(self) -> bool:
        return self.failure is not None

    def fail(self, part: str, error: BaseException, fault: Fault | None = None) -> None:
        self.failure = self.failure or Failure(part, error, fault)

    def run(self) -> None:
        try:
            self._run_world()
            if len(self.record) != self.steps:
                raise RuntimeError("mosaik returned before the last step")
        except BaseException as error:
            self.fail(_WORLD, error)
        finally:
            self.ended.set()

    def _run_world(self) -> None:
        scenario, attach = self.scenario, self.setup.attach
        plant = {name: Directory(scenario, *own) for name, own in _ENTITIES.items()} if attach else {}
        self._extra_loads = ExtraLoads(plant[GRID]) if attach else None
        with OpenWorld(self, scenario.time.grid_step_seconds) as world:
            self.guards, entities = world.guards, {}
            for name in _SIMULATORS:
                simulator = world.start(
                    PythonStarter(_Adapter),
                    sim_id=name,
                    advance=partial(self._advance, name),
                    next_step=partial(self._next_step, name),
                    directory=plant.get(name),
                )
                entities[name] = getattr(simulator, _MODEL)()
            for (start, end), parts in _SAME_STEP.items():
                world.connect(entities[start], entities[end], *parts)
            for (start, end), parts in _STEP_BEFORE.items():
                nothing = dict.fromkeys(parts)
                world.connect(entities[start], entities[end], *parts, time_shifted=True, initial_data=nothing)
            if attach:
                world.attach(attach, Entities(*entities.values(), scenario=scenario, seed=self.setup.seed), plant)
            # The closed loop keeps the twin's own simulators in step.
            world.run(until=self.steps, print_progress=False, lazy_stepping=bool(attach))

    def _advance(self, simulator: str, step: int, inputs: Any, readings: dict[str, object]) -> dict[str, object]:
        """Return the `readings` that a simulator has received, together with those of its own parts."""
        for part in _SIMULATORS[simulator]:
            readings[part] = self._run_part(part, step, inputs, {source: readings[source] for source in _READS[part]})
        return readings

    def _run_part(self, name: str, step: int, inputs: Any, readings: dict[str, Any]) -> object:
        """No error enters mosaik, which would swallow some and leave its tasks pending after the others."""
        if not self.failure:
            try:
                if name == GRID and self._extra_loads:
                    readings = readings | {"weather": self._extra_loads.added_to(readings["weather"], inputs)}
                return getattr(self.parts, name)(step, **readings)
            except StoppedError as stop:
                self.fail(name, stop.error, stop.fault)
            except BaseException as error:
                self.fail(name, error)
        return None

    def _next_step(self, name: str, step: int) -> int:
        """After a failure every simulator skips to the end."""
        if self.failure:
            return self.steps
        return step + (self.scenario.time.steps_per_period if name == _CONTROLLER else 1)
