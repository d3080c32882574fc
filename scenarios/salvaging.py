"""Settings made of the keys that are right, so that a mistaken key does not hide what is wrong in the files."""

import copy
import typing
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from scenarios.document import Key
from scenarios.setting_types import Table
from scenarios.settings import Settings

_ROUNDS = 6


def immutable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: immutable(entry) for key, entry in value.items()}
    return tuple(map(immutable, value)) if isinstance(value, list) else value


def fields_of(table_key: Key) -> dict[str, FieldInfo]:
    """Return the keys that the table at `table_key` takes; none if it is no table."""
    fields = Settings.model_fields
    for part in table_key:
        if part in fields:  # Any other part is the position or the name of an entry.
            table = _table_in(fields[str(part)].annotation)
            fields = table.model_fields if table else {}
    return fields


def salvage(tables: dict[str, Any]) -> tuple[Settings, list[Key]] | None:
    """Put defaults or stand-ins in the place of wrong values. Return the settings and the keys that were replaced."""
    tables, replaced = copy.deepcopy(tables), dict[Key, None]()
    for _ in range(_ROUNDS):
        try:
            return Settings.model_validate(immutable(tables)), list(replaced)
        except ValidationError as error:
            wrong = dict.fromkeys(_key_holding(tables, detail["loc"]) for detail in error.errors())
        # Where a stand-in will not do either, its whole table goes. Inner keys come before those that hold them.
        for key in sorted({key[:1] if key in replaced else key for key in wrong}, key=len, reverse=True):
            _replace(tables, key)
            replaced[key] = None
    return None


def _table_in(annotation: Any) -> type[Table] | None:
    kinds = (annotation, *typing.get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)), None)


def _key_holding(tables: dict[str, Any], place: Key) -> Key:
    """Return the last named key along `place`: a list with a wrong entry goes whole, so that no position moves."""
    holder: Any = tables
    key: Key = ()
    for depth, part in enumerate(place, start=1):
        if isinstance(holder, dict):
            key, holder = place[:depth], holder.get(part)
        elif isinstance(holder, list) and isinstance(part, int) and part < len(holder):
            holder = holder[part]
        else:
            break
    return key


def _replace(tables: dict[str, Any], key: Key) -> None:
    holder: Any = tables
    for part in key[:-1]:
        holder = holder[part]
    field = fields_of(key[:-1]).get(str(key[-1]))
    if field is None or not field.is_required():
        holder.pop(key[-1], None)
    elif typing.get_origin(field.annotation) is typing.Literal:
        holder[key[-1]] = typing.get_args(field.annotation)[0]
    else:
        holder[key[-1]] = {} if _table_in(field.annotation) else "?" if field.annotation is str else 1
