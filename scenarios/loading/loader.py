"""A scenario while it is loaded: its keys, the files opened so far, and the problems found."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from scenarios import limits
from scenarios.errors import MOST_PROBLEMS, InputError, listing, suggest, warn
from scenarios.loading.document import Document, Key
from scenarios.loading.validation import validate
from scenarios.readers.tables.profiles import ProfileColumn, ProfileReader
from scenarios.readers.tables.sheet import is_workbook
from scenarios.readers.tables.table import TableFile
from scenarios.readers.text import BinaryFile, TextFile, is_gzip, read_text, unpacked_text
from scenarios.settings.general import FileHints

_Part = TypeVar("_Part")


class Loader:
    """What the parts of loading share. Each is resolved on its own, so that one mistake does not hide the others."""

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

    def can_read_rows(self, key: Key, files: Iterable[str]) -> bool:
        """Whether `key` is right, and so are the times and the hints by which the rows of its `files` are chosen."""
        times = (("time", each) for each in ("periods", "period_minutes", "start"))
        return self.sound(key, *times, *(("files", name) for name in files))

    def note(self, key: Key, cause: str, mend: str) -> None:
        """Keep a problem for later, unless it is about a stand-in for what the user wrote."""
        if self._validated.sound(key):
            self.problems.append(self.document.problem(key, cause, mend))
            self._noted.add(key)
        if len(self.problems) > MOST_PROBLEMS:
            raise self.error()

    def amend(self, table: str, **values: object) -> None:
        """Set keys of one table to what the files that it names have settled."""
        amended = getattr(self.settings, table).model_copy(update=values)
        self.settings = self.settings.model_copy(update={table: amended})

    def check_size(self, key: Key, limit: limits.Limit, count: float) -> None:
        """Stop at once if the run would pass `limit`, before any memory is taken for it."""
        if not limit.allows(count):
            self.problems.append(self.document.problem(key, limit.cause(count, "the run"), limit.mend))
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
                warn(f"{self.document.file.path}: no key names '{name}', so its entry in [files] has no effect")

    def attempt(self, read: Callable[[], _Part]) -> _Part | None:
        """Return what `read` returns, or keep its problems for later and return None."""
        try:
            return read()
        except InputError as error:
            self.problems.extend(error.problems)
            return None

    def path(self, name: str) -> Path:
        return Path(self.document.file.path).parent / name

    def file(self, key: Key, name: str) -> TextFile:
        """Return the text of a file that `key` names."""
        if not isinstance(file := self.files.get(name), TextFile):
            read = partial(read_text, encoding=self.settings.files.get(name, FileHints()).encoding)
            file = self.files[name] = self._read(key, name, read)
        return file

    def binary(self, key: Key, name: str) -> BinaryFile:
        if not isinstance(file := self.files.get(name), BinaryFile):
            file = self.files[name] = self._read(key, name, BinaryFile.read)
        return file

    def unpacked(self, key: Key, name: str) -> TextFile | None:
        """Return the text of a gzip file, or None for any other. A saved scenario keeps the file packed."""
        if not self._read(key, name, is_gzip):
            return None
        return unpacked_text(self.binary(key, name), self.settings.files.get(name, FileHints()).encoding)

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
