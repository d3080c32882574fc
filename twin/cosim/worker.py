"""The thread in which a user's controller or simulator runs, so that a run can go on without it."""

import contextlib
import contextvars
import ctypes
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from itertools import takewhile

from twin.tracebacks import own_frames


class _Abandoned(BaseException):
    """Raised inside a call that nobody waits for. `except Exception` does not catch it."""


class Call:
    """One call and its outcome."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self.answer: object = None
        self.error: BaseException | None = None
        self.seconds = 0.0
        self._function, self._arguments = function, arguments
        self._wake = threading.Event()
        self.ended = False

    def make(self) -> None:
        started = time.perf_counter()
        try:
            self.answer = self._function(*self._arguments)
        except BaseException as error:
            self.error = error
        self.seconds, self.ended = time.perf_counter() - started, True
        self._wake.set()

    def ends_within(self, seconds: float | None) -> bool:
        """Wait, and return whether it ended in time. Code that keeps the interpreter's lock can end late unnoticed."""
        self._wake.wait(None if seconds is None else min(seconds, threading.TIMEOUT_MAX))
        return self.ended and (seconds is None or self.seconds <= seconds)

    def stop_waiting(self) -> None:
        self._wake.set()


class Worker:
    """Makes one call at a time, all in one thread, since a controller may keep things that are tied to a thread."""

    abandoned_any = False
    """Whether any worker of this process has had to stop a call."""

    def __init__(self, context: contextvars.Context, *, stops_calls: bool) -> None:
        self._stops_calls = stops_calls
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._latest: Call | None = None
        self._closed = False
        self._lock = threading.Lock()
        self.thread = threading.Thread(target=context.run, args=[self._serve], name="controller", daemon=True)
        self.thread.start()

    def start(self, function: Callable[..., object], *arguments: object) -> Call:
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has ended")
            self._latest = Call(function, *arguments)
            self._calls.put(self._latest)
            return self._latest

    def stack(self) -> traceback.StackSummary:
        """Return where the user's code stands now."""
        frame = sys._current_frames().get(self.thread.ident or 0)
        outwards = traceback.extract_stack(frame)[::-1] if frame and self.busy else []
        return own_frames(list(takewhile(lambda each: each.filename != __file__, outwards))[::-1])

    @property
    def busy(self) -> bool:
        return self._latest is not None and not self._latest.ended and self.thread.is_alive()

    def close(self) -> None:
        """End the thread. `stops_calls` stops a call at its next line of Python, lest a busy loop slow all else."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
            if self._latest and self.busy:
                if self._stops_calls:
                    Worker.abandoned_any = True
                    thread = ctypes.c_ulong(self.thread.ident or 0)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Abandoned))
                self._latest.stop_waiting()
            self._calls.put(None)

    def _serve(self) -> None:
        with contextlib.suppress(_Abandoned):
            while call := self._calls.get():
                call.make()
