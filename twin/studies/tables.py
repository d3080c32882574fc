"""A study's days as tables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from twin.plugins.spec import recordable
from twin.studies.days import Entry
from twin.studies.design import Design, Point
from twin.studies.figures import FIGURES
from twin.studies.journal import Journal

Entries = Sequence[Mapping[str, Entry]]
"""By point and label."""
LEADING = ("controller", "sample", "status", "seed", "point", "error")
TYPES = dict.fromkeys(("controller", "status", "error", "plant"), "text") | dict.fromkeys(
    ("sample", "seed", "point"), "int64"
)


def days_table(design: Design, points: Sequence[Point], entries: Entries, journal: Journal) -> pd.DataFrame:
    """Return a row for each of the design's days that has been run, in an order that no worker has a say in."""
    places: dict[str, list[tuple[int, int, str]]] = {}
    for number, by_label in enumerate(entries):
        for rank, (label, entry) in enumerate(by_label.items()):
            places.setdefault(entry.key, []).append((number, rank, label))
    rows: dict[tuple[int, int, int, int], tuple[Any, ...]] = {}
    names = dict.fromkeys(FIGURES)
    for _, outcome in journal:
        names |= dict.fromkeys(outcome.figures)
    columns = [*FIGURES, *sorted(set(names) - set(FIGURES))]
    for (key, plant, seed), outcome in journal:
        if plant in design.plants and 0 <= (sample := seed - design.seed) < design.samples:
            figures = [outcome.figures.get(name) for name in columns]
            for number, rank, label in places.get(key, ()):
                swept = map(_cell, points[number].sweep.values())
                row = (label, sample, outcome.status, seed, number, outcome.error or "", plant, *swept, *figures)
                rows.setdefault((number, rank, design.plants.index(plant), sample), row)
    table = pd.DataFrame([rows[place] for place in sorted(rows)], columns=[*LEADING, "plant", *design.sweep, *columns])
    table = table.astype(dict.fromkeys(columns, float))
    return table.drop(columns=[name for name in columns[len(FIGURES) :] if table[name].isna().all()])


def _cell(value: object) -> object:
    plain = recordable(value)
    return json.dumps(plain) if isinstance(plain, list | dict) else plain
