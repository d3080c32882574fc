"""The JSON Schema of a scenario file, built from the declarations of its keys.

A key's meaning is the docstring under its field. pydantic's `use_attribute_docstrings` would read those at every
import, which takes a sixth of a second, so they are read here, only when the schema is wanted.
"""

import ast
import inspect
import json
import textwrap
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from scenarios import limits
from scenarios.scenario_file import Settings
from scenarios.settings.formats import DEFAULTS, FORMATS
from scenarios.settings.types import Table

SCHEMA_PATH = Path(__file__).parents[1] / "scenario.schema.json"
"""The published copy of `schema_text()`."""

Schema = dict[str, Any]

_UNITS_IN_WORDS = {"share": "A share, from 0 to 1.", "profile": 'A number, a list by period, or "file.csv:column".'}


def schema_text() -> str:
    """Return the schema as editors read it, with each key's unit in its description."""
    schema = _schema()
    for table in (schema, *schema["$defs"].values()):
        table["description"] = table["description"].replace("`", "")
        for entry in table["properties"].values():
            if entry.get("description"):
                entry["description"] = explanation(entry)
    for name, entry in schema["properties"].items():
        if table := _table_of(entry, schema):
            table["title"] = name
            entry.pop("default", None)
        if entry.get("type") == "array":
            entry["maxItems"] = limits.DEVICES.most
    schema["properties"]["format"]["enum"] = FORMATS
    about = {"title": "v2g-twin scenario", "description": "A scenario file of any format."}
    whole = {"$schema": _ForToml.schema_dialect} | _standard(schema) | about
    return json.dumps(whole, indent=2, ensure_ascii=False) + "\n"


def described_tables() -> dict[str, Schema]:
    """Return the schema of each table by its name, and under "" that of the keys at the top.

    A table also has its `heading` in a TOML file, and a key its `unit` if it has one. Where the format chooses a key's
    default, it has `defaults` by format in place of `default`. Descriptions are Markdown.
    """
    schema = _schema()
    tables: dict[str, Schema] = {"": {"properties": {}, "required": schema["required"]}}
    for name, entry in schema["properties"].items():
        if table := _table_of(entry, schema):
            headings = {"array": f"[[{name}]]", "object": f'[{name}."NAME"]'}
            tables[name] = table | {"heading": headings.get(entry.get("type"), f"[{name}]")}
        else:
            tables[""]["properties"][name] = entry
    return tables


def explanation(entry: Schema) -> str:
    """Return a key's meaning and unit as plain text."""
    unit = entry.get("unit")
    in_words = _UNITS_IN_WORDS.get(unit, f"Unit: {unit}.") if unit else ""
    defaults = ", ".join(f"{json.dumps(each)} in format {number}" for number, each in entry.get("defaults", {}).items())
    return " ".join(filter(None, (entry["description"], in_words, defaults and f"Default: {defaults}."))).replace(
        "`", ""
    )


def _schema() -> Schema:
    schema = Settings.model_json_schema(schema_generator=_ForToml)
    for (name, key), defaults in DEFAULTS.items():
        entry = (_table_of(schema["properties"][name], schema) or {})["properties"][key]
        del entry["default"]
        entry["defaults"] = dict(zip(FORMATS, defaults, strict=True))
    return schema


class _ForToml(GenerateJsonSchema):
    """TOML has no null: a key is left out instead."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        table, meanings = super().model_schema(schema), _meanings(schema["cls"])
        table["description"] = _unwrapped(table.get("description", ""))
        for key, entry in table["properties"].items():
            if key in meanings:
                entry["description"] = meanings[key]
            if entry.get("default", 0) is None:
                del entry["default"]
        return table


def _meanings(table: type[Table]) -> dict[str, str]:
    """Return the docstring under each field of `table`, the inherited ones included."""
    meanings = {}
    for base in reversed(table.__mro__[: table.__mro__.index(Table)]):
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        for statements in pairwise(definition.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(docstring))):
                    meanings[key] = " ".join(docstring.split())
    return meanings


def _unwrapped(text: str) -> str:
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in text.split("\n\n"))


def _table_of(entry: Schema, schema: Schema) -> Schema | None:
    """Return the table that a key at the top holds, be it one, a list of them, or one for each name."""
    reference = (entry.get("items") or entry.get("additionalProperties") or entry).get("$ref")
    return schema["$defs"][reference.rpartition("/")[2]] if reference else None


def _standard(schema: Any) -> Any:
    """`unit` and `defaults` are no keywords of JSON Schema, and strict validators refuse what they do not know."""
    if isinstance(schema, list):
        return list(map(_standard, schema))
    if isinstance(schema, dict):
        return {key: _standard(each) for key, each in schema.items() if key not in ("unit", "defaults")}
    return schema
