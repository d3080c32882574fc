"""Signals as strict JSON and back, and the ways in which a remote controller fails.

Both directions follow the dataclasses, so a new field needs nothing here.
"""

import dataclasses
import math
import re
import reprlib
from collections.abc import Mapping, Sequence, Set
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from scenarios.errors import suggest
from simulators.signals import Action

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80

FORMAT = 1
"""The version of the messages. New keys do not change it."""
# Python's float() and JavaScript's Number() both read these words.
_WORDS = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}
_WHOLE = r"(0|-?[1-9][0-9]{0,18})"


class RemoteError(RuntimeError):
    """One call failed. The next may succeed."""


class LateError(RemoteError):
    """The reply did not come in time."""


class LostError(RemoteError):
    """The other side is gone, or has broken the protocol so that nothing more from it can be trusted."""


class HungUpError(LostError):
    """The other side closed the connection, most likely because it is dying."""


def to_json(value: Any) -> Any:
    """Return `value` as dicts with text keys, lists, text, finite numbers, booleans and None."""
    if isinstance(value, np.ndarray | np.generic):
        plain = value.tolist()
        return plain if value.dtype.kind in "biuf" and np.isfinite(value).all() else to_json(plain)
    if isinstance(value, float):
        return value if math.isfinite(value) else _WORDS[str(value)]
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {_key_text(key): to_json(entry) for key, entry in value.items()}
    if isinstance(value, Set):
        value = sorted(value)
    return [to_json(entry) for entry in value] if isinstance(value, list | tuple) else value


def read_action(given: object) -> Any:
    """Return the `Action` in a reply. What does not fit its field is passed on as it came, for the referee to refuse.

    An unknown field is an error, as it is for a controller that builds its `Action` in Python.
    """
    return _read(Action, given)


def excerpt(received: object) -> str:
    """Quote what the other side sent, which may be of any size."""
    return _SHORT.repr(received)


def _key_text(key: object) -> str:
    return "-".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _read(kind: Any, given: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is float:
        return float(given) if given in _WORDS.values() else given
    if type(None) in parts:
        return _read(parts[0], given)
    if origin is Sequence and isinstance(given, list):
        return [_read(parts[0], entry) for entry in given]
    if origin is Mapping and isinstance(given, dict):
        return {_read_key(parts[0], key): _read(parts[1], entry) for key, entry in given.items()}
    if dataclasses.is_dataclass(kind) and isinstance(given, dict):
        return _read_fields(kind, given)
    return given


def _read_key(kind: Any, key: str) -> object:
    if kind in (int, Any) and re.fullmatch(_WHOLE, key):
        return int(key)
    if get_origin(kind) is tuple and (match := re.fullmatch(f"{_WHOLE}-{_WHOLE}", key)):
        return int(match[1]), int(match[2])
    if get_origin(kind) is tuple and key.count("-") == 1:
        return tuple(_read_key(int, node) for node in key.split("-"))
    return key


def _read_fields(kind: Any, given: dict[str, Any]) -> object:
    hints, name = get_type_hints(kind), kind.__name__.lower()
    for key in given:
        if key not in hints:
            raise RemoteError(f"its {name} has the unknown field {excerpt(key)}. {suggest(key, hints)}")
    required = (
        each for each in dataclasses.fields(kind) if each.default is each.default_factory is dataclasses.MISSING
    )
    if missing := [each.name for each in required if each.name not in given]:
        raise RemoteError(f"its {name} lacks {', '.join(missing)}")
    return kind(**{key: _read(hints[key], entry) for key, entry in given.items()})
