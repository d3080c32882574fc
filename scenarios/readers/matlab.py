"""Work out the values in a MATPOWER case from the little MATLAB that such files use.

The grammar has assignments, matrices, arithmetic, indexing and a few pure functions. Nothing is executed, and a
statement outside the grammar is refused: skipping it could leave ohms or kW unconverted.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.readers.matlab_tokens import Token, tokenise
from scenarios.readers.text import TextFile

_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ENDS = (";", ",", "\n")


class Workspace:
    """The variables that a file defines, each a two-dimensional array. Fields go by dotted names, `mpc.bus`."""

    def __init__(self, file: TextFile, column_names: Mapping[str, Mapping[str, int]]) -> None:
        """`column_names` gives the outputs, in order, of the functions that name columns, such as `idx_bus`."""
        self.values: dict[str, Floats] = {"pi": _scalar(np.pi), "Inf": _scalar(np.inf), "inf": _scalar(np.inf)}
        self.row_lines: dict[str, list[int]] = {}
        self.result = "mpc"
        self._file = file
        self._column_names = column_names
        self._tokens = tokenise(file)
        self._at = 0
        self._matrix_lines: list[int] = []
        while self._next.kind != "end":
            line = self._next.line
            try:
                with np.errstate(all="ignore"):
                    self._statement()
            except InputError:
                raise
            except (ValueError, RecursionError):
                raise file.error(line, "the sizes in this statement do not fit", "Correct the statement.") from None

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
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

    def _not_understood(self, token: Token) -> InputError:
        shown = "the end of the line" if token.text == "\n" else f"'{token.text}'"
        mend = "Use only assignments, matrices and arithmetic; the file is read, never run."
        return self._file.error(token.line, f"{shown} is not understood here", mend)

    def _statement(self) -> None:
        if self._accept(*_ENDS, "end"):
            return
        if self._accept("function"):
            self.result = self._take().text
            while self._take().text != "\n":
                pass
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
            changed = self.values[target.text].copy()
            changed[cells] = self._sum()
            self.values[target.text] = changed
            return
        self._expect("=")
        if self._next.kind == "text":
            self._take()
        elif self._accept("{"):  # Lists of names, which bear on no number.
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
        return sign * operand(in_matrix)

    def _power(self, in_matrix: bool) -> Floats:
        value = self._atom(in_matrix)
        while self._next.text in ("^", ".^"):
            value = self._apply(self._take(), value, self._signed(self._atom, in_matrix))
        return value

    def _apply(self, operator: Token, left: Floats, right: Floats) -> Floats:
        is_matrix_algebra = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
        if is_matrix_algebra.get(operator.text, 1) > 1:
            raise self._not_understood(operator)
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
            return self.values[token.text][self._cells(token)]
        return self.values[token.text]

    def _matrix(self) -> Floats:
        rows: list[list[float]] = [[]]
        lines: list[int] = []
        while not self._accept("]"):
            if self._accept(";", "\n"):
                rows.append([])
            elif not self._accept(","):
                if not rows[-1]:
                    lines.append(self._next.line)
                elif not self._next.spaced and self._tokens[self._at - 1].text != ",":
                    raise self._not_understood(self._take())
                rows[-1].append(self._sum(in_matrix=True).item())
        rows = [row for row in rows if row]
        for line, row in zip(lines, rows, strict=True):
            if len(row) != len(rows[0]):
                cause = f"the row has {len(row)} values where the first has {len(rows[0])}"
                raise self._file.error(line, cause, "Give every row the same columns, with decimal points.")
        self._matrix_lines = lines
        return np.array(rows, dtype=float, ndmin=2) if rows else np.zeros((0, 0))

    def _cells(self, variable: Token) -> tuple[Any, ...]:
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
        return np.ix_(*indices)


def _scalar(value: float) -> Floats:
    return np.array([[value]], dtype=float)
