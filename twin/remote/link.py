"""One run's connection to a remote controller, with its process if the twin started it."""

import socket
import threading
from collections.abc import Callable, Sequence
from typing import Any

from twin.remote.address import LOOPBACK
from twin.remote.channel import POLL_SECONDS, Channel, Patience
from twin.remote.child import Child
from twin.remote.errors import HungUpError, LateError, LostError

_LEAVING_SECONDS = 10.0
_CONNECTING_SECONDS = 10.0
"""On loopback a connection is made or refused at once, and this wait is the one that `close` cannot end."""


class Link:
    """`close` may be called from any thread and at any time. A call that waits meanwhile gives up."""

    def __init__(self, timeout_seconds: float) -> None:
        self._seconds = timeout_seconds
        self._child: Child | None = None
        self._channel: Channel | None = None
        self._lost: str | None = None
        self._closing = False
        self._turn = threading.Lock()

    def start(self, words: Sequence[str]) -> None:
        """Start a process and let it connect, as mosaik's `cmd` does."""
        self._explained(lambda: self._open(self._accept(words)))

    def connect(self, host: str, port: int) -> None:
        """Reach a simulator that listens, as mosaik's `connect` does."""
        self._explained(lambda: self._open(self._reach(host, port)))

    def call(self, method: str, *arguments: object, **keywords: object) -> Any:
        def operation() -> Any:
            assert self._channel
            return self._channel.call(method, *arguments, **keywords)

        return self._explained(operation)

    def close(self) -> None:
        self._closing = True
        with self._turn:
            self._let_go()

    def _check(self) -> None:
        if self._closing:
            raise LostError("the run is over")
        if self._child and self._child.ended():
            raise LostError("it stopped before it answered" if self._channel else "it stopped before it connected")

    def _accept(self, words: Sequence[str]) -> socket.socket:
        with socket.create_server((LOOPBACK, 0)) as listener:
            listener.settimeout(POLL_SECONDS)
            address = f"{LOOPBACK}:{listener.getsockname()[1]}"
            self._child = Child(words, address)
            try:
                return Patience(self._seconds, self._check).wait(listener.accept)[0]
            except TimeoutError:
                raise LostError(
                    f"it did not connect to {address} within {self._seconds:g} s. That address is its last argument, "
                    "or stands for %(addr)s. If it needs longer, raise timeout_seconds"
                ) from None

    def _reach(self, host: str, port: int) -> socket.socket:
        try:
            return socket.create_connection((host, port), min(self._seconds, _CONNECTING_SECONDS))
        except OSError as error:
            cause = f"nothing accepts a connection at {host}, port {port} ({error.strerror or error})"
            raise LostError(f"{cause}. Start the controller first") from None

    def _open(self, connected: socket.socket) -> None:
        self._channel = Channel(connected, self._seconds, self._check)

    def _explained(self, operation: Callable[[], Any]) -> Any:
        """Add what the process can tell to an error, and let go at once of a controller that is lost."""
        with self._turn:
            if self._closing or self._lost:
                raise LostError(f"it was lost earlier: {self._lost}" if self._lost else "the run is over")
            try:
                return operation()
            except LostError as error:
                child, self._lost = self._child, str(error)
                # A process that dies closes its socket a moment before its exit status can be read.
                if child and child.ended(_LEAVING_SECONDS if isinstance(error, HungUpError) else 0):
                    self._lost += f". {child.fate()}"
                self._let_go()
                raise LostError(_with_last_words(self._lost, child)) from None
            except LateError as error:
                raise LateError(_with_last_words(str(error), self._child)) from None

    def _let_go(self) -> None:
        """Each is forgotten only once it is gone, so that if this is interrupted `close` does the rest."""
        told_to_stop = self._channel is not None and self._channel.close()
        self._channel = None
        if self._child:
            self._child.end(_LEAVING_SECONDS if told_to_stop else 0)
        self._child = None


def _with_last_words(message: str, child: Child | None) -> str:
    return f"{message}. {words}" if child and (words := child.last_words()) else message
