"""One run's connection to a remote controller: its address, or its command and the process that the twin starts."""

import codecs
import contextlib
import ipaddress
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import IO, Any

from scenarios.errors import bad_input
from twin.remote.channel import POLL_SECONDS, Channel, Countdown
from twin.remote.messages import HungUpError, LateError, LostError

LOOPBACK = "127.0.0.1"
_LEAVING_SECONDS = 10.0
_CONNECTING_SECONDS = 10.0
"""On loopback a connection is made or refused at once, and this wait is the one that `close` cannot end."""
_ADDRESS, _PYTHON = "%(addr)s", "%(python)s"
_TAIL_CHARACTERS = 4000
_TAIL_LINES = 20
_DYING_SECONDS = 2.0
_DRAINING_SECONDS = 5.0
"""The pipes end with the group, unless a process that has left it still holds them."""


def loopback(address: object) -> tuple[str, int]:
    """Return the numeric host and the port of "HOST:PORT". No name is ever looked up.

    The protocol has no authentication, so the address must be on this machine.
    """
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", address.strip()) if isinstance(address, str) else None
    if not match or not 0 < int(match[3]) < 2**16:
        mend = f'Give a host and a port from 1 to 65535, such as "{LOOPBACK}:5678".'
        raise bad_input("", "connect", f"{address!r} is not an address", mend)
    host = match[1] or match[2]
    try:
        number = ipaddress.ip_address(LOOPBACK if host.lower() == "localhost" else host)
    except ValueError:
        number = None
    if number is None or not number.is_loopback:
        mend = f"The protocol has no authentication: run the controller on this machine, and give {LOOPBACK}:PORT."
        raise bad_input("", "connect", f"{host!r} is not a loopback address", mend)
    return str(number), int(match[3])


def command_words(command: object) -> list[str]:
    """Return the words of a command, one of which has a place for the address."""
    mend = 'Give a program with its arguments, as text or as a list, such as "node controller.js".'
    try:
        given = _split(command) if isinstance(command, str) else command
    except ValueError as error:
        raise bad_input("", "command", f"{command!r} cannot be split into words ({error})", mend) from None
    if not (isinstance(given, list | tuple) and given and all(isinstance(word, str | os.PathLike) for word in given)):
        raise bad_input("", "command", f"{command!r} is not a command", mend)
    words = [os.fsdecode(word).replace(_PYTHON, sys.executable) for word in given]
    if not shutil.which(words[0]):
        mend = f'Install it or give its path. A script needs its interpreter, as in "{_PYTHON} agent.py".'
        raise bad_input("", "command", f"there is no program {words[0]!r} that can be run", mend)
    return words if any(_ADDRESS in word for word in words) else [*words, _ADDRESS]


class _Process:
    """The controller's process. It leads a process group, so that whatever it starts can be ended with it."""

    def __init__(self, words: Sequence[str], address: str) -> None:
        try:
            self._process = subprocess.Popen(
                [word.replace(_ADDRESS, address) for word in words],
                bufsize=0,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={"PYTHONUNBUFFERED": "1", **os.environ},
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise LostError(f"{words[0]} could not be started ({error})") from None
        assert self._process.stdout is not None
        assert self._process.stderr is not None
        self._output, self._errors = _Relay(self._process.stdout), _Relay(self._process.stderr)

    def ended(self, within_seconds: float = 0.0) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(within_seconds)
        return self._process.returncode is not None

    def exit_cause(self) -> str:
        """Say how it ended."""
        status = self._process.returncode
        if status >= 0:
            return f"Its process ended with exit status {status}"
        return f"Its process was ended by signal {-status} ({signal.strsignal(-status)})"

    def stderr_tail(self) -> str:
        lines = self._errors.tail.strip().splitlines()[-_TAIL_LINES:]
        return "\n".join(["Its standard error ended with:", *lines]) if lines else ""

    def end(self, grace_seconds: float) -> None:
        """Give it time to leave, then ask, then force. A second Ctrl-C only cuts the waiting short."""
        try:
            if not self.ended(grace_seconds):
                self._signal(force=False)
                self.ended(_DYING_SECONDS)
        finally:
            self._signal(force=True)
            self._process.wait()
            for relay in (self._output, self._errors):
                relay.join(_DRAINING_SECONDS)

    def _signal(self, *, force: bool) -> None:
        if sys.platform == "win32":
            self._process.kill()
        else:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL if force else signal.SIGTERM)


