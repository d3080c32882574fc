"""mosaik's requests and replies on a plain socket.

The library's own `Channel` has no time-out and no limit on a length, and a malformed message ends its reader while the
caller waits for ever. It also needs an event loop, and a controller is called from inside mosaik's.
"""

import contextlib
import json
import socket
import time
from collections.abc import Callable
from typing import Any, TypeVar

from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS, encode

from twin.remote.messages import HungUpError, LateError, LostError, RemoteError, excerpt

POLL_SECONDS = 0.05
MOST_BYTES = 2**26
_HEADER = 4
_Outcome = TypeVar("_Outcome")


class Countdown:
    """A time-out that starts now. `check` is called while nothing happens, and raises to end the wait early."""

    def __init__(self, seconds: float, check: Callable[[], None]) -> None:
        self._ends = time.monotonic() + seconds
        self._check = check

    def wait(self, operation: Callable[[], _Outcome]) -> _Outcome:
        """Repeat an operation on a socket whose own time-out is `POLL_SECONDS`. Raises `TimeoutError`."""
        while time.monotonic() < self._ends:
            with contextlib.suppress(TimeoutError):
                return operation()
            self._check()
        raise TimeoutError


class Channel:
    """A socket with at most one open request, so a slow controller never has a backlog of periods that are over."""

    def __init__(self, connected: socket.socket, timeout_seconds: float, check: Callable[[], None]) -> None:
        connected.settimeout(POLL_SECONDS)
        self._socket = connected
        self._seconds = timeout_seconds
        self._check = check
        self._received = bytearray()
        self._number = -1
        self._open: str | None = None

    def call(self, method: str, *arguments: object, **keywords: object) -> Any:
        try:
            if self._open:
                self._await_reply(f"it has still not answered an earlier {self._open}, after another")
            self._number += 1
            self._open = method
            self._send([REQUEST, self._number, [method, arguments, keywords]])
            kind, content = self._await_reply(f"it did not answer {method} within")
        except OSError:
            raise HungUpError(f"it closed the connection before it answered {self._open}") from None
        if kind == FAILURE:
            raise RemoteError(f"its {method} failed with {_failure(content)}")
        return content

    def close(self) -> bool:
        """Close the socket, and return whether the other side was free to be told to stop, which gets no reply."""
        with self._socket, contextlib.suppress(OSError):
            if not self._open:
                self._socket.sendall(encode([REQUEST, self._number + 1, ["stop", [], {}]]))
                return True
        return False

    def _send(self, message: object) -> None:
        unsent, countdown = memoryview(encode(message)), Countdown(self._seconds, self._check)
        try:
            while unsent:
                unsent = unsent[countdown.wait(lambda: self._socket.send(unsent)) :]  # noqa: B023 (called at once)
        except TimeoutError:
            raise LostError(f"it read nothing more of a message within {self._seconds:g} s") from None

    def _await_reply(self, complaint: str) -> tuple[int, Any]:
        countdown = Countdown(self._seconds, self._check)
        try:
            kind, number, content = self._receive(countdown)
            while kind == REQUEST:
                self._send([FAILURE, number, ["NotImplementedError", "the twin answers no requests of a controller"]])
                kind, number, content = self._receive(countdown)
        except TimeoutError:
            raise LateError(f"{complaint} {self._seconds:g} s. If it needs longer, raise timeout_seconds") from None
        if number != self._number:
            raise LostError(f"it answered request {excerpt(number)}, but {self._open} was request {self._number}")
        self._open = None
        return kind, content

    def _receive(self, countdown: Countdown) -> list[Any]:
        """Read one message. A part that came before a time-out is kept, so that its late rest is still understood."""
        self._fill(_HEADER, countdown)
        length = int.from_bytes(self._received[:_HEADER], "big")
        if length > MOST_BYTES:
            start = excerpt(bytes(self._received))
            raise LostError(
                f"it announced a message of {length:,} bytes, and the limit is {MOST_BYTES:,}. "
                f"A message starts with its length in 4 bytes, big-endian; this one starts {start}"
            )
        self._fill(_HEADER + length, countdown)
        body = bytes(self._received[_HEADER : _HEADER + length])
        del self._received[: _HEADER + length]
        return _parsed(body)

    def _fill(self, size: int, countdown: Countdown) -> None:
        while len(self._received) < size:
            if not (chunk := countdown.wait(lambda: self._socket.recv(2**16))):
                raise ConnectionResetError
            self._received += chunk


def _parsed(body: bytes) -> list[Any]:
    try:
        message = json.loads(body.decode())
    except (ValueError, RecursionError) as error:
        raise LostError(f"it sent {excerpt(body)}, which is not JSON in UTF-8 ({error})") from None
    match message:
        case [int(kind), int(), _] if kind in (REQUEST, SUCCESS, FAILURE):
            return list(message)
    raise LostError(f"it sent {excerpt(message)}, which is not a message of the form [type, id, content]")


def _failure(content: object) -> str:
    """Return a failure as text. mosaik's API sends its type, message and traceback lines; older ports send one text."""
    match content:
        case [str(kind), str(message), *lines]:
            trace = "\n".join((line if isinstance(line, str) else excerpt(line)).rstrip() for line in lines)
            text = f"{kind}: {message}\n{trace}"
        case _:
            text = content if isinstance(content, str) else excerpt(content)
    # JSON can hold half a surrogate pair, which could not be written to the run's files.
    return text.strip().encode(errors="backslashreplace").decode()
