"""docs/reference/planning-model.md names all that the model holds, and nothing else."""

import inspect
import re
from pathlib import Path

import pytest

import twin
from tests.builders import town
from tests.twin.user_model.support import DIESEL, STORE, island

REFERENCE = (Path(__file__).parents[3] / "docs/reference/planning-model.md").read_text()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    parts = town(generators=[DIESEL | {"fuel_l": 100}], batteries=[STORE], grid={"load_blocks": 2})
    return twin.planning_model(island(tmp_path_factory.mktemp("town"), **parts), 2, switching="free")


def table(heading):
    """Return the other cells of each name in the first table under a heading."""
    rows = re.search(rf"^#+ {heading}\n.*?^\|-.*?\n(.*?)\n\n", REFERENCE, re.MULTILINE | re.DOTALL)[1]
    cells = [[cell.strip() for cell in row.strip("|").split("|")] for row in rows.splitlines()]
    return {name: others for names, *others in cells for name in re.findall(r"\w+", names)}


def kinds(block):
    return {each.local_name: each.ctype.__name__ for each in block.component_objects(descend_into=False)}


def test_the_arguments():
    assert list(table("twin.planning_model")) == list(inspect.signature(twin.planning_model).parameters)


def test_the_model(model):
    assert {name: cells[0] for name, cells in table("The model").items()} == kinds(model)


def test_a_period(model):
    period, documented = model.period[1], table("A period")
    assert {name: cells[0] for name, cells in documented.items()} == kinds(period)
    for name, (_, index, *_) in documented.items():
        assert period.component(name).is_indexed() == bool(index), name
        if index.startswith("`"):
            assert period.component(name).index_set() is model.component(index.strip("`")), name
    assert set(table("The parts of the cost")) == set(period.cost)