class Link:
    """The connection for one run. `close` may be called from any thread at any time, and ends a call that waits."""

    def __init__(self, timeout_seconds: float) -> None:
        self._seconds = timeout_seconds
        self._process: _Process | None = None
        self._channel: Channel | None = None
        self._lost: str | None = None
        self._closing = False
        self._lock = threading.Lock()

    def start(self, words: Sequence[str]) -> None:
        """Start a process and let it connect, as mosaik's `cmd` does."""
        with self._explained():
            self._channel = Channel(self._accept(words), self._seconds, self._check)

    def connect(self, host: str, port: int) -> None:
        """Reach a simulator that listens, as mosaik's `connect` does."""
        with self._explained():
            try:
                connected = socket.create_connection((host, port), min(self._seconds, _CONNECTING_SECONDS))
            except OSError as error:
                cause = f"nothing accepts a connection at {host}, port {port} ({error.strerror or error})"
                raise LostError(f"{cause}. Start the controller first") from None
            self._channel = Channel(connected, self._seconds, self._check)

    def call(self, method: str, *arguments: object, **keywords: object) -> Any:
        with self._explained():
            assert self._channel
            return self._channel.call(method, *arguments, **keywords)

    def close(self) -> None:
        self._closing = True
        with self._lock:
            self._release()

    def _check(self) -> None:
        if self._closing:
            raise LostError("the run is over")
        if self._process and self._process.ended():
            raise LostError("it stopped before it answered" if self._channel else "it stopped before it connected")

    def _accept(self, words: Sequence[str]) -> socket.socket:
        with socket.create_server((LOOPBACK, 0)) as listener:
            listener.settimeout(POLL_SECONDS)
            address = f"{LOOPBACK}:{listener.getsockname()[1]}"
            self._process = _Process(words, address)
            try:
                return Countdown(self._seconds, self._check).wait(listener.accept)[0]
            except TimeoutError:
                raise LostError(
                    f"it did not connect to {address} within {self._seconds:g} s. That address is its last argument, "
                    "or stands for %(addr)s. If it needs longer, raise timeout_seconds"
                ) from None

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Add what the process can tell to an error, and let go at once of a controller that is lost."""
        with self._lock:
            if self._closing or self._lost:
                raise LostError(f"it was lost earlier: {self._lost}" if self._lost else "the run is over")
            try:
                yield
            except LostError as error:
                process, self._lost = self._process, str(error)
                # A process that dies closes its socket a moment before its exit status can be read.
                if process and process.ended(_LEAVING_SECONDS if isinstance(error, HungUpError) else 0):
                    self._lost += f". {process.exit_cause()}"
                self._release()
                raise LostError(_with_stderr(self._lost, process)) from None
            except LateError as error:
                raise LateError(_with_stderr(str(error), self._process)) from None

    def _release(self) -> None:
        """Close the channel and end the process. Each is forgotten only once it is gone, so `close` can finish this."""
        told_to_stop = self._channel is not None and self._channel.close()
        self._channel = None
        if self._process:
            self._process.end(_LEAVING_SECONDS if told_to_stop else 0)
        self._process = None


class _Relay(threading.Thread):
    """Copies a pipe to our standard error, because standard output is kept for `--json`."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(name="remote controller's output", daemon=True)
        self.tail = ""
        self._pipe = pipe
        self.start()

    def run(self) -> None:
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        with self._pipe:
            while chunk := self._pipe.read(2**16):
                text = decoder.decode(chunk)
                self.tail = (self.tail + text)[-_TAIL_CHARACTERS:]
                # The pipe must be emptied even if our own stream is closed, or the process would block.
                with contextlib.suppress(OSError, ValueError):
                    print(text, end="", file=sys.stderr, flush=True)


def _with_stderr(message: str, process: _Process | None) -> str:
    return f"{message}. {words}" if process and (words := process.stderr_tail()) else message


def _split(command: str) -> list[str]:
    # On Windows a backslash is part of a path.
    return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
