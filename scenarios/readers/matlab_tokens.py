"""Split MATLAB source into tokens."""

import re
from dataclasses import dataclass

from scenarios.readers.text import TextFile

_TOKEN = re.compile(
    r"""
      (?P<skip>   ^[^\S\n]*%\{[^\S\n]*\n(?s:.*?)^[^\S\n]*%\}[^\S\n]*$ | [^\S\n]+ | %.* | \.\.\..*\n )
    | (?P<number> (?:\d+(?:\.(?![*/^]))?\d* | \.\d+)(?:[eE][-+]?\d+)? )
    | (?P<name>   [A-Za-z]\w*(?:\.[A-Za-z]\w*)* )
    | (?P<text>   (?<![\w)\]])'(?:[^'\n]|'')*' | "[^"\n]*" )
    | (?P<symbol> \.[*/^] | \n | . )
    """,
    re.VERBOSE | re.MULTILINE,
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
    for match in _TOKEN.finditer(file.text + "\n"):
        if match.lastgroup != "skip":
            tokens.append(Token(str(match.lastgroup), match[0], line, spaced))
        spaced = match.lastgroup == "skip"
        line += match[0].count("\n")
    return [*tokens, *[Token("end", "", line - 1, False)] * 2]
