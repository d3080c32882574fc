"""The shapes that a value may have. Each is parsed here and written anew, so that nothing else can ride along in it."""

import math
import operator
import re
from collections import deque
from collections.abc import Callable

from scenarios import limits
from scenarios.readers.grid.opendss.syntax import Refusal, items, shown, within

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_NOT_IN_NAMES = re.compile(r"""["=,!|]|//|^[ '(\[{]|(?:^|[. ])@""")
_BUS = re.compile(r"[^.]++(?:\.[0-9]{1,4})*+")
_WORD = re.compile(r"[A-Za-z0-9_.%+-]{1,40}")
_VARIABLE = re.compile(r"@[^^]*(?=\^)|@[^.]*")
_LARGEST_INTEGER = 2**31 - 1
_REGISTERS = 10
_OF_ONE: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "sqr": lambda x: x * x,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "asin": lambda x: math.degrees(math.asin(x)),
    "acos": lambda x: math.degrees(math.acos(x)),
    "atan": lambda x: math.degrees(math.atan(x)),
}
_OF_TWO: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}


def is_yes(value: str) -> bool:
    """OpenDSS looks only at the first letter."""
    return value[:1].lower() in ("y", "t")


def quoted(name: str) -> str:
    """Write a name that has passed `Values.name` as one token."""
    return f'"{name}"' if " " in name else name


class Values:
    """Reads values with the script's variables put in. The `as_` methods return text for the engine."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}
        self._characters_put_in = 0

    def expanded(self, token: str) -> str:
        """A variable stands at the start of a token, and its name ends at a caret or else at a dot."""
        if not (match := _VARIABLE.match(token)) or (value := self.variables.get(match[0].lower())) is None:
            return token
        self._characters_put_in += len(value)
        within(limits.DSS_BYTES, self._characters_put_in, "with its variables put in, the script")
        return value + token[match.end() :]

    def number(self, value: str) -> float:
        """Read a number, or a formula in reverse Polish notation such as `8 1000 /`."""
        try:
            result = float(value) if _NUMBER.fullmatch(value) else _calculated(self._items(value))
        except (ArithmeticError, ValueError, IndexError):
            result = math.nan
        if not math.isfinite(result):
            mend = "Define it with var first." if "@" in value else "Write one such as 0.5, or a formula as (1 2 /)."
            raise Refusal(f"{shown(value)} is not a number", mend)
        return result

    def integer(self, value: str, least: int = -_LARGEST_INTEGER) -> int:
        result = round(self.number(value))
        if not least <= result <= _LARGEST_INTEGER:
            mend = f"Give at least {least:,}." if result < least else "Look for a mistyped number."
            raise Refusal(f"{shown(value)} is out of range", mend)
        return result

    def name(self, value: str) -> str:
        """Return a name in lower case. It holds nothing that the engine could take for more than a name."""
        name = self.expanded(value).strip(" ").lower()
        within(limits.DSS_NAME, len(name), "a name")
        if name.startswith("@"):
            raise Refusal(f"the variable {shown(name)} has no value", "Define it with var first.")
        if not name or not name.isprintable() or _NOT_IN_NAMES.search(name):
            raise Refusal(f"{shown(value)} cannot be a name", "Use letters, digits, hyphens and underscores.")
        return name

    def as_number(self, value: str) -> str:
        return repr(self.number(value)).removesuffix(".0")

    def as_integer(self, value: str) -> str:
        return str(self.integer(value))

    def as_conductors(self, value: str) -> str:
        """The engine sizes square matrices by this number, or looks up a winding or a terminal by it."""
        within(limits.DSS_CONDUCTORS, count := self.integer(value, 1), "the element")
        return str(count)

    def as_three_phases(self, value: str) -> str:
        """With more, a load or a transformer makes the engine write beyond the end of a buffer."""
        if (count := self.integer(value, 1)) > 3:
            raise Refusal(f"{count:,} phases are too many", "Give 1, 2 or 3. The neutral does not count.")
        return str(count)

    def as_count(self, value: str) -> str:
        """The engine sizes a list by this number."""
        within(limits.DSS_POINTS, count := self.integer(value, 0), "it")
        return str(count)

    def as_seconds(self, value: str) -> str:
        unit_s = {"s": 1, "m": 60, "h": 3600}.get(value[-1:].lower())
        return self.as_integer(f"{value[:-1]} {unit_s} *" if unit_s else value)

    def as_numbers(self, value: str) -> str:
        """Read a list, or a matrix with a bar between its rows."""
        before_comment = value.partition("!")[0].partition("//")[0]
        rows = [self._items(row) for row in before_comment.split("|", limits.DSS_POINTS.most)]
        within(limits.DSS_POINTS, sum(len(row) or 1 for row in rows), "the list")
        return f"[{' | '.join(' '.join(map(self.as_number, row)) for row in rows)}]"

    def as_numbers_or_none(self, value: str) -> str:
        return "none" if value.strip().lower() == "none" else self.as_numbers(value)

    def as_switch(self, value: str) -> str:
        return "yes" if is_yes(self.as_word(value)) else "no"

    def as_word(self, value: str) -> str:
        if not _WORD.fullmatch(word := value.strip(" ")):
            raise Refusal(f"{shown(value)} is not one of its choices", "Write a single word.")
        return word.lower()

    def as_name(self, value: str) -> str:
        return quoted(self.name(value))

    def as_bus(self, value: str) -> str:
        if not _BUS.fullmatch(bus := self.name(value).rstrip(".")):
            raise Refusal(f"{shown(value)} is not a bus", "Write its name and then any nodes, as in 650.1.2.3.")
        within(limits.DSS_CONDUCTORS, bus.count("."), "the connection")
        return quoted(bus)

    def as_words(self, value: str) -> str:
        return self._list(value, self.as_word)

    def as_names(self, value: str) -> str:
        return self._list(value, self.as_name)

    def as_buses(self, value: str) -> str:
        return self._list(value, self.as_bus)

    def _items(self, value: str) -> list[str]:
        return [self.expanded(item) for item in items(value)]

    def _list(self, value: str, shape: Callable[[str], str]) -> str:
        text = " ".join(map(shape, self._items(value)))
        for start, end in ("[]", "()", "{}"):
            if end not in text:
                return f"{start}{text}{end}"
        raise Refusal("the names in the list use every kind of bracket", "Take the brackets out of the names.")


def _calculated(words: list[str]) -> float:
    """Work as OpenDSS's calculator does. A register that the formula has not set holds no number."""
    stack = deque([math.nan] * _REGISTERS, maxlen=_REGISTERS)
    for word in map(str.lower, words):
        if _NUMBER.fullmatch(word) or word == "pi":
            stack.append(math.pi if word == "pi" else float(word))
        elif word in _OF_ONE:
            stack.append(_OF_ONE[word](stack.pop()))
        elif word in _OF_TWO:
            last = stack.pop()
            stack.append(_OF_TWO[word](stack.pop(), last))
        elif word == "swap":
            stack[-1], stack[-2] = stack[-2], stack[-1]
        elif word == "rollup":
            stack.append(stack[-1])
        elif word == "rolldn":
            stack.pop()
        else:
            return math.nan
    return stack[-1]
