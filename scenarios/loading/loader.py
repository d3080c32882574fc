"""A scenario while it is read: its keys, the files opened so far, its size, and the problems found."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from scenarios import limits
from scenarios.arrays import Floats
from scenarios.devices import LISTED
from scenarios.errors import MOST_PROBLEMS, InputError, InputWarning, listing, suggest
from scenarios.feeder import Feeder
from scenarios.loading.document import Document, Key
from scenarios.loading.validation import validate
from scenarios.readers.tables.profiles import ProfileColumn, ProfileReader
from scenarios.readers.tables.sheet import is_workbook
from scenarios.readers.tables.table import TableFile
from scenarios.readers.text import BinaryFile, TextFile, read_text
from scenarios.roads import Traffic
from scenarios.settings.general import FileHints

_Part = TypeVar("_Part")


class Loader:
    """Each part is resolved on its own, so that one mistake does not hide the others."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._validated = validate(document)
        self._noted: set[Key] = set()
        self.settings = self._validated.settings
        self.files: dict[str, TextFile | BinaryFile] = {}
        self.problems = self._validated.problems
        self.profiles = ProfileReader(self.settings.time)
        self.columns: dict[str, ProfileColumn] = {}
        self._tables: dict[str, TableFile] = {}

    def error(self) -> InputError:
        return listing(self.problems)

    def sound(self, *keys: Key) -> bool:
        """Whether `keys` are right as far as is known. What rests on a wrong key is left unchecked."""
        return self._validated.sound(*keys) and self._noted.isdisjoint(keys)

    def note(self, key: Key, cause: str, mend: str) -> None:
        """Keep a problem for later, unless it is about a stand-in for what the user wrote."""
        if self._validated.sound(key):
            self.problems.append(self.document.problem(key, cause, mend))
            self._noted.add(key)
        if len(self.problems) > MOST_PROBLEMS:
            raise self.error()

    def check_hints(self) -> None:
        """Hints under a misspelt name would leave a table to be read in another way, without a word."""
        used = {os.path.normpath(name): name for name in self.files}
        for name in self.settings.files:
            if name in self.files:
                continue
            if same := used.get(os.path.normpath(name)):
                self.note(("files", name), "the file is named in another way where it is used", f"Write '{same}'.")
            elif not os.path.isfile(self.path(name)):  # noqa: PTH113 (as below)
                self.note(("files", name), f"there is no file '{self.path(name)}'", suggest(name, self.files))
            elif not self.problems:
                message = f"{self.document.file.path}: no key names '{name}', so its entry in [files] has no effect"
                warnings.warn(message, InputWarning, stacklevel=2)

    def attempt(self, read: Callable[[], _Part]) -> _Part | None:
        try:
            return read()
        except InputError as error:
            self.problems.extend(error.problems)
            return None

    def path(self, name: str) -> Path:
        return Path(self.document.file.path).parent / name

    def file(self, key: Key, name: str) -> TextFile:
        """Return the text of a file that `key` names."""
        read = partial(read_text, encoding=self.settings.files.get(name, FileHints()).encoding)
        self.files[name] = file = (
            known if isinstance(known := self.files.get(name), TextFile) else self._read(key, name, read)
        )
        return file

    def binary(self, key: Key, name: str) -> BinaryFile:
        self.files[name] = file = (
            known if isinstance(known := self.files.get(name), BinaryFile) else self._read(key, name, BinaryFile.read)
        )
        return file

    def table(self, key: Key, name: str) -> TableFile:
        """Return a CSV file or a workbook that `key` names, with the hints of `[files."NAME"]`."""
        if name not in self._tables:
            packed = self._read(key, name, is_workbook)
            file = self.binary(key, name) if packed else self.file(key, name)
            self._tables[name] = TableFile(file, name, self.settings.files.get(name, FileHints()))
        return self._tables[name]

    def _read(self, key: Key, name: str, read: Callable[[Path], _Part]) -> _Part:
        path, mend = self.path(name), "Give the path from the scenario file's folder."
        if "\0" in name or not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            raise self.document.error(key, f"there is no file '{path}'", mend)
        try:
            return read(path)
        except OSError as error:
            raise self.document.error(key, f"'{path}' cannot be read ({error.strerror})", mend) from None


def check_length(loader: Loader, feeder: Feeder | None, traffic: Traffic | None) -> None:
    settings, time = loader.settings, loader.settings.time
    steps = time.periods * time.steps_per_period
    devices = sum(len(getattr(settings, kind.table)) for kind in LISTED)
    each_step = 2 * devices + (4 * len(feeder.buses) + 2 * len(feeder.lines) if feeder else 0)
    each_period = 4 * len(traffic.network.roads) if traffic else 0
    _check(loader, ("time", "periods"), limits.GRID_STEPS, steps)
    _check(loader, ("time", "periods"), limits.RECORDS, steps * each_step + time.periods * each_period)


def check_trips(loader: Loader, traffic: Traffic, demand_factor: Floats) -> None:
    if roads := loader.settings.roads:
        hours = float(demand_factor.sum()) * loader.settings.time.period_hours
        trips = hours * sum(pair.trips_per_hour for pair in traffic.pairs)
        _check(loader, ("roads", "demand"), limits.VEHICLES, trips)
        _check(loader, ("roads", "v2g_share"), limits.EVS, trips * roads.v2g_share)


def _check(loader: Loader, key: Key, limit: limits.Limit, count: float) -> None:
    if not limit.allows(count):
        loader.problems.append(loader.document.problem(key, limit.cause(count, "the run"), limit.mend))
        raise loader.error()
