"""The mosaik world. One tick is one grid step; weather and controller step once in each period."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mosaik
import mosaik_api_v3

from controller.interface import Controller, Progress
from scenarios.scenario import Scenario
from simulators.draws import drawn
from simulators.grid.power_flow import SOLVERS, power_flow_for
from simulators.grid.power_flow.interface import PowerFlow
from twin.arguments import check_choice, whole
from twin.cosim.decider import Decider, StoppedError
from twin.cosim.faults import Fault, Rules
from twin.cosim.foresight import ORACLE, controller_seed, lend, real_day, under_way
from twin.cosim.parts import Parts, Step
from twin.surrogates.plant import PLANTS, TWIN, Plant, plant_for
from twin.tracebacks import described

_MODEL = "Part"
_SAME_STEP = {
    "weather": (),
    "controller": ("weather",),
    "traffic": ("weather", "controller"),
    "grid": ("weather", "controller", "traffic"),
    "recorder": ("controller", "traffic", "grid"),
}
"""By part: the parts whose output of the same step it reads."""
_STEP_BEFORE = {"controller": ("grid", "traffic"), "traffic": ("grid",)}
"""These edges close the loop. They deliver None in the first step."""
_ONCE_A_PERIOD = ("weather", "controller")


@dataclass(frozen=True)
class Setup:
    """How a day is run, whatever its scenario and its controller."""

    seed: int = 0
    plant: str = TWIN
    grid_solver: str | PowerFlow | None = None
    rules: Rules = field(default_factory=Rules)

    @classmethod
    def checked(
        cls, seed: int, plant: str, grid_solver: str | None, on_error: str, deadline_seconds: float | None
    ) -> "Setup":
        """Return the setup that a user asks for. Raises `InputError`."""
        check_choice("--plant", plant, PLANTS, "plant")
        if isinstance(grid_solver, str):
            check_choice("--grid-solver", grid_solver, SOLVERS, "grid solver")
        return cls(whole("--seed", seed, 0), plant, grid_solver, Rules(on_error, deadline_seconds))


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
        return f"the {self.part} failed in period {period} with {described(self.error)}"


def simulate(
    scenario: Scenario,
    controller: Controller,
    built_in: str | None,
    setup: Setup,
    periods: int,
    progress: Progress,
    record: list[Step],
) -> tuple[Plant, list[Step], Failure | None]:
    """Run the first `periods`. Return the plant, the steps of the periods completed, and what stopped the run if any.

    `built_in` is the name that the registry built the controller from. Any other gets a private copy of the scenario.
    `record` is an empty list that is given each step as it happens.
    """
    seed, per_period = setup.seed, scenario.time.steps_per_period
    steps, flow = periods * per_period, power_flow_for(scenario.feeder, setup.grid_solver)
    today = drawn(scenario, seed)
    plant = plant_for(today, setup.plant, seed, flow, built_in=bool(built_in))
    lent, given = lend(today, seed, built_in), controller_seed(scenario, seed, built_in)
    day = real_day(scenario, seed) if built_in == ORACLE else None

    def keep(step: Step) -> None:
        record.append(step)
        progress("Simulating", len(record), steps)

    with under_way(scenario, lent, seed) as context, closing(Decider(controller, setup.rules, context)) as decider:
        parts = Parts(today, seed, plant, decider, partial(decider.reset, lent, given, day), keep)
        loop = _Loop(scenario, parts, steps, record)
        try:
            # mosaik needs an event loop of its own, which a notebook's thread cannot give it.
            threading.Thread(target=contextvars.copy_context().run, args=[loop.run], name="mosaik", daemon=True).start()
            while not loop.ended.wait(0.2):
                pass
        except KeyboardInterrupt as interrupt:
            loop.fail("run", interrupt)
    loop.ended.wait(5)
    return plant, record[: len(record) - len(record) % per_period], loop.failure


def faults(scenario: Scenario, steps: Sequence[Step], failure: Failure | None) -> list[Fault]:
    """Return the controller's faults in order: those that were held, then the one that stopped the run."""
    held = (step.orders.fault for step in steps[:: scenario.time.steps_per_period])
    return [fault for fault in (*held, failure.fault if failure else None) if fault]


class _Adapter(mosaik_api_v3.Simulator):
    """A time-based simulator with one entity. Its output bears its own name, and each input that of its source."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})  # type: ignore[no-untyped-call]
        self._output: object = None

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._name = sid
        self._advance: Callable[..., object] = parameters["advance"]
        self._sources: Sequence[str] = parameters["sources"]
        self._next_step: Callable[[int], int] = parameters["next_step"]
        self.meta["models"][_MODEL] = {"public": True, "params": [], "attrs": [sid, *self._sources]}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": self._name, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        received = {source: next(iter(inputs[self._name][source].values())) for source in self._sources}
        self._output = self._advance(time, **received)
        return self._next_step(time)

    def get_data(self, outputs: Any) -> Any:
        return {self._name: {self._name: self._output}}


@dataclass
class _Loop:
    """Runs the parts in a mosaik world for so many `steps`, and keeps the first failure."""

    scenario: Scenario
    parts: Parts
    steps: int
    record: Sequence[Step]
    failure: Failure | None = None
    ended: threading.Event = field(default_factory=threading.Event)

    def fail(self, part: str, error: BaseException, fault: Fault | None = None) -> None:
        self.failure = self.failure or Failure(part, error, fault)

    def run(self) -> None:
        try:
            self._run_world()
            if len(self.record) != self.steps:
                raise RuntimeError("mosaik returned before the last step")
        except BaseException as error:
            self.fail("co-simulation", error)
        finally:
            self.ended.set()

    def _run_world(self) -> None:
        config: Any = {"part": {"python": f"{_Adapter.__module__}:{_Adapter.__name__}"}}
        seconds = self.scenario.time.grid_step_seconds
        # mosaik's cache delivers None on shifted edges between parts with different step sizes.
        with mosaik.World(
            config, time_resolution=seconds, cache=False, skip_greetings=True, configure_logging=False
        ) as world:
            entities = {}
            for name, sources in _SAME_STEP.items():
                simulator = world.start(
                    "part",
                    sim_id=name,
                    advance=partial(self._advance, name),
                    sources=(*sources, *_STEP_BEFORE.get(name, ())),
                    next_step=partial(self._next_step, name),
                )
                entities[name] = getattr(simulator, _MODEL)()
            for name, entity in entities.items():
                for source in _SAME_STEP[name]:
                    world.connect(entities[source], entity, source)
                for source in _STEP_BEFORE.get(name, ()):
                    world.connect(entities[source], entity, source, time_shifted=True, initial_data={source: None})
            world.run(until=self.steps, print_progress=False)

    def _advance(self, name: str, step: int, **inputs: object) -> object:
        """No error enters mosaik, which would swallow some and leave its tasks pending after the others."""
        if not self.failure:
            try:
                return getattr(self.parts, name)(step, **inputs)
            except StoppedError as stop:
                self.fail(name, stop.error, stop.fault)
            except BaseException as error:
                self.fail(name, error)
        return None

    def _next_step(self, name: str, step: int) -> int:
        """After a failure every part skips to the end."""
        if self.failure:
            return self.steps
        return step + (self.scenario.time.steps_per_period if name in _ONCE_A_PERIOD else 1)
