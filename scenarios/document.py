"""A scenario's TOML with its overrides, which can say where any key came from."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenarios.errors import WHOLE_FILE, InputError, Problem, bad_input, suggest
from scenarios.readers.text import TextFile

Key = tuple[str | int, ...]

_DEEPEST = 8


@dataclass
class Document:
    """The raw tables of a scenario file."""

    file: TextFile
    tables: dict[str, Any]
    overridden: list[Key] = field(default_factory=list)

    @classmethod
    def parse(cls, file: TextFile, overrides: Mapping[str, object]) -> "Document":
        try:
            document = cls(file, _editable(tomllib.loads(file.text)))
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
            raise bad_input(
                file.path,
                place.rstrip(")") or WHOLE_FILE,
                f"this is not valid TOML ({cause})",
                "Write each entry once as key = value, with text in straight quotes and / in paths.",
            ) from None
        for dotted, value in overrides.items():
            document._override(dotted, _editable(value))
        return document

    def problem(self, key: Key, cause: str, mend: str) -> Problem:
        """Describe a mistake in the value at `key`."""
        dotted = ".".join(map(str, key))
        if any(key[: len(given)] == given or given[: len(key)] == key for given in self.overridden):
            return Problem(self.file.path, f"--set {dotted}", cause, mend)
        line = self._line_of(key)
        return Problem(self.file.path, f"line {line}, {dotted}" if line else dotted, cause, mend)

    def error(self, key: Key, cause: str, mend: str) -> InputError:
        return InputError(self.problem(key, cause, mend))

    def _override(self, dotted: str, value: object) -> None:
        parts = [part.strip() for part in dotted.split(".")]
        if not all(parts) or len(parts) > _DEEPEST:
            raise bad_input(self.file.path, f"--set {dotted}", "this is not a dotted key", "Try time.periods=24.")
        holder: Any = self.tables
        key: Key = ()
        for depth, part in enumerate(parts, start=1):
            step = self._step_into(holder, part, dotted)
            key = (*key, step)
            if depth == len(parts):
                holder[step] = value
            else:
                holder = holder.setdefault(step, {}) if isinstance(holder, dict) else holder[step]
        self.overridden.append(key)

    def _step_into(self, holder: object, part: str, dotted: str) -> str | int:
        """Entries of a list are addressed by their name, or by their position from 0."""
        if isinstance(holder, dict):
            return part
        if not isinstance(holder, list):
            raise bad_input(self.file.path, f"--set {dotted}", f"a single value has no '{part}'", "Shorten the key.")
        names = [entry.get("name") if isinstance(entry, dict) else None for entry in holder]
        if part in names:
            return names.index(part)
        if part in map(str, range(len(holder))):
            return int(part)
        choices = [name or position for position, name in enumerate(names)]
        raise bad_input(self.file.path, f"--set {dotted}", f"the list has no entry '{part}'", suggest(part, choices))

    def _line_of(self, key: Key) -> int | None:
        """Find the line that sets the longest beginning of `key`; tomllib keeps no positions."""
        lines: dict[Key, int] = {}
        table: Key = ()
        seen: dict[Key, int] = {}
        for number, line in enumerate(self.file.text.split("\n"), start=1):
            if header := re.match(r"\s*(\[\[?)\s*([\w.]+)\s*\]", line):
                table = tuple(header[2].split("."))
                lines.setdefault(table, number)
                if header[1] == "[[":
                    seen[table] = seen.get(table, -1) + 1
                    table = (*table, seen[table])
                lines.setdefault(table, number)
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                lines.setdefault((*table, *entry[1].split(".")), number)
        return next((lines[key[:length]] for length in range(len(key), 0, -1) if key[:length] in lines), None)


def _editable(value: Any, depth: int = 0) -> Any:
    """Copy into plain dicts and lists, so that one override can reach into another without changing the caller's."""
    if depth > _DEEPEST:
        return "..."  # No key lies this deep, so validation refuses whatever holds it.
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _editable(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_editable(entry, depth + 1) for entry in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse_assignments(
    assignments: list[str], flag: str = "--set", example: str = "time.periods=24"
) -> dict[str, object]:
    """Read `KEY=VALUE` options. A value that is not TOML is text, since a shell strips the quotes."""
    overrides: dict[str, object] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise bad_input("command line", f"{flag} {assignment}", "this is not KEY=VALUE", f"Try {example}.")
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            value = text.strip()
        overrides.pop(key.strip(), None)  # A repeated key moves to the end, since overrides apply in order.
        overrides[key.strip()] = value
    return overrides
