"""How OpenDSS splits a script into lines, parameters and list items."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scenarios import limits

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
# Quotes do not nest, and one that is left open runs to the end of the line.
_QUOTED = "|".join(rf"\{start}[^\{end}]*+\{end}?" for start, end in _CLOSING.items())
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
_TOKEN = f"(?>{_QUOTED}|{_BARE})"
# After a quoted value, OpenDSS takes a comma for its separator only if no space comes between.
_PARAMETER = re.compile(rf"[ \t]*+({_TOKEN})[ \t]*+(?:(=)[ \t]*+(?:({_QUOTED})|({_BARE})[ \t]*+)[,=]?|,?)")
_NOTHING_MORE = re.compile(r"[ \t,]*+(?:!|//|$)")


class Refusal(Exception):
    """A statement cannot be used. Whoever knows its file and line turns this into an `InputError`."""

    def __init__(self, cause: str, mend: str) -> None:
        super().__init__(cause, mend)
        self.cause, self.mend = cause, mend


class Parameter(NamedTuple):
    """`name=value`, without its quotes. The name is in lower case, and empty for a value given by position."""

    name: str
    value: str


def within(limit: limits.Limit, count: float, subject: str = "the script") -> None:
    """Refuse a count above the limit."""
    if not limit.allows(count):
        raise Refusal(limit.cause(subject=subject), limit.mend)


def shown(word: str) -> str:
    """Return a word of the user's in a form that is fit for a message."""
    return repr(word[:40])


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines that are neither blank nor comments.

    A block comment begins only in the first column, and takes in all of the line on which it ends.
    """
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif not _NOTHING_MORE.match(line):
            yield number, line


def parameters(line: str) -> tuple[list[Parameter], bool]:
    """Return the parameters up to the first empty value, where OpenDSS stops, and whether any more follow it."""
    found: list[Parameter] = []
    for match in _PARAMETER.finditer(line):
        first, equals, quoted, bare = match.groups("")
        name, value = (first, bare or _unquoted(quoted)) if equals else ("", _unquoted(first))
        if not value:
            return found, not _NOTHING_MORE.match(line, match.end())
        found.append(Parameter(_unquoted(name).lower(), value))
    return found, False


def items(value: str) -> list[str]:
    """Split a list or a formula."""
    found, cut_short = parameters(value)
    if "=" in value and (named := next((each.name for each in found if each.name), None)):
        if "file" in named:
            raise Refusal("values are not read from other files", "Write the values in the script, as in [1 2 3].")
        raise Refusal(f"the value {shown(value)} has an = in it", "Close its bracket or quote before the next name.")
    if cut_short:
        raise Refusal(f"the list {shown(value)} has an empty place", "Fill it, or remove the extra comma.")
    return [each.value for each in found]


def _unquoted(token: str) -> str:
    closing = _CLOSING.get(token[:1])
    return token[1:].removesuffix(closing) if closing else token
