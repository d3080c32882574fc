"""What is left of a `.dss` file once it has been read: commands that are safe to run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scenarios.errors import InputError, bad_input
from scenarios.readers.text import TextFile


@dataclass(frozen=True)
class Command:
    """One OpenDSS command, rebuilt with full names and plain numbers, and the place that it came from.

    `element` is the one that it defines or edits, such as "line.l1", and `properties` are those that it sets. Both are
    in lower case. The element of `New Circuit` is "vsource.source".
    """

    text: str
    file: str = field(compare=False)
    line: int = field(compare=False)
    element: str = ""
    properties: tuple[str, ...] = ()

    def error(self, cause: str, mend: str) -> InputError:
        return bad_input(self.file, f"line {self.line}", cause, mend)


@dataclass(frozen=True)
class Script:
    """The commands that build the last circuit of a file, with its `Redirect`s followed.

    `coordinates` gives east and north by lower-case bus name, and may name buses that the circuit lacks. `files` holds
    every file that was read, the entry file first. Written under any folder by their keys, they read the same.
    """

    commands: tuple[Command, ...]
    coordinates: Mapping[str, tuple[float, float]]
    files: Mapping[str, TextFile]
