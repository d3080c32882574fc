"""The mosaik world as a user's `attach` function meets it."""

import asyncio
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mosaik
from mosaik.exceptions import ScenarioError
from mosaik.starters import PythonStarter, Starter, get_starter_from_starter_config

from scenarios.errors import InputError, bad_input
from twin.arguments import is_number
from twin.cosim.entities import EXTRA_LOAD, Directory, Entities
from twin.cosim.faults import SimulatorError
from twin.cosim.guard import Guard, Run
from twin.tracebacks import source_place, users_mistake

Attach = Callable[[Any, Entities], object]
_STARTING_SECONDS = 30
"""What a process has for starting, beyond the time for a call."""


@dataclass(frozen=True)
class Attachment:
    """A user's function that starts and connects simulators."""

    function: Attach
    text: str | None = None
    """FILE.py:function or module:function, if it was named so."""
    folder: Path = Path()
    """Where that name is looked for."""
    source_sha256: str | None = None

    @property
    def name(self) -> str:
        return self.text or str(getattr(self.function, "__name__", type(self.function).__name__))


class OpenWorld(mosaik.World):
    """A world in which users' simulators are guarded, and need no `sim_id`."""

    def __init__(self, run: Run, step_seconds: float) -> None:
        # mosaik's cache delivers None on shifted edges between parts with different step sizes.
        super().__init__({}, time_resolution=step_seconds, cache=False, skip_greetings=True, configure_logging=False)
        self.deadline_seconds = 60.0
        """For each call of a simulator that is started from now on."""
        self.guards: list[Guard] = []
        self._run, self._attaching = run, False

    def attach(self, attachment: Attachment, entities: Entities, plant: Mapping[str, Directory]) -> None:
        """Call the user's function, and check the world that it leaves. `plant` is by part. Raises `InputError`."""
        self._plant, self._attaching = plant, True
        try:
            attachment.function(self, entities)
            self.compile()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise self._mistake(attachment, error) from error
        finally:
            self._attaching = False
        if not self.guards:
            cause = f"{attachment.name} has started no simulator"
            raise bad_input(*source_place(attachment.function), cause, "Call world.start in it, or leave it out.")

    def start(self, starter: Any, /, sim_id: str | None = None, **parameters: Any) -> Any:
        if not self._attaching:
            return super().start(starter, sim_id, **parameters)
        if not (is_number(self.deadline_seconds) and 0 < self.deadline_seconds < 1e9):
            raise ValueError(f"world.deadline_seconds is {self.deadline_seconds!r}, and not a number above 0")
        if name := starter if isinstance(starter, str) else None:
            if (starter := (self.sim_config or {}).get(name)) is None:
                raise ScenarioError(f"world.sim_config has no entry {name!r}")
            starter = starter if isinstance(starter, Starter) else get_starter_from_starter_config(starter)
        if not isinstance(starter, Starter):
            raise TypeError(f"world.start takes a name or a Starter, such as PythonStarter(Class), not {starter!r}")
        name = name or (starter.cls.__name__ if isinstance(starter, PythonStarter) else "Simulator")
        taken = {guard.name for guard in self.guards}
        sim_id = sim_id or next(own for number in itertools.count() if (own := f"{name}-{number}") not in taken)
        self.config["start_timeout"] = self.deadline_seconds + _STARTING_SECONDS
        self.guards.append(guard := Guard(starter, sim_id, self.deadline_seconds, self._run))
        return super().start(guard, sim_id, **parameters)

    def connect(self, src: Any, dest: Any, *attr_pairs: Any, **keywords: Any) -> None:
        for pair in attr_pairs:
            self._check_ends(src, dest, *((pair, pair) if isinstance(pair, str) else pair))
        super().connect(src, dest, *attr_pairs, **keywords)

    def connect_one(
        self, src: Any, dest: Any, src_attr: str, dest_attr: str | None = None, *more: Any, **keywords: Any
    ) -> None:
        self._check_ends(src, dest, src_attr, dest_attr or src_attr)
        super().connect_one(src, dest, src_attr, dest_attr, *more, **keywords)

    def run(self, *arguments: Any, **keywords: Any) -> None:
        if self._attaching:
            raise ScenarioError("the twin runs the world itself, once the function has returned")
        for guard in self.guards:
            guard.running = True
        super().run(*arguments, **keywords)

    def shutdown(self) -> None:
        """End every simulator, be it one that mosaik has not finished starting, and whatever task is left."""
        if not self.loop.is_closed():
            self.loop.run_until_complete(self._tidy())
        super().shutdown()  # type: ignore[no-untyped-call]

    async def _tidy(self) -> None:
        for guard in self.guards:
            await guard.stop()
        for task in (left := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)

    def _check_ends(self, src: Any, dest: Any, output: str, taken_as: str) -> None:
        """mosaik takes every attribute for an input too, so it would let a reading be set in vain."""
        if not self._attaching:
            return
        if (own := self._plant.get(getattr(src, "sid", ""))) and output not in (known := own.attributes(src.eid)):
            raise ScenarioError(f"{src.eid} has no attribute {output}, only {', '.join(known)}")
        if getattr(dest, "sid", "") in self._plant and not (dest.type == "Bus" and taken_as in EXTRA_LOAD):
            raise ScenarioError(f"{taken_as} of {dest.eid} cannot be set; only a bus's {' and '.join(EXTRA_LOAD)} can")

    def _mistake(self, attachment: Attachment, error: BaseException) -> InputError:
        if isinstance(error, SimulatorError):
            cause = f"the simulator {error.simulator} could not be set up: {error}"
            return bad_input(*source_place(attachment.function), cause, "Correct the simulator, or what it is given.")
        if isinstance(error, ScenarioError) and "cycles" in str(error):
            mend = "Give one connection of that circle time_shifted=True and initial_data."
            return bad_input(*source_place(attachment.function), str(error).rstrip("."), mend)
        return users_mistake(error, attachment.name, attachment.name, "Correct it.")
