"""Stand between mosaik and a user's simulator, so that none of its faults passes unnoticed.

mosaik logs the error of another process and returns normally, and waits for ever for one that hangs. So no error of a
user's simulator reaches it: the guard reports the error, and lets every simulator skip to the end.
"""

import asyncio
import contextlib
import contextvars
import inspect
import reprlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Protocol

from mosaik.proxies import BaseProxy, LocalProxy, extract_version
from mosaik.starters import PythonStarter, Starter
from mosaik_api_v3.connection import RemoteException

from twin.cosim.faults import Fault, SimulatorError
from twin.cosim.worker import Worker
from twin.tracebacks import described

_SLICES = 20
"""A wait for another process is cut into these. While the twin's own parts block the loop, only one of them passes."""


class Run(Protocol):
    """What a guard needs of the run."""

    steps: int

    @property
    def failed(self) -> bool: ...

    def fail(self, part: str, error: BaseException) -> None: ...


class Guard(Starter, BaseProxy):
    """Starts one simulator, and passes on each call of it. `seconds` is the time for each."""

    def __init__(self, starter: Starter, name: str, seconds: float, run: Run) -> None:
        self.name, self.seconds, self.api_version = name, seconds, starter.api_version
        self.running = False
        """Until then an error goes on to the user's function. From then on it ends the run."""
        self.steps, self.time_based = 0, False
        self._starter, self._run, self._time = starter, run, 0
        self._proxy: BaseProxy | None = None

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        if isinstance(starter := self._starter, PythonStarter):
            self._proxy = _InThread(partial(starter.cls, *starter.args, **starter.kwargs), mosaik_remote, self)
        else:
            self._proxy = await starter.start(sim_id, mosaik_remote, mosaik_config)
        return self

    @property
    def meta(self) -> Any:
        return self._meta

    async def init(self, sid: str, **parameters: Any) -> list[int]:
        assert self._proxy
        await self._answer("init", self._proxy.init(sid, **parameters))
        self._meta = self._proxy.meta
        self.time_based = self._meta.get("type", "time-based") == "time-based"
        return extract_version(self._meta)

    async def send(self, request: Any) -> Any:
        assert self._proxy
        method, arguments, _ = request
        if not self._run.failed:
            try:
                return self._checked(method, arguments, await self._answer(method, self._proxy.send(request)))
            except SimulatorError as error:
                if not self.running:
                    raise
                self._run.fail(self.name, error)
        return {"step": self._run.steps, "get_data": {}}.get(method)

    async def stop(self) -> None:
        """Another process gives no answer to this, so only an error in this one counts."""
        proxy, self._proxy = self._proxy, None
        try:
            if proxy:
                await self._answer("finalize", proxy.stop())
        except SimulatorError as error:
            if self.running and isinstance(proxy, _InThread):
                self._run.fail(self.name, error)

    def fault(self, cause: str, traceback: str = "") -> SimulatorError:
        return SimulatorError(self.name, cause, traceback)

    async def _answer(self, method: str, asked: Awaitable[Any]) -> Any:
        """Raises `SimulatorError`."""
        task = asyncio.ensure_future(asked)
        for _ in range(_SLICES):
            if (await asyncio.wait([task], timeout=self.seconds / _SLICES))[0]:
                break
        else:
            task.cancel()
            raise self.fault(f"{method} gave no answer within {self.seconds:g} s")
        try:
            return task.result()
        except SimulatorError:
            raise
        except RemoteException as error:
            cause = f"{method} raised {error.remote_type}: {error.remote_msg}"
            raise self.fault(cause, "".join(map(str, error.further_args or ()))) from None
        except Exception as error:
            raise self.fault(f"{method} could not be called ({described(error)})") from error

    def _checked(self, method: str, arguments: Any, answer: Any) -> Any:
        """Return the answer if mosaik can use it."""
        if method == "step":
            self._time, self.steps = arguments[0], self.steps + 1
            if not ((answer is None and not self.time_based) or (isinstance(answer, int) and answer > self._time)):
                wanted = f"the time of its next step, an int above {self._time}"
                raise self.fault(f"step returned {reprlib.repr(answer)}, and not {wanted}")
        if method == "get_data" and not _is_output(answer, self._time):
            wanted = "a dict of attributes for each entity, with no time in the past"
            raise self.fault(f"get_data returned {reprlib.repr(answer)}, and not {wanted}")
        return answer


class _InThread(LocalProxy):
    """A simulator in this process. All its code runs in one thread of its own, which can be left if it hangs."""

    def __init__(self, make: Callable[[], Any], mosaik_remote: Any, guard: Guard) -> None:
        self._guard, self._worker = guard, Worker(contextvars.copy_context(), stops_calls=True)
        with contextlib.ExitStack() as on_error:
            on_error.callback(self._worker.close)
            super().__init__(self._called("__init__", make), mosaik_remote)
            on_error.pop_all()

    async def send(self, request: Any) -> Any:
        method, arguments, keywords = request
        answer = self._called(method, partial(getattr(self.sim, method), *arguments, **keywords))
        if not inspect.isgenerator(answer):
            return answer
        # A method that yields asks something of mosaik.
        ended, value = self._called(method, partial(_resumed, answer, None))
        while not ended:
            ended, value = self._called(method, partial(_resumed, answer, await value))
        return value

    async def stop(self) -> None:
        with contextlib.closing(self._worker):
            self._called("finalize", self.sim.finalize)

    def _called(self, method: str, function: Callable[[], Any]) -> Any:
        call = self._worker.start(function)
        if not call.ends_within(self._guard.seconds):
            fault = Fault.late(0, method, self._guard.seconds, self._worker.stack())
            self._worker.close()
            raise self._guard.fault(fault.event.reason, fault.traceback)
        if call.error:
            fault = Fault.raised(0, method, call.error)
            raise self._guard.fault(f"{method} raised {fault.event.reason}", fault.traceback) from call.error
        return call.answer


def _resumed(generator: Any, reply: object) -> tuple[bool, Any]:
    """Return whether the generator has ended, and what it returns or yields."""
    try:
        return False, generator.send(reply)
    except StopIteration as stop:
        return True, stop.value


def _is_output(answer: object, now: int) -> bool:
    if not isinstance(answer, dict):
        return False
    time = answer.get("time", now)
    entities = (own for eid, own in answer.items() if eid != "time")
    return isinstance(time, int) and time >= now and all(isinstance(own, dict) for own in entities)
