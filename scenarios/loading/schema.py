"""The published JSON Schema of a scenario file, which also holds a description of each key."""

import json
from pathlib import Path
from typing import Any

SCHEMA_PATH = Path(__file__).parents[1] / "scenario.schema.json"


def described_tables() -> dict[str, dict[str, Any]]:
    """Return the schema of each table by its name, and under "" that of the keys at the top."""
    schema = json.loads(SCHEMA_PATH.read_bytes())
    tables: dict[str, dict[str, Any]] = {"": {"properties": {}, "required": schema["required"]}}
    for name, entry in schema["properties"].items():
        if reference := (entry.get("items") or entry.get("additionalProperties") or entry).get("$ref"):
            tables[name] = schema["$defs"][reference.rpartition("/")[2]]
        else:
            tables[""]["properties"][name] = entry
    return tables
