"""The files that `python -m docs.generate` writes keep up with the declarations."""

import pytest

from docs.generate import GENERATED
from scenarios.loading.schema import described_tables


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_it_is_up_to_date(path):
    if path.read_text(encoding="utf-8") != GENERATED[path]():
        pytest.fail(f"{path.name} is out of date. Run: python -m docs.generate")


def test_every_table_and_every_key_is_described():
    for name, table in described_tables().items():
        assert not name or table["description"], f"Give the class of [{name}] a docstring."
        for key, entry in table["properties"].items():
            assert entry.get("description"), f"Write a docstring under the field of {name}.{key}."
