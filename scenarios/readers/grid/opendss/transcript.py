"""Collects the rebuilt commands and the notices of a script, and keeps the work within the limits."""

import time
from collections import defaultdict

from scenarios import limits
from scenarios.errors import warn_of
from scenarios.readers.grid.opendss.commands import Command
from scenarios.readers.grid.opendss.syntax import within


class Transcript:
    """`place` is the file and line of the statement in hand."""

    def __init__(self, file: str) -> None:
        self.place = (file, 0)
        self.commands: list[Command] = []
        self._file = file
        self._notices: dict[str, dict[str, None]] = defaultdict(dict)
        self._added, self._characters = 0, 0
        self._started_s = time.monotonic()

    def add(self, text: str, element: str = "", properties: tuple[str, ...] = ()) -> None:
        self._added += 1
        self._characters += len(text)
        within(limits.DSS_COMMANDS, self._added)
        within(limits.DSS_BYTES, self._characters, "written out in full, the script")
        self.commands.append(Command(text, *self.place, element, properties))

    def check_time(self) -> None:
        within(limits.DSS_SECONDS, time.monotonic() - self._started_s, "reading the script")

    def note(self, what: str, subject: str) -> None:
        self._notices[what][subject] = None

    def give_notices(self) -> None:
        """Give one warning for each kind of notice."""
        for what, subjects in self._notices.items():
            warn_of(self._file, subjects, what)
