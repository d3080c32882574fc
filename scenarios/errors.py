"""How bad input is reported: every problem gives its file, place, cause and mend."""

import difflib
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

WHOLE_FILE = "whole file"
"""The place of a problem that no one line has."""
MOST_PROBLEMS = 100
"""Looking stops after so many."""
_MOST_LISTED = 12
_UNITS = re.compile("(per|kwh|kw|kvar|kva|pu|l|m|s|seconds|minutes|hours?|days|periods|percent)+")

_noted: ContextVar[list[str]] = ContextVar("noted")


@dataclass(frozen=True)
class Problem:
    """One mistake in the user's input."""

    file: str
    place: str
    cause: str
    mend: str

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.cause}. {self.mend}"


class InputError(ValueError):
    """The user's input cannot be used. `problems` holds each mistake that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputWarning(UserWarning):
    """The input was accepted, but part of it is not used, or may not mean what its writer meant."""


def bad_input(file: object, place: str, cause: str, mend: str) -> InputError:
    """Return the error for a single problem."""
    return InputError(Problem(str(file), place, cause, mend))


def listing(problems: Iterable[Problem]) -> InputError:
    """Return the error for `problems`, each once, and say so if there are too many to list."""
    found = list(dict.fromkeys(problems))
    if len(found) > MOST_PROBLEMS:
        cause = f"only the first {MOST_PROBLEMS} problems are listed"
        found[MOST_PROBLEMS:] = [Problem(found[0].file, WHOLE_FILE, cause, "Mend those, and check again.")]
    return InputError(*found)


def warn(message: object, stacklevel: int = 1) -> None:
    """Give an `InputWarning`, as from the line that calls this or, with a higher `stacklevel`, from its callers."""
    _noted.get([]).append(str(message))
    warnings.warn(str(message), InputWarning, stacklevel + 1)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the warnings of this thread, whether or not a filter hides them. They are still given."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def warn_of(file: object, elements: Iterable[object], what: str) -> None:
    """Give one `InputWarning` for all of `elements`, if there are any."""
    if names := [str(element) for element in elements]:
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        warn(f"{file}: {what} ({', '.join(names[:5])}{more})")


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a mend that names the choice of which `word` is a misspelling, or else lists the choices."""
    names = [str(choice) for choice in choices]
    if meant := misspelt(word, names):
        return f"Did you mean '{meant}'?"
    if not names:
        return "There are none to choose from."
    if len(names) <= _MOST_LISTED:
        return f"Choose from {', '.join(names)}."
    shown = list(dict.fromkeys([*difflib.get_close_matches(str(word), names, _MOST_LISTED), *names]))
    return f"Choose from {', '.join(shown[:_MOST_LISTED])}, ..."


def misspelt(word: object, names: Iterable[str]) -> str | None:
    """Return the name of which `word` is very likely a misspelling. One that merely looks alike means something else.

    Case, separators and the order of words aside, it is one slip of the hand away, or lacks only its unit or its
    last two letters.
    """
    given = _words(str(word))
    near = {name.lower(): name for name in names if _is_slip(given, _words(name))}
    return next((near[name] for name in difflib.get_close_matches(str(word).lower(), near, 1, 0)), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _is_slip(given: list[str], known: list[str]) -> bool:
    if not given or sorted(given) == sorted(known):
        return bool(given)
    if known[: len(given)] == given and _UNITS.fullmatch("".join(known[len(given) :])):
        return True
    short, long = sorted(("".join(given), "".join(known)), key=len)
    if len(short) > 4 and long.startswith(short):
        return len(long) <= len(short) + 2
    if len(long) < 3 or len(long) > len(short) + 1:
        return short == long
    at = next((place for place, letter in enumerate(short) if letter != long[place]), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :]
    swapped = short[at : at + 2][::-1] + short[at + 2 :]
    return short[at + 1 :] == long[at + 1 :] or swapped == long[at:]


def suggest_key(key: object, known: Collection[object]) -> str:
    """Return the mend for a key that a mapping lacks, which may be a number that was written as text."""
    return f"Write {key} without quotes." if isinstance(key, str) and key in map(str, known) else suggest(key, known)
