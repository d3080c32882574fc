"""docs/reference/scenario.md must keep up with the settings."""

import re
import tomllib
import typing

import pytest

from scenarios.loading import load
from scenarios.scenario import Settings
from scenarios.settings.types import Table
from tests.scenarios.support import REPOSITORY

PAGES = [
    REPOSITORY / "docs" / f"{name}.md"
    for name in ("reference/scenario", "reference/grids", "reference/roads", "guides/events")
]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES if page.exists())
TABLES = {
    name: kind
    for name, field in Settings.model_fields.items()
    for kind in (field.annotation, *typing.get_args(field.annotation))
    if isinstance(kind, type) and issubclass(kind, Table)
}


def documented_defaults(heading):
    (section,) = (part for part in MANUAL.split("\n### ") if part.partition("\n")[0].strip("`[]") == heading)
    return dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", section, re.MULTILINE))


def test_every_top_level_key_is_listed():
    assert documented_defaults("Top level").keys() == Settings.model_fields.keys() - TABLES.keys()


@pytest.mark.parametrize("table", TABLES)
def test_every_key_is_listed_under_its_table_with_its_default(table):
    documented, fields = documented_defaults(table), TABLES[table].model_fields
    assert documented.keys() == fields.keys()
    for key, default in documented.items():
        assert (default == "required") == fields[key].is_required(), key
        if literal := re.fullmatch(r"`([^`]*)`", default):
            value = tomllib.loads(f"value = {literal[1]}")["value"]
            assert (tuple(value) if isinstance(value, list) else value) == fields[key].default, key


def test_the_example_loads(tmp_path):
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])
    assert load(tmp_path / "example.toml").damaged.sum() == 1
