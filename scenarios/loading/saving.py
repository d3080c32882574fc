"""Write a scenario out with every default filled in and its files beside it, so that it loads anywhere."""

from pathlib import PurePath
from typing import Any

import tomli_w

from scenarios.devices import LISTED
from scenarios.readers.text import TextFile
from scenarios.scenario import Scenario

RESOLVED_FILE = "scenario.resolved.toml"
INPUTS_FOLDER = "inputs"


def resolved_files(scenario: Scenario) -> dict[str, bytes]:
    """Return the content of each file, by its path within the folder that is to hold them."""
    tables = scenario.settings.model_dump(mode="json", exclude_none=True)
    for table in (kind.table for kind in LISTED):
        entries = zip(tables[table], getattr(scenario.settings, table), strict=True)
        tables[table] = [keys for keys, entry in entries if not entry.from_network]
    tables["name"] = scenario.name
    if "start" not in scenario.time.model_fields_set:
        del tables["time"]["start"]  # A stated start also chooses the rows of a CSV profile.
    if not tables["events"]:
        del tables["events"]
    moved: dict[str, str] = {}
    for name in scenario.files:
        plain = PurePath(name).name
        while f"{INPUTS_FOLDER}/{plain}".lower() in map(str.lower, moved.values()):
            plain = f"_{plain}"
        moved[name] = f"{INPUTS_FOLDER}/{plain}"
    for table in (tables["grid"], tables.get("roads", {}), *(keys for kind in LISTED for keys in tables[kind.table])):
        _repoint(table, moved)
    uncertainty = tables["uncertainty"]
    if not uncertainty["day"]:
        del uncertainty["day"]
    uncertainty["history"] = [moved[name] for name in uncertainty["history"]]
    if not uncertainty["history"]:
        tables["uncertainty"] = {key: value for key, value in uncertainty.items() if not key.startswith("history")}
    # The copies are in UTF-8, whatever the originals were in.
    hints = {moved[name]: _without(keys, "encoding") for name, keys in tables.pop("files").items() if name in moved}
    tables |= {"files": hints} if hints else {}
    copies = {
        moved[name]: file.text.encode() if isinstance(file, TextFile) else file.data
        for name, file in scenario.files.items()
    }
    return {RESOLVED_FILE: tomli_w.dumps(tables).encode()} | copies


def _without(table: dict[str, Any], unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != unwanted}


def _repoint(table: dict[str, Any], moved: dict[str, str]) -> None:
    for key, value in table.items():
        if key in ("network", "nodes", "demand"):
            table[key] = moved.get(value, value)
        elif key in ("load_profile", "generation_profile", "demand_profile", "forecast") and isinstance(value, str):
            name, _, column = value.rpartition(":")
            table[key] = f"{moved[name]}:{column}"
