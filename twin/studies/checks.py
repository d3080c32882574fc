"""Check the arguments of a study or a search, whatever their types. Each function raises `InputError`."""

import math
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from scenarios.errors import bad_input

_MOST_POINTS = 10_000


def path_of(flag: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise bad_input("", flag, f"{reprlib.repr(given)} is not a path", "Give one as text, or as a Path.")
    return Path(given)


def listed(given: object) -> list[Any]:
    """Return what may be given as none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def whole(flag: str, given: object, least: int, most: float = math.inf) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= int(given) <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise bad_input("", flag, f"{given!r} cannot be used", f"Give a whole number {span}.")
    return int(given)


def between(flag: str, given: object, least: float, example: str) -> float:
    if not isinstance(given, Real) or not least < float(given) < 1:
        raise bad_input("", flag, f"{given!r} does not lie between {least:g} and 1", f"Give a share such as {example}.")
    return float(given)


def checked_sweep(sweep: object) -> dict[str, list[object]]:
    if not isinstance(sweep, Mapping):
        raise bad_input("", "sweep", "this is not a dict", 'Write sweep={"drivers.opt_in": [0.4, 0.8]}.')
    checked = {}
    for key, given in sweep.items():
        values = _unwrapped(given)
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise bad_input("", f"--sweep {key}", "there is no list of values", "Give one, such as 0.4,0.8.")
        checked[str(key)] = values = [_unwrapped(value) for value in values[: _MOST_POINTS + 1]]
        if repeated := [value for place, value in enumerate(values) if values.index(value) < place]:
            raise bad_input("", f"--sweep {key}", f"{repeated[0]!r} is given twice", "Give each value once.")
    if math.prod(map(len, checked.values())) > _MOST_POINTS:
        raise bad_input("", "--sweep", f"the sweep has over {_MOST_POINTS:,} points", "Sweep fewer values.")
    return checked


def _unwrapped(value: object) -> object:
    """NumPy's and pandas' values become Python's, which compare plainly and can be written in a command."""
    return value.tolist() if hasattr(value, "tolist") else value


def sent_paths(given: object) -> list[Path]:
    paths = [path_of("send", each) for each in listed(given)]
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            raise bad_input(path, "--send", "there is no such file", "Give a file or a folder that the plug-in reads.")
    return paths
