"""The controller's process: its command, its output and its end."""

import codecs
import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import IO

from scenarios.errors import bad_input
from twin.remote.errors import LostError

_ADDRESS, _PYTHON = "%(addr)s", "%(python)s"
_TAIL_CHARACTERS = 4000
_TAIL_LINES = 20
_DYING_SECONDS = 2.0
_DRAINING_SECONDS = 5.0
"""The pipes end with the group, unless a process that has left it still holds them."""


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


def _split(command: str) -> list[str]:
    # On Windows a backslash is part of a path.
    return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)


class Child:
    """It leads a process group, so that whatever it starts can be ended with it."""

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

    def fate(self) -> str:
        """Say how it ended."""
        status = self._process.returncode
        if status >= 0:
            return f"Its process ended with exit status {status}"
        return f"Its process was ended by signal {-status} ({signal.strsignal(-status)})"

    def last_words(self) -> str:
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
                # The pipe must be emptied even if our own stream is closed, or the child would block.
                with contextlib.suppress(OSError, ValueError):
                    print(text, end="", file=sys.stderr, flush=True)
