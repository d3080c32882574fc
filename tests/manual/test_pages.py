"""The manual works as it is written. docs/reference/architecture.md lists the comments that direct these tests."""

import json
import tomllib
from urllib.parse import unquote, urlsplit

import pytest

from tests.manual.pages import CONTENTS, DIRECTIONS, PAGES, README, anchors, blocks, links, name
from tests.manual.reader import Reader

each_page = pytest.mark.parametrize("page", PAGES, ids=name)


def runs_as_installed(page):
    """A page that edits the source is followed by test_source_guides.py."""
    languages = {block.language for block in blocks(page)}
    return bool(languages & {"sh", "python"}) and "diff" not in languages


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if runs_as_installed(page)],
    ids=name,
)
def test_the_commands_and_code_run(page, tmp_path, monkeypatch):
    reader = Reader(tmp_path, monkeypatch)
    for block in blocks(page):
        reader.follow(block)


@each_page
def test_every_block_is_in_the_language_that_it_names(page):
    for block in blocks(page):
        assert block.language in ("sh", "python", "toml", "json", "csv", "text", "js", "matlab", "diff"), block.place
        assert set(block.directions) <= set(DIRECTIONS), block.place
        if block.language == "toml":
            tomllib.loads(block.text)
        elif block.language == "json":
            rest = block.text.strip()
            while rest:
                rest = rest[json.JSONDecoder().raw_decode(rest)[1] :].strip()


@each_page
def test_every_link_leads_somewhere(page):
    broken = []
    for link in links(page):
        scheme, _, path, _, anchor = urlsplit(unquote(link))
        target = page.parent / path if path else page
        if not scheme and not (target.exists() and (not anchor or anchor in anchors(target))):
            broken.append(link)
    assert broken == []


def test_the_readme_or_the_contents_link_every_page():
    linked = {(page.parent / urlsplit(link).path).resolve() for page in (README, CONTENTS) for link in links(page)}
    assert [name(page) for page in PAGES if page != README and page.resolve() not in linked] == []


@pytest.mark.parametrize(
    "text",
    [
        "```sh\ntwin run nowhere.toml\n```",
        "<!-- exit: 2 -->\n```sh\ntwin list\n```",
        "```sh\ntwin list --json | grep -q nothing_like_this\n```",
        "```python\nimport twin\ntwin.lode\n```",
        "<!-- not run: too long -->\n```sh\ntwin run ieee33 --sede 1\n```",
    ],
)
def test_a_page_with_a_mistake_fails(text, tmp_path, monkeypatch):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(Exception, match=r"ended with|lode|--sede"):
        test_the_commands_and_code_run(tmp_path / "page.md", tmp_path, monkeypatch)
