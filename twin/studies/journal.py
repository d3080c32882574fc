"""The record of finished days: one JSON object to a line, added as each day ends and never rewritten."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from twin.studies.days import Day, Outcome

FORMAT = 1
Key = tuple[str, str, int]
_LONGEST_TRACEBACKS = 4000


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, day: Day, outcome: Outcome) -> None:
        """When this returns, the day is on the disk."""
        entry, plant, seed = day.key
        row = {"format": FORMAT, "entry": entry, "controller": day.entry.parcel.name, "plant": plant, "seed": seed}
        row |= {"status": outcome.status, "error": outcome.error, "figures": outcome.figures}
        line = json.dumps(row | {"tracebacks": outcome.tracebacks[-_LONGEST_TRACEBACKS:]})
        with self.path.open("a+b") as file:
            # A kill may have torn the last line. It is left as it is, and ended.
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            file.write((b"" if file.read() in (b"", b"\n") else b"\n") + line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def __iter__(self) -> Iterator[tuple[Key, Outcome]]:
        """Yield each whole line. A day whose line cannot be read is simply run again."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for line in file:
                try:
                    row = json.loads(line)
                    key = (str(row["entry"]), str(row["plant"]), int(row["seed"]))
                    figures = {name: value + 0 for name, value in row["figures"].items()}
                    outcome = Outcome(row["status"], row["error"], figures)
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    continue
                if row.get("format") == FORMAT:
                    yield key, outcome
