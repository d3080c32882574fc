"""The manual's pages, parsed as CommonMark with tables."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

REPOSITORY = Path(__file__).parents[2]
README = REPOSITORY / "README.md"
CONTENTS = REPOSITORY / "docs/README.md"
PAGES = [README, *sorted((REPOSITORY / "docs").rglob("*.md"))]
DIRECTIONS = ("file", "edit", "exit", "periods", "instead", "not run")


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    text: str
    directions: dict
    """From the comments just before it."""


def name(page):
    """Its path in the repository, since pages in different parts share a file name."""
    return page.relative_to(REPOSITORY).as_posix() if page.is_relative_to(REPOSITORY) else page.name


@cache
def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    found, directions = [], {}
    for token in _tokens(page):
        if token.type == "html_block":
            directions |= dict(re.findall(r"<!-- *([\w ]+): *(.*?) *-->", token.content))
        elif token.type in ("fence", "code_block"):
            found.append(Block(f"{name(page)}:{token.map[0] + 1}", token.info.strip(), token.content, directions))
            directions = {}
        else:
            assert not directions, f"{name(page)}: {directions} stands before no block"
    return found


def links(page):
    parts = [part for token in _tokens(page) for part in token.children or ()]
    return [part.attrs.get("href") or part.attrs["src"] for part in parts if part.type in ("link_open", "image")]


def anchors(page):
    """As GitHub makes them of the headings."""
    tokens, seen, found = _tokens(page), Counter(), set()
    for number, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(part.content for part in tokens[number + 1].children)
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found
