"""The mosaik world. One tick is one grid step; weather and controller step once in each period."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import mosaik
import mosaik_api_v3

from controller.interface import Controller, Progress, silent
from scenarios.scenario import Scenario
from simulators.grid.power_flow import power_flow_for
from twin.cosim.decider import Decider, StoppedError
from twin.cosim.faults import Fault, Rules
from twin.cosim.foresight import ORACLE, lend, real_day, under_way
from twin.cosim.parts import Parts, Step
from twin.surrogates.plant import TWIN, Plant, plant_for
from twin.tracebacks import described

MODEL = "Part"


class Adapter(mosaik_api_v3.Simulator):
    """A time-based simulator with one entity. Its output bears its own name, and each input that of its source."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})  # type: ignore[no-untyped-call]
        self._output: object = None

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._name = sid
        self._advance: Callable[..., object] = parameters["advance"]
        self._sources: Sequence[str] = parameters["sources"]
        self._next_step: Callable[[int], int] = parameters["next_step"]
        self.meta["models"][MODEL] = {"public": True, "params": [], "attrs": [sid, *self._sources]}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": self._name, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        received = {source: next(iter(inputs[self._name][source].values())) for source in self._sources}
        self._output = self._advance(time, **received)
        return self._next_step(time)

    def get_data(self, outputs: Any) -> Any:
        return {self._name: {self._name: self._output}}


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
class Failure:
    part: str
    error: BaseException
    fault: Fault | None = None
    """The record of it, if the controller's own code was the cause."""

    def told(self, period: int) -> str:
        if isinstance(self.error, KeyboardInterrupt):
            return f"the run was interrupted in period {period}"
        return f"the {self.part} failed in period {period} with {described(self.error)}"


def simulate(
    scenario: Scenario,
    controller: Controller,
    seed: int,
    periods: int,
    progress: Progress = silent,
    *,
    rules: Rules | None = None,
    built_in: str | None = None,
    record: list[Step] | None = None,
    plant: Plant | None = None,
) -> tuple[list[Step], Failure | None]:
    """Run the first `periods`. Return the steps of those completed, and what stopped the run if anything did.

    `built_in` is the name that the catalogue built the controller from. Any other gets a private copy of the scenario.
    `record` is an empty list that is given each step as it happens.
    """
    per_period = scenario.time.steps_per_period
    steps = periods * per_period
    plant = plant or plant_for(scenario, TWIN, seed, power_flow_for(scenario.feeder))
    lent = lend(scenario, seed, built_in)
    day = real_day(scenario, seed) if built_in == ORACLE else None
    with under_way(scenario, lent, seed) as context, closing(Decider(controller, rules or Rules(), context)) as decider:
        parts = Parts(scenario, decider, partial(decider.reset, lent, seed, day), seed, steps, progress, plant)
        if record is not None:
            parts.record = record
        loop = _Loop(scenario, parts, steps)
        try:
            # mosaik needs an event loop of its own, which a notebook's thread cannot give it.
            threading.Thread(target=contextvars.copy_context().run, args=[loop.run], name="mosaik", daemon=True).start()
            while not loop.ended.wait(0.2):
                pass
        except KeyboardInterrupt as interrupt:
            loop.fail("run", interrupt)
    loop.ended.wait(5)
    return parts.record[: len(parts.record) - len(parts.record) % per_period], loop.failure


def faults(scenario: Scenario, steps: Sequence[Step], failure: Failure | None) -> list[Fault]:
    """Return the controller's faults in order: those that were held, then the one that stopped the run."""
    held = (step.orders.fault for step in steps[:: scenario.time.steps_per_period])
    return [fault for fault in (*held, failure.fault if failure else None) if fault]


class _Loop:
    def __init__(self, scenario: Scenario, parts: Parts, steps: int) -> None:
        self.parts = parts
        self.failure: Failure | None = None
        self.ended = threading.Event()
        self._time = scenario.time
        self._steps = steps

    def fail(self, part: str, error: BaseException, fault: Fault | None = None) -> None:
        self.failure = self.failure or Failure(part, error, fault)

    def run(self) -> None:
        try:
            self._run_world()
            if len(self.parts.record) != self._steps:
                raise RuntimeError("mosaik returned before the last step")
        except BaseException as error:
            self.fail("co-simulation", error)
        finally:
            self.ended.set()

    def _run_world(self) -> None:
        config: Any = {"part": {"python": f"{Adapter.__module__}:{Adapter.__name__}"}}
        seconds = self._time.grid_step_seconds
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
                entities[name] = getattr(simulator, MODEL)()
            for name, entity in entities.items():
                for source in _SAME_STEP[name]:
                    world.connect(entities[source], entity, source)
                for source in _STEP_BEFORE.get(name, ()):
                    world.connect(entities[source], entity, source, time_shifted=True, initial_data={source: None})
            world.run(until=self._steps, print_progress=False)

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
            return self._steps
        return step + (self._time.steps_per_period if name in _ONCE_A_PERIOD else 1)
