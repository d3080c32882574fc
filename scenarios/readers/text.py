"""The one place where a user's file becomes text."""

import codecs
import math
from dataclasses import dataclass
from pathlib import Path

from scenarios.errors import WHOLE_FILE, InputError, bad_input

LARGEST = 1e15
"""No quantity here comes near it. Below it whole numbers are exact, and products of inputs cannot overflow."""

_MARKS = (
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
        return cls(str(path), path.read_bytes())


def read_text(path: Path, *, legacy: bool = True) -> TextFile:
    """Read `path` by its byte-order mark, else as UTF-8.

    With `legacy`, other bytes are read as Windows-1252. That is safe in files of numbers, where a wrong guess can only
    garble a comment or make a column's name miss. OSError is left to the caller, who knows where the file was named.
    """
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not legacy or encoding != "utf-8-sig":
            line = raw.count(b"\n", 0, error.start) + 1
            raise bad_input(path, f"line {line}", "the text is not valid Unicode", "Save the file as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise bad_input(path, WHOLE_FILE, "this is not text in a known encoding", "Save it as plain text in UTF-8.")
    return TextFile(str(path), text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
