"""Write the files that follow from the declarations in the source: python -m docs.generate"""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from scenarios.devices import KINDS, LISTED
from scenarios.devices.kind import Bound, Reading
from scenarios.loading.export import choices_note, toml_value
from scenarios.loading.schema import SCHEMA_PATH, Schema, described_tables, schema_text

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by `python -m docs.generate` from the declarations in the source. Change those, not this. -->"

_KEYS_PREFACE = """# The keys of a scenario file

[The scenario file](scenario.md) explains the format as a whole. The files that keys name are described in
[grids.md](grids.md), [roads.md](roads.md) and [tables.md](tables.md), and events in [their guide](../guides/events.md).

A share runs from 0 to 1. A profile is one number, a list with a value for each period, or a column of a table such as
`"day.csv:load"`. Where the default is none, the key may be left out, and its meaning says what happens then."""

_SIGNALS_PREFACE = """# The levers and readings of devices

A lever is a field of [`twin.Action`](python.md#twinaction): a dict from a device's name to its setting. Loads go by
their buses. A name in a range is an attribute of the [device](python.md#twinscenario).

A reading is a dict of the same form in [`twin.Observation`](python.md#twinobservation), a column in the kind's
[table of results](outputs.md#tables), or both. Readings of the last grid step are also in a `twin.Trial`, and are empty
in period 0 unless the table says otherwise. A total is the sum over all devices and steps, in the
[summary](outputs.md#summaryjson)."""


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


def signals_page() -> str:
    parts = [NOTICE, _SIGNALS_PREFACE]
    for kind in KINDS:
        levers = (
            (
                f"`{each.name}`",
                each.unit,
                f"{_bound(each.low)} to {_bound(each.high)}{', or 0' * each.may_be_zero}",
                _bound(each.start),
                each.meaning,
            )
            for each in kind.levers
        )
        readings = (
            (each.meaning, each.unit, _observed(each), f"`{each.column}`" if each.column else "", _total(each))
            for each in kind.readings
        )
        parts += [
            f"## {kind.table.replace('_', ' ').capitalize()}",
            f"The table of results is `{kind.table}.csv`, by `{kind.name}`."
            if kind in LISTED
            else "Their readings are in `buses.csv`.",
            markdown_table(("Lever", "Unit", "Range", "At the start", "Meaning"), levers),
            markdown_table(("Reading", "Unit", "In an observation", "Column", "Total"), readings),
        ]
        if kind.out:
            events = f"The [events](../guides/events.md) `{kind.name}_outage` and `{kind.name}_return`"
            parts.append(f"{events} take one out of service and back. `{kind.out}` names those that are out.")
    return "\n\n".join(parts) + "\n"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]).replace("|  |", "| |")


def _default(table: Schema, key: str) -> str:
    if key in table.get("required", ()):
        return "required"
    entry = table["properties"][key]
    if "defaults" in entry:
        return ", ".join(f"`{toml_value(each)}` in format {number}" for number, each in entry["defaults"].items())
    if isinstance(default := entry.get("default"), float) and default != round(default, 6):
        return f"about {default:.3g}"
    return f"`{toml_value(default)}`" if "default" in entry else "none"


def _bound(bound: Bound) -> str:
    return f"`{bound}`" if isinstance(bound, str) else "`math.inf`" if bound == math.inf else f"{bound:g}"


def _observed(reading: Reading) -> str:
    start = "" if reading.start is None else f"; {_bound(reading.start)} in period 0"
    return f"`{reading.name}`, of {reading.source.value}{start}" if reading.observed else ""


def _total(reading: Reading) -> str:
    names = (
        reading.energy and f"`energy_kwh.{reading.energy}`",
        reading.cost and f"`cost.{reading.cost}`",
        reading.total and f"`{reading.total.name}`",
        reading.stock and f"`left.{reading.stock.name}`, at the end",
    )
    return ", ".join(filter(None, names))


GENERATED: dict[Path, Callable[[], str]] = {
    SCHEMA_PATH: schema_text,
    DOCS / "reference" / "keys.md": keys_page,
    DOCS / "reference" / "signals.md": signals_page,
}
"""Each file, with the function that makes its text."""

if __name__ == "__main__":
    for path, make in GENERATED.items():
        path.write_text(make(), encoding="utf-8", newline="\n")
