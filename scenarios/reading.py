"""A scenario while it is read: its keys, the files opened so far, and the problems found."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from scenarios.document import Document, Key
from scenarios.errors import InputError, Problem
from scenarios.file_settings import FileHints
from scenarios.readers.profiles import ProfileReader
from scenarios.readers.table import TableFile
from scenarios.readers.text import BinaryFile, TextFile, read_text
from scenarios.readers.workbook import is_workbook
from scenarios.validation import validate

_Part = TypeVar("_Part")


class Reading:
    """Each part is resolved on its own, so that one mistake does not hide the others."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.settings = validate(document)
        self.files: dict[str, TextFile | BinaryFile] = {}
        self.problems: list[Problem] = []
        self.profiles = ProfileReader(self.settings.time)
        self.origins: dict[str, str] = {}
        self._tables: dict[str, TableFile] = {}

    def error(self) -> InputError:
        return InputError(*dict.fromkeys(self.problems))

    def note(self, key: Key, cause: str, mend: str) -> None:
        self.problems.append(self.document.problem(key, cause, mend))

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
