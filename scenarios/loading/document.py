"""A scenario's TOML with its overrides, which can say where any key came from."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scenarios import limits
from scenarios.errors import WHOLE_FILE, InputError, Problem, bad_input, suggest
from scenarios.readers.text import TextFile, nests_too_deep

Key = tuple[str | int, ...]

_DEEPEST = 8
_PART = r"""[\w-]++|"[^"\n]*+"|'[^'\n]*+'"""
_DOTTED = rf"(?:{_PART})(?:\s*+\.\s*+(?:{_PART}))*+"
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^"]|"(?!""))*+"{0,5}|"(?:\\.|[^"\n])*+"?|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


@dataclass
class Document:
    """The raw tables of a scenario file."""

    file: TextFile
    tables: dict[str, Any]
    overridden: list[Key] = field(default_factory=list)

    @classmethod
    def parse(cls, file: TextFile, overrides: Mapping[str, object]) -> "Document":
        if _too_deep(file.text):
            raise file.error(None, limits.NESTING.cause(), "No key of a scenario needs more than four.")
        try:
            document = cls(file, _editable(tomllib.loads(file.text)))
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
            cause, mend = f"this is not valid TOML ({cause})", _mend_syntax(file.text, place)
            raise bad_input(file.path, place.rstrip(")") or WHOLE_FILE, cause, mend) from None
        for dotted, value in overrides.items():
            document._override(dotted, _editable(value))
        return document

    def problem(self, key: Key, cause: str, mend: str) -> Problem:
        """Describe a mistake in the value at `key`."""
        dotted = ".".join(map(str, key))
        if self.is_overridden(key):
            return Problem(self.file.path, f"--set {dotted}", cause, mend)
        line = self._line_of(key)
        return Problem(self.file.path, f"line {line}, {dotted}" if line else dotted, cause, mend)

    def is_overridden(self, key: Key) -> bool:
        """Whether an override set `key`, a table that holds it, or a part of it."""
        return any(key[: len(given)] == given or given[: len(key)] == key for given in self.overridden)

    def error(self, key: Key, cause: str, mend: str) -> InputError:
        return InputError(self.problem(key, cause, mend))

    def _override(self, dotted: str, value: object) -> None:
        parts = _override_parts(dotted)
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
        """Find the line that sets the longest beginning of `key`."""
        beginnings = (key[:length] for length in range(len(key), 0, -1))
        return next((self._lines[each] for each in beginnings if each in self._lines), None)

    @cached_property
    def _lines(self) -> dict[Key, int]:
        """The line that sets each key. tomllib keeps no positions, so the text is searched."""
        lines: dict[Key, int] = {}
        table: Key = ()
        seen: dict[Key, int] = {}
        for number, line in enumerate(self.file.text.split("\n"), start=1):
            if header := re.match(rf"\s*+(\[\[?)\s*+({_DOTTED})\s*\]", line):
                table = _parts(header[2])
                lines.setdefault(table, number)
                if header[1] == "[[":
                    seen[table] = seen.get(table, -1) + 1
                    table = (*table, seen[table])
                lines.setdefault(table, number)
            elif entry := re.match(rf"\s*+({_DOTTED})\s*=", line):
                lines.setdefault((*table, *_parts(entry[1])), number)
        return lines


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


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))


def _override_parts(dotted: str) -> tuple[str, ...]:
    """Split a dotted key. The name of a file in `[files]` has a dot of its own, and a shell strips its quotes."""
    if re.fullmatch(_DOTTED, dotted) and re.search("[\"']", dotted):
        return _parts(dotted)
    if hint := re.fullmatch(r"(files)\.(.+)\.(divide_by)\.(.+)|(files)\.(.+\.\w+)\.(\w+)", dotted[:1000]):
        return tuple(filter(None, hint.groups()))
    return tuple(part.strip() for part in dotted.split("."))


def _too_deep(text: str) -> bool:
    """This is checked before parsing, since the memory that tomllib takes grows with the square of a key's length."""
    bare = _TEXT_OR_COMMENT.sub("", text)
    long_key = "." * limits.NESTING.most in re.sub(r"[^.=,\n]+", "", bare)
    return long_key or nests_too_deep(bare)


def _mend_syntax(text: str, place: str) -> str:
    """Word processors and web pages put in characters that look like the right ones."""
    if at := re.fullmatch(r"line (\d+), column (\d+)\)", place):
        found = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :][:1]
        if not found.isascii() and not found.isalnum():
            return f"Type the {unicodedata.name(found, 'character').lower()} there again as a plain one, or remove it."
    return "Write each entry once as key = value, with a decimal point, text in straight quotes and / in paths."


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
