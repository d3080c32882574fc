"""Write the files that follow from the declarations in the source: python -m docs.generate"""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from scenarios.loading.export import choices_note, toml_value
from scenarios.loading.schema import SCHEMA_PATH, Schema, described_tables, schema_text

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by `python -m docs.generate` from the declarations in the source. Change those, not this. -->"

_KEYS_PREFACE = """# The keys of a scenario file

[The scenario file](scenario.md) explains the format as a whole. The files that keys name are described in
[grids.md](grids.md), [roads.md](roads.md) and [tables.md](tables.md), and events in [their guide](../guides/events.md).

A share runs from 0 to 1. A profile is one number, a list with a value for each period, or a column of a table such as
`"day.csv:load"`. Where the default is none, the key may be left out, and its meaning says what happens then."""


def keys_page() -> str:
    parts = [NOTICE, _KEYS_PREFACE]
    for name, table in described_tables().items():
        parts += [f"## `{table['heading']}`", table["description"]] if name else ["## Top level"]
        rows = (
            (f"`{key}`", _default(table, key), entry.get("unit", ""), entry["description"] + choices_note(entry, "`"))
            for key, entry in table["properties"].items()
        )
        parts.append(markdown_table(("Key", "Default", "Unit", "Meaning"), rows))
    return "\n\n".join(parts) + "\n"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]).replace("|  |", "| |")


def _default(table: Schema, key: str) -> str:
    if key in table.get("required", ()):
        return "required"
    entry = table["properties"][key]
    return f"`{toml_value(entry['default'])}`" if "default" in entry else "none"


GENERATED: dict[Path, Callable[[], str]] = {
    SCHEMA_PATH: schema_text,
    DOCS / "reference" / "keys.md": keys_page,
}
"""Each file, with the function that makes its text."""

if __name__ == "__main__":
    for path, make in GENERATED.items():
        path.write_text(make(), encoding="utf-8", newline="\n")
