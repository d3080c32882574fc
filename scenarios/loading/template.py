"""A scenario written out to be edited, with a comment on every key."""

import re
import textwrap
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import tomli_w

from scenarios.loading.saving import RESOLVED_FILE, resolved_files
from scenarios.loading.schema import SCHEMA_PATH, described_tables
from scenarios.scenario import Scenario, Settings

SCENARIO_FILE = "scenario.toml"
_WIDTH = 110
_PREFACE = f"""#:schema ./{SCHEMA_PATH.name}

# A v2g-twin scenario. After each change, `twin check {SCENARIO_FILE}` lists what is wrong or shows what was understood.
# A key with # in front is not set, and shows its default: remove the # to change it.
# Paths start from this file's folder."""


def template_files(scenario: Scenario, name: str) -> dict[str, bytes]:
    """Return the content of each file of a copy of `scenario`, by its path within the new folder."""
    files = resolved_files(scenario)
    values = tomllib.loads(files.pop(RESOLVED_FILE).decode()) | {"name": name}
    tables = described_tables()
    lines = [_PREFACE, "", *_keys(tables.pop(""), values, values)]
    for table, schema in tables.items():
        entries = list(_entries(scenario.settings, table, values.get(table)))
        for position, (heading, entry, stated) in enumerate(entries):
            lines += ["", heading, *_keys(schema, entry, stated, explained=position == 0)]
        if not entries:
            heading = '[files."NAME"]' if table == "files" else _heading(table)
            lines += ["", f"#{heading}", *_keys(schema, {}, ())]
    text = "\n".join([*lines, ""])
    return {SCENARIO_FILE: text.encode(), SCHEMA_PATH.name: SCHEMA_PATH.read_bytes()} | files


def _heading(table: str) -> str:
    return f"[[{table}]]" if isinstance(Settings.model_fields[table].default, tuple) else f"[{table}]"


def _entries(settings: Settings, table: str, values: Any) -> Iterator[tuple[str, Mapping[str, Any], Collection[str]]]:
    """Yield each heading with its values, and the keys that the scenario states."""
    own = getattr(settings, table)
    if table == "files":
        defaults = {key: entry.get("default") for key, entry in described_tables()[table]["properties"].items()}
        for name, hints in (values or {}).items():
            yield f"[files.{_key(name)}]", hints, [key for key in hints if hints[key] != defaults[key]]
    elif isinstance(own, tuple):
        # The network's own generation follows the scenario's, and is not written out.
        for entry, each in zip(values or (), own, strict=False):
            yield _heading(table), entry, each.model_fields_set
    elif own is not None:
        yield _heading(table), values, own.model_fields_set


def _keys(
    schema: Mapping[str, Any], values: Mapping[str, Any], stated: Collection[str], *, explained: bool = True
) -> Iterator[str]:
    for key, entry in schema["properties"].items():
        if explained:
            about = entry["description"] + _choices(entry) + " Required." * (key in schema.get("required", ()))
            yield from textwrap.wrap(about, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        if key in stated and key in values:
            yield f"{key} = {_value(values[key])}"
        elif explained:
            yield f"#{key} = {_value(entry['default'])}" if "default" in entry else f"#{key} ="


def _choices(entry: Mapping[str, Any]) -> str:
    choices = list(map(_value, entry.get("enum", ())))
    return "" if all(each in entry["description"] for each in choices) else f" Choices: {', '.join(choices)}."


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_value(each)}' for key, each in value.items())} }}" if value else "{}"
    if isinstance(value, list):
        rows = [", ".join(map(_value, value[start : start + 12])) for start in range(0, len(value), 12)]
        return f"[{''.join(rows)}]" if len(rows) <= 1 else "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    whole = isinstance(value, float) and value.is_integer()
    return tomli_w.dumps({"x": int(value) if whole else value}).removeprefix("x = ").removesuffix("\n")
