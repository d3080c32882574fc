"""The files of a network in the General Modeling Network Specification, and its config.csv."""

import re
from contextlib import suppress
from pathlib import Path

from scenarios.readers.link_units import Config
from scenarios.readers.node_table import texts_or_blanks
from scenarios.readers.road_units import LENGTH, SPEED
from scenarios.readers.table import TableFile

_CONFIG_COLUMNS = ("long_length", "speed", "crs", "dataset_name")


def file_in(folder: Path, *names: str) -> str | None:
    """Return the first of `names` that is a file in `folder`, as it is spelt there."""
    with suppress(OSError, ValueError):
        present = {path.name.casefold(): path.name for path in sorted(folder.iterdir()) if path.is_file()}
        return next((present[name.casefold()] for name in names if name.casefold() in present), None)
    return None


def companion(links: Path, kind: str) -> str | None:
    """Return the name of the "node" or "config" file that goes with link.csv, links.csv or city_link.csv."""
    named = re.fullmatch(r"(.*)link(s?)(\.csv)", links.name, re.IGNORECASE)
    if not named:
        return None
    return file_in(links.parent, f"{named[1]}{kind}{named[2]}.csv", f"{named[1]}{kind}.csv")


def read_config(source: TableFile) -> Config:
    table = source.table(_CONFIG_COLUMNS)
    if len(table.rows) != 1:
        raise table.error(None, f"a config has one row of values, and this has {len(table.rows)}", "Give exactly one.")
    units = {}
    for quantity, column in ((LENGTH, "long_length"), (SPEED, "speed")):
        (word,) = texts_or_blanks(table, column)
        if unit := quantity.unit_named(word):
            units[quantity.name] = unit
        elif word:
            cause = f"'{word[:40]}' is not a known unit of {quantity.name}"
            raise table.error(table.lines[0], cause, f"Use one of {', '.join(quantity.words)}.")
    code = re.fullmatch(r"(?:epsg:)?([0-9]{4,5})", texts_or_blanks(table, "crs")[0], re.IGNORECASE)
    return Config(units, int(code[1]) if code else None)
