"""Write the scenario's JSON Schema from the settings and the manual: python -m tests.scenarios.schema"""

import json
import re

from pydantic.json_schema import GenerateJsonSchema

from scenarios import limits
from scenarios.loading.schema import SCHEMA_PATH
from scenarios.scenario import Settings
from scenarios.settings.general import FORMAT
from tests.scenarios.support import REPOSITORY

UNITS = {
    "": "",
    "date": "",
    "share": " A share, from 0 to 1.",
    "profile": ' A number, a list by period, or "file.csv:column".',
}


class ForToml(GenerateJsonSchema):
    """TOML has no null: a key is left out instead."""

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema):
        return False


def documented_keys():
    """The default, unit and meaning of each key, by the heading of its table."""
    pages = (
        REPOSITORY / "docs" / f"{name}.md"
        for name in ("reference/scenario", "reference/grids", "reference/roads", "guides/events")
    )
    manual = "".join(page.read_text(encoding="utf-8") for page in pages if page.exists())
    tables = {}
    for section in manual.split("\n### ")[1:]:
        text = re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", section.partition("\n## ")[0])
        rows = re.findall(r"^\| `(\w+)` \|(.*?)\|(.*?)\|(.*)\|$", text, re.MULTILINE)
        tables[section.partition("\n")[0].strip("`[]")] = {key: list(map(str.strip, row)) for key, *row in rows}
    return tables


def describe(properties, documented):
    for key, (default, unit, meaning) in documented.items():
        if (entry := properties.get(key)) is None:
            continue
        if entry.get("default", 0) is None:
            del entry["default"]
        unit = UNITS.get(unit, f" Unit: {unit}.")
        default = "" if default == "required" or re.fullmatch("`[^`]*`", default) else f" Default: {default}."
        entry["description"] = (meaning + unit + default).replace("`", "")


def generated():
    schema, documented = Settings.model_json_schema(schema_generator=ForToml), documented_keys()
    describe(schema["properties"], documented["Top level"])
    schema["properties"]["format"]["const"] = FORMAT
    for name, entry in schema["properties"].items():
        if reference := (entry.get("items") or entry.get("additionalProperties") or entry).get("$ref"):
            table = schema["$defs"][reference.rpartition("/")[2]]
            describe(table["properties"], documented[name])
            table.pop("description", None)
            table["title"] = name
            entry.pop("default", None)
        if entry.get("type") == "array":
            entry["maxItems"] = limits.DEVICES.most
    schema["properties"] = {name: schema["properties"][name] for name in Settings.model_fields}
    about = {"title": "v2g-twin scenario", "description": f"A scenario file of format {FORMAT}."}
    return json.dumps({"$schema": ForToml.schema_dialect} | schema | about, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    SCHEMA_PATH.write_text(generated(), encoding="utf-8", newline="\n")
