"""The example of docs/reference/scenario.md."""

import re

from scenarios.loading import load
from tests.scenarios.support import REPOSITORY


def test_the_example_loads(tmp_path):
    manual = (REPOSITORY / "docs" / "reference" / "scenario.md").read_text(encoding="utf-8")
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert load(tmp_path / "example.toml").damaged.sum() == 1
