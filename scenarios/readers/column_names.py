"""Column names, matched whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

Column = str | re.Pattern[str] | Sequence[str | re.Pattern[str]]
"""A column's name, or its possible names with the preferred one first. A pattern must match the whole plain name."""


@lru_cache(maxsize=8192)
def plain(name: str) -> str:
    """Return a column's name without the differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())


@lru_cache(maxsize=8192)
def loose(name: str) -> str:
    return re.sub(r"[ _-]+", "", plain(name)).lstrip("#")


def spellings(column: Column) -> Sequence[str | re.Pattern[str]]:
    return [column] if isinstance(column, str | re.Pattern) else column


def positions(names: Sequence[str], column: Column) -> list[int]:
    for name in spellings(column):
        if isinstance(name, re.Pattern):
            found = [index for index, each in enumerate(names) if name.fullmatch(each)]
        elif plain(name) in names:
            found = [index for index, each in enumerate(names) if each == plain(name)]
        else:
            found = [index for index, each in enumerate(names) if each and loose(each) == loose(name)]
        if found:
            return found
    return []


def label(column: Column) -> str:
    first = spellings(column)[0]
    return first if isinstance(first, str) else first.pattern
