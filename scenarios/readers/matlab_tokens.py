"""Split MATLAB source into tokens."""

import re
from dataclasses import dataclass

from scenarios.readers.text import TextFile

_TOKEN = re.compile(
    r"""
      (?P<skip>   [^\S\n]+ | %.* | \.\.\..*\n )
    | (?P<number> (?:\d+(?:\.(?![*/^]))?\d* | \.\d+)(?:[eE][-+]?\d+)? )
    | (?P<name>   [A-Za-z]\w*(?:\.[A-Za-z]\w*)* )
    | (?P<text>   (?<![\w)\]])'(?:[^'\n]|'')*' | "[^"\n]*" )
    | (?P<symbol> \.[*/^] | \n | . )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    line: int
    spaced: bool
    """Whether white space precedes it, which decides whether `[1 -2]` has one element or two."""


def tokenise(file: TextFile) -> list[Token]:
    """Return the tokens without comments, closed by a line end and two `end` tokens to look ahead into."""
    tokens = []
    line, spaced = 1, False
    for match in _TOKEN.finditer(_without_block_comments(file)):
        if match.lastgroup != "skip":
            tokens.append(Token(str(match.lastgroup), match[0], line, spaced))
        spaced = match.lastgroup == "skip"
        line += match[0].count("\n")
    return [*tokens, *[Token("end", "", line - 1, False)] * 2]


def _without_block_comments(file: TextFile) -> str:
    """Empty the lines from `%{` to `%}`. Such comments nest."""
    opened_at: list[int] = []
    kept = []
    for line, text in enumerate(file.text.split("\n"), start=1):
        if text.strip() == "%{":
            opened_at.append(line)
        kept.append("\n" if opened_at else f"{text}\n")
        if text.strip() == "%}" and opened_at:
            opened_at.pop()
    if opened_at:
        raise file.error(opened_at[-1], "this block comment is never closed", "Close it with %} on a line of its own.")
    return "".join(kept)
