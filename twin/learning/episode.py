"""One run of the mosaik loop, turned inside out: its controller hands each observation over and waits for an action."""

import atexit
import contextvars
import threading
import weakref
from queue import SimpleQueue

from controller.interface import Controller
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation
from twin.cosim.parts import Step
from twin.cosim.world import Setup
from twin.plugins.spec import Origin
from twin.result import Result
from twin.runner import RunFailedError, attempt

_RUNNING: "weakref.WeakSet[Episode]" = weakref.WeakSet()


class _AbandonedError(Exception):
    """Ends a run that the agent has left."""


class _Handover(Controller):
    def __init__(self) -> None:
        self.news: SimpleQueue[Observation | Result | BaseException] = SimpleQueue()
        self.actions: SimpleQueue[Action | None] = SimpleQueue()

    def reset(self, scenario: Scenario, seed: int) -> None:
        self.seed = seed

    def act(self, observation: Observation) -> Action:
        self.news.put(observation)
        if (action := self.actions.get()) is None:
            raise _AbandonedError
        return action


class Episode:
    """`start` it, then `play` each period. It ends by itself after the last; else `close` must follow."""

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._handover = _Handover()
        self._record: list[Step] = []
        self._played = 0
        # The context goes along so that a controller cannot use an environment to look at its own day.
        self._thread = threading.Thread(
            target=contextvars.copy_context().run, args=[self._run, scenario, setup], name="episode", daemon=True
        )

    def start(self) -> tuple[int, Observation]:
        """Return the seed that a controller is given, and the first observation."""
        _RUNNING.add(self)
        self._thread.start()
        first = self._next()
        assert isinstance(first, Observation)
        return self._handover.seed, first

    def play(self, action: Action) -> tuple[list[Step], Observation | Result]:
        """Return the period's steps, and the next observation or else the result. Raises `RunFailedError`."""
        self._handover.actions.put(action)
        after = self._next()
        # The controller waits for the grid, in whose step the recorder runs, so the record has the whole period.
        steps, self._played = self._record[self._played :], len(self._record)
        return steps, after

    def abandon(self) -> None:
        """Let the run end, without waiting for it. This much is safe inside the garbage collector."""
        self._handover.actions.put(None)

    def close(self) -> None:
        self.abandon()
        if self._thread.is_alive():
            self._thread.join()

    def _next(self) -> Observation | Result:
        news = self._handover.news.get()
        if isinstance(news, BaseException):
            raise news
        return news

    def _run(self, scenario: Scenario, setup: Setup) -> None:
        try:
            result, failure = attempt(scenario, self._handover, Origin(name="agent"), setup, record=self._record)
            if failure:
                raise RunFailedError(result) from failure.error
            self._handover.news.put(result)
        except BaseException as error:
            self._handover.news.put(error)


@atexit.register
def _close_all() -> None:
    """A thread that is still in compiled code when the interpreter goes can crash it."""
    for episode in list(_RUNNING):
        episode.close()
