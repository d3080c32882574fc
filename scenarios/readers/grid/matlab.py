"""Work out the values in a MATPOWER case from the little MATLAB that such files use.

The grammar has assignments, matrices, arithmetic, indexing and a few pure functions. Nothing is executed, and a
statement outside the grammar is refused: skipping it could leave ohms or kW unconverted.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios import limits
from scenarios.arrays import Floats
from scenarios.errors import InputError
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
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ENDS = (";", ",", "\n")


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    line: int
    spaced: bool
    """Whether white space precedes it, which decides whether `[1 -2]` has one element or two."""


class Workspace:
    """The variables that a file defines, each a two-dimensional array. Fields go by dotted names, `mpc.bus`."""

    def __init__(self, file: TextFile, column_names: Mapping[str, Mapping[str, int]]) -> None:
        """`column_names` gives the outputs, in order, of the functions that name columns, such as `idx_bus`."""
        self.values: dict[str, Floats] = {"pi": _scalar(np.pi), "Inf": _scalar(np.inf), "inf": _scalar(np.inf)}
        self.row_lines: dict[str, list[int]] = {}
        self.result = "mpc"
        self._file = file
        self._column_names = column_names
        self._tokens = _tokenise(file)
        self._at = 0
        self._worked = 0
        self._matrix_lines: list[int] = []
        self._check_nesting()
        self._header()
        while self._next.kind != "end":
            line = self._next.line
            try:
                with np.errstate(all="ignore"):
                    self._statement()
            except InputError:
                raise
            except ValueError:
                raise file.error(line, "the sizes in this statement do not fit", "Correct the statement.") from None

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self) -> _Token:
        token = self._next
        if token.kind == "end":
            raise self._file.error(token.line, "the file ends inside a statement", "Close the open bracket.")
        self._at += 1
        return token

    def _accept(self, *texts: str) -> bool:
        found = self._next.text in texts
        self._at += found
        return found

    def _expect(self, *texts: str) -> None:
        if not self._accept(*texts):
            raise self._not_understood(self._take())

    def _not_understood(self, token: _Token) -> InputError:
        shown = "the end of the line" if token.text == "\n" else repr(token.text[:40])
        mend = "Use only assignments, matrices and arithmetic; the file is read, never run."
        return self._file.error(token.line, f"{shown} is not understood here", mend)

    def _check_nesting(self) -> None:
        depth = 0
        for token in self._tokens:
            depth = max(depth + (token.text in ("(", "[")) - (token.text in (")", "]")), 0)
            if not limits.NESTING.allows(depth):
                raise self._file.error(token.line, limits.NESTING.cause(), "Close the open brackets.")

    def _work(self, cells: int) -> None:
        """Count what is about to be computed: a few short statements can ask for any amount of memory or time."""
        self._worked += cells
        if not limits.CASE_VALUES.allows(self._worked):
            raise self._file.error(self._next.line, limits.CASE_VALUES.cause(), limits.CASE_VALUES.mend)

    def _header(self) -> None:
        while self._accept(*_ENDS):
            pass
        if self._accept("function"):
            self._accept("[")
            self.result = self._take().text
            while self._take().text != "\n":
                pass

    def _statement(self) -> None:
        if self._accept(*_ENDS):
            return
        if self._accept("end", "return"):  # MATLAB would not run what follows, so nothing may.
            while self._accept(*_ENDS, "end"):
                pass
            if self._next.kind != "end":
                raise self._not_understood(self._next)
            return
        if self._accept("define_constants"):
            for columns in self._column_names.values():
                self._name_columns(list(columns), columns)
        elif self._accept("["):
            self._column_assignment()
        else:
            self._assignment()
        self._expect(*_ENDS)

    def _column_assignment(self) -> None:
        names = []
        while not self._accept("]"):
            if not self._accept(","):
                names.append(self._take().text)
        self._expect("=")
        function = self._take()
        if function.text not in self._column_names:
            raise self._not_understood(function)
        self._name_columns(names, self._column_names[function.text])

    def _name_columns(self, names: Sequence[str], columns: Mapping[str, int]) -> None:
        self.values.update(zip(names, map(_scalar, columns.values()), strict=False))

    def _assignment(self) -> None:
        target = self._take()
        if target.kind != "name" or self._next.text not in ("=", "("):
            raise self._not_understood(target)
        if self._next.text == "(":
            cells = self._cells(target)
            self._expect("=")
            self._work(self.values[target.text].size)
            changed = self.values[target.text].copy()
            value, shape = self._sum(), changed[cells].shape
            # NumPy would repeat a row to fill a block, which MATLAB refuses.
            if value.size != 1 and value.squeeze().shape != changed[cells].squeeze().shape:
                raise ValueError(shape)
            changed[cells] = value if value.size == 1 else value.reshape(shape)
            self.values[target.text] = changed
            return
        self._expect("=")
        if self._next.kind == "text":
            self.values.pop(target.text, None)
            self._take()
        elif self._accept("{"):  # Lists of names, which bear on no number.
            self.values.pop(target.text, None)
            while self._take().text != "}":
                pass
        else:
            self.values[target.text] = self._sum()
            rows = len(self.values[target.text])
            fitting = len(self._matrix_lines) == rows
            self.row_lines[target.text] = self._matrix_lines if fitting else [target.line] * rows

    def _sum(self, in_matrix: bool = False) -> Floats:
        value = self._product(in_matrix)
        while self._next.text in ("+", "-"):
            if in_matrix and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break
            value = self._apply(self._take(), value, self._product(in_matrix))
        return value

    def _product(self, in_matrix: bool) -> Floats:
        value = self._signed(self._power, in_matrix)
        while self._next.text in ("*", "/", ".*", "./"):
            value = self._apply(self._take(), value, self._signed(self._power, in_matrix))
        return value

    def _signed(self, operand: Callable[[bool], Floats], in_matrix: bool) -> Floats:
        sign = 1.0
        while self._next.text in ("+", "-"):
            sign *= -1 if self._take().text == "-" else 1
        value = operand(in_matrix)
        self._work(value.size)
        return value if sign > 0 else -value

    def _power(self, in_matrix: bool) -> Floats:
        value = self._atom(in_matrix)
        while self._next.text in ("^", ".^"):
            value = self._apply(self._take(), value, self._signed(self._atom, in_matrix))
        return value

    def _apply(self, operator: _Token, left: Floats, right: Floats) -> Floats:
        is_matrix_algebra = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
        if is_matrix_algebra.get(operator.text, 1) > 1:
            raise self._not_understood(operator)
        self._work(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return np.asarray(_OPERATORS[operator.text[-1]](left, right))

    def _atom(self, in_matrix: bool) -> Floats:
        token = self._take()
        if token.kind == "number":
            return _scalar(float(token.text))
        if token.text == "[":
            return self._matrix()
        if token.text == "(" or (token.text in _FUNCTIONS and self._accept("(")):
            value = self._sum()
            self._expect(")")
            return np.asarray(_FUNCTIONS[token.text](value)) if token.text in _FUNCTIONS else value
        if token.text not in self.values:
            raise self._not_understood(token)
        if self._next.text == "(" and not (in_matrix and self._next.spaced):
            return np.asarray(self.values[token.text][self._cells(token)])
        return self.values[token.text]

    def _matrix(self) -> Floats:
        rows: list[list[float]] = [[]]
        lines: list[int] = []
        separators: set[str] = set()
        while not self._accept("]"):
            if self._accept(";", "\n"):
                rows.append([])
                separators.clear()
            elif not self._accept(","):
                if not rows[-1]:
                    lines.append(self._next.line)
                else:
                    self._note_separator(separators)
                rows[-1].append(self._sum(in_matrix=True).item())
        rows = [row for row in rows if row]
        for line, row in zip(lines, rows, strict=True):
            if len(row) != len(rows[0]):
                cause = f"the row has {len(row)} values where the first has {len(rows[0])}"
                raise self._file.error(line, cause, "Give every row the same columns, with decimal points.")
        self._matrix_lines = lines
        return np.array(rows, dtype=float, ndmin=2) if rows else np.zeros((0, 0))

    def _note_separator(self, seen: set[str]) -> None:
        """MATLAB reads `[1 0,5]` as three values, but its writer more likely meant two."""
        before, token = self._tokens[self._at - 1], self._next
        if before.text != ",":
            if not token.spaced:
                raise self._not_understood(self._take())
            seen.add("space")
        elif token.kind == "number" and not token.spaced and self._tokens[self._at - 2].text.isdecimal():
            seen.add("comma between digits")
        if len(seen) > 1:
            mend = "Use decimal points, and either spaces or commas between values."
            raise self._file.error(token.line, "a comma in this row could be a decimal mark", mend)

    def _cells(self, variable: _Token) -> tuple[Any, ...]:
        """Read `(rows, columns)` after a variable."""
        if variable.text not in self.values:
            raise self._not_understood(variable)
        indices = []
        for opening, size in zip("(,", self.values[variable.text].shape, strict=True):
            self._expect(opening)
            chosen = np.arange(1.0, size + 1) if self._accept(":") else self._sum().ravel()
            if not np.isin(chosen, np.arange(1, size + 1)).all():
                raise self._file.error(variable.line, f"an index is outside {variable.text}", "Correct the index.")
            indices.append(chosen.astype(int) - 1)
        self._expect(")")
        self._work(len(indices[0]) * len(indices[1]) + sum(self.values[variable.text].shape))
        return np.ix_(*indices)


def _tokenise(file: TextFile) -> list[_Token]:
    """Return the tokens without comments, closed by a line end and two `end` tokens to look ahead into."""
    tokens = []
    line, spaced = 1, False
    for match in _TOKEN.finditer(_without_block_comments(file)):
        if match.lastgroup != "skip":
            tokens.append(_Token(str(match.lastgroup), match[0], line, spaced))
        spaced = match.lastgroup == "skip"
        line += match[0].count("\n")
    return [*tokens, *[_Token("end", "", line - 1, False)] * 2]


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


def _scalar(value: float) -> Floats:
    return np.array([[value]], dtype=float)
