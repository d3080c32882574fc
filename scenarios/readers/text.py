"""The one place where a user's file becomes text."""

import codecs
import gzip
import io
import math
import re
import stat
import zlib
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from scenarios import limits
from scenarios.errors import WHOLE_FILE, InputError, bad_input

LARGEST = 1e15
"""No quantity here comes near it. Below it whole numbers are exact, and products of inputs cannot overflow."""

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class TextFile:
    """A decoded file, with Unix line ends."""

    path: str
    text: str

    def error(self, line: int | None, cause: str, mend: str) -> InputError:
        """Return the error for a problem at `line`, counted from 1, or in the file as a whole."""
        return bad_input(self.path, f"line {line}" if line else WHOLE_FILE, cause, mend)

    def number(self, line: int, word: str, meaning: str) -> float:
        """Read `word` as a finite number."""
        try:
            value = math.nan if "_" in word else float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(line, f"{meaning} is {word[:40]!r}, which is not a number", "Write a number such as 0.5.")
        if abs(value) > LARGEST:
            raise self.error(line, f"{meaning} is {value:g}, which is too large", f"Keep it below {LARGEST:g}.")
        return value


@dataclass(frozen=True)
class BinaryFile:
    """A file that is not text, such as a workbook."""

    path: str
    data: bytes

    @classmethod
    def read(cls, path: Path) -> "BinaryFile":
        return cls(str(path), read_bytes(path))


def read_bytes(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    """Read an ordinary file. A pipe or a device may never end, and may block as soon as it is opened."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode) and not stat.S_ISDIR(status.st_mode):
        raise bad_input(path, WHOLE_FILE, "this is a pipe or a device, not a file", "Name an ordinary file.")
    limit.check(status.st_size, path)
    with path.open("rb") as stream:
        return stream.read(status.st_size)


def read_text(
    path: Path, *, legacy: bool = True, encoding: str | None = None, limit: limits.Limit = limits.FILE_BYTES
) -> TextFile:
    """Read `path` by its byte-order mark, else in `encoding`, else as UTF-8.

    With `legacy`, other bytes are read as Windows-1252. That is safe in files of numbers, where a wrong guess can only
    garble a comment or make a column's name miss. OSError is left to the caller, who knows where the file was named.
    """
    return _decoded(str(path), read_bytes(path, limit), legacy, encoding)


def is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def unpacked_text(file: BinaryFile, encoding: str | None = None) -> TextFile:
    """Return the text in a gzip file. Unpacking stops at the size that a plain file may have."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(file.data)) as stream:
            raw = stream.read(limits.FILE_BYTES.most + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise bad_input(file.path, WHOLE_FILE, f"it cannot be unpacked ({error})", "Copy or pack it again.") from None
    if not limits.FILE_BYTES.allows(len(raw)):
        raise bad_input(file.path, WHOLE_FILE, limits.FILE_BYTES.cause(subject="unpacked, it"), limits.FILE_BYTES.mend)
    return _decoded(file.path, raw, True, encoding)


def _decoded(path: str, raw: bytes, legacy: bool, encoding: str | None) -> TextFile:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf_16(raw)
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not legacy or encoding or marked not in (None, "utf-8-sig"):
            line = raw.count(b"\n", 0, error.start) + 1
            cause = f"the text is not valid {encoding if encoding and not marked else 'Unicode'}"
            raise bad_input(path, f"line {line}", cause, "Save the file as UTF-8.") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise bad_input(path, WHOLE_FILE, "this is not text in a known encoding", "Save it as plain text in UTF-8.")
    return TextFile(path, text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"))


def nests_too_deep(bare: str) -> bool:
    """Whether brackets and braces nest deeper than the limit, in JSON or TOML whose strings have been taken out."""
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.sub(r"[^\[\]{}]+", "", bare))
    return not all(map(limits.NESTING.allows, depths))


def _unmarked_utf_16(raw: bytes) -> str | None:
    """In a file of Latin letters and digits, every other byte is zero."""
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None
