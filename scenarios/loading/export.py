"""Write a scenario out with its files beside it: resolved, or as a template with a comment on every key."""

import re
import textwrap
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import tomli_w

from scenarios.devices import LISTED
from scenarios.loading.schema import SCHEMA_PATH, Schema, described_tables, explanation, schema_text
from scenarios.readers.text import TextFile
from scenarios.scenario import Scenario
from scenarios.settings.general import HISTORY_OPTIONS, SESSIONS_OPTIONS

RESOLVED_FILE = "scenario.resolved.toml"
INPUTS_FOLDER = "inputs"
SCENARIO_FILE = "scenario.toml"

_SCRIPTS_FOLDER = "opendss"
_WIDTH = 110
_PREFACE = f"""#:schema ./{SCHEMA_PATH.name}

# A v2g-twin scenario. After each change, `twin check {SCENARIO_FILE}` lists what is wrong or shows what was understood.
# A key with # in front is not set, and shows its default: remove the # to change it.
# Paths start from this file's folder."""


def resolved_files(scenario: Scenario) -> dict[str, bytes]:
    """Return the scenario with every default filled in, and its files, each by its path in the folder to hold them."""
    tables = scenario.settings.model_dump(mode="json", exclude_none=True)
    for table in (kind.table for kind in LISTED):
        entries = zip(tables[table], getattr(scenario.settings, table), strict=True)
        tables[table] = [keys for keys, entry in entries if not entry.from_network]
    tables["name"] = scenario.name
    if "start" not in scenario.time.model_fields_set:
        del tables["time"]["start"]  # A stated start also chooses the rows of a CSV profile.
    tables = _without(tables, *(name for name in ("events", "crews") if not tables[name]))
    moved: dict[str, str] = {}
    for name in scenario.files:
        plain = PurePath(name).name
        while f"{INPUTS_FOLDER}/{plain}".lower() in map(str.lower, moved.values()):
            plain = f"_{plain}"
        moved[name] = f"{INPUTS_FOLDER}/{plain}"
    # An OpenDSS script names its other files by their paths, so they keep their folders.
    texts = scenario.feeder.phases.files if scenario.feeder.phases else {}
    scripts = {f"{INPUTS_FOLDER}/{_SCRIPTS_FOLDER}/{path}": text.encode() for path, text in texts.items()}
    moved |= dict(zip([scenario.settings.grid.network], scripts, strict=False))
    for table in (tables["grid"], tables.get("roads", {}), *(keys for kind in LISTED for keys in tables[kind.table])):
        _repoint(table, moved)
    uncertainty = tables["uncertainty"]
    if not uncertainty["day"]:
        del uncertainty["day"]
    uncertainty["history"] = [moved[name] for name in uncertainty["history"]]
    if not uncertainty["history"]:
        tables["uncertainty"] = _without(uncertainty, "history", *HISTORY_OPTIONS)
    if scenario.sessions:
        copy = {"sessions": moved[tables["drivers"]["sessions"]]}
        tables["drivers"] = _without(tables["drivers"], *scenario.sessions.replaced_keys) | copy
    else:
        tables["drivers"] = _without(tables["drivers"], *SESSIONS_OPTIONS)
    # The copies are in UTF-8, whatever the originals were in.
    hints = {moved[name]: _without(keys, "encoding") for name, keys in tables.pop("files").items() if name in moved}
    tables |= {"files": hints} if hints else {}
    copies = {
        moved[name]: file.text.encode() if isinstance(file, TextFile) else file.data
        for name, file in scenario.files.items()
    }
    return {RESOLVED_FILE: tomli_w.dumps(tables).encode()} | copies | scripts


def template_files(scenario: Scenario, name: str) -> dict[str, bytes]:
    """Return the content of each file of a copy of `scenario`, by its path within the new folder."""
    files = resolved_files(scenario)
    values = tomllib.loads(files.pop(RESOLVED_FILE).decode()) | {"name": name}
    tables = described_tables()
    lines = [_PREFACE, "", *_keys(tables.pop(""), values, values)]
    for table, schema in tables.items():
        entries = list(_entries(table, schema, getattr(scenario.settings, table), values.get(table)))
        for position, (heading, entry, stated) in enumerate(entries):
            lines += ["", heading, *_keys(schema, entry, stated, explained=position == 0)]
        if not entries:
            lines += ["", f"#{schema['heading']}", *_keys(schema, {}, ())]
    text = "\n".join([*lines, ""])
    return {SCENARIO_FILE: text.encode(), SCHEMA_PATH.name: schema_text().encode()} | files


def choices_note(entry: Schema, quote: str = "") -> str:
    """Return a sentence that lists a key's choices, or nothing if its description names them all."""
    choices = list(map(toml_value, entry.get("enum", ())))
    if all(each in entry["description"] for each in choices):
        return ""
    return f" Choices: {', '.join(quote + each + quote for each in choices)}."


def toml_value(value: Any) -> str:
    """Return a value as one would type it: a table in braces, and a list with 12 entries to a line."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_toml_key(key)} = {toml_value(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if value else "{}"
    if isinstance(value, list):
        rows = [", ".join(map(toml_value, value[start : start + 12])) for start in range(0, len(value), 12)]
        return f"[{''.join(rows)}]" if len(rows) <= 1 else "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    whole = isinstance(value, float) and value.is_integer()
    return tomli_w.dumps({"x": int(value) if whole else value}).removeprefix("x = ").removesuffix("\n")


def _without(table: dict[str, Any], *unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in unwanted}


def _repoint(table: dict[str, Any], moved: dict[str, str]) -> None:
    """Make the keys that name files name their copies."""
    for key, value in table.items():
        if key in ("network", "nodes", "demand"):
            table[key] = moved.get(value, value)
        elif key in ("load_profile", "generation_profile", "demand_profile", "forecast"):
            table[key] = _repointed(value, moved)
        elif key == "load_profiles":
            table[key] = {bus: _repointed(profile, moved) for bus, profile in value.items()}


def _repointed(profile: object, moved: dict[str, str]) -> object:
    name, colon, column = profile.rpartition(":") if isinstance(profile, str) else ("", "", "")
    return f"{moved.get(name, name)}:{column}" if colon else profile


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def _entries(
    table: str, schema: Schema, settings: Any, values: Any
) -> Iterator[tuple[str, Mapping[str, Any], Collection[str]]]:
    """Yield each heading of one table with its values, and the keys that the scenario states."""
    if isinstance(settings, dict):
        for name, entry in (values or {}).items():
            stated = [key for key in entry if entry[key] != schema["properties"][key].get("default")]
            yield f"[{table}.{_toml_key(name)}]", entry, stated
    elif isinstance(settings, tuple):
        # The network's own generation follows the scenario's, and is not written out.
        for entry, each in zip(values or (), settings, strict=False):
            yield schema["heading"], entry, each.model_fields_set
    elif settings is not None:
        yield schema["heading"], values, settings.model_fields_set


def _keys(
    schema: Schema, values: Mapping[str, Any], stated: Collection[str], *, explained: bool = True
) -> Iterator[str]:
    for key, entry in schema["properties"].items():
        if explained:
            about = explanation(entry) + choices_note(entry) + " Required." * (key in schema.get("required", ()))
            yield from textwrap.wrap(about, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        if key in stated and key in values:
            yield f"{key} = {toml_value(values[key])}"
        elif explained and "defaults" in entry and key in values:
            yield f"#{key} = {toml_value(values[key])}"
        elif explained:
            yield f"#{key} = {toml_value(entry['default'])}" if "default" in entry else f"#{key} ="
