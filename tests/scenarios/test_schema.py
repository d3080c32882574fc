"""The published JSON Schema says what the code accepts."""

import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from scenarios.loading.schema import SCHEMA_PATH
from tests.scenarios.support import FORMAT_1, REPOSITORY, replaced

PUBLISHED = SCHEMA_PATH.read_text(encoding="utf-8")
VALIDATOR = Draft202012Validator(json.loads(PUBLISHED))
TEXT = (FORMAT_1 / "every_key.toml").read_text()


def test_it_is_a_json_schema():
    Draft202012Validator.check_schema(VALIDATOR.schema)


def test_every_scenario_of_the_project_fits_it():
    paths = [*(REPOSITORY / "scenarios").rglob("*.toml"), *(REPOSITORY / "tests").rglob("*.toml")]
    assert len(paths) > 3
    for path in paths:
        VALIDATOR.validate(json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str)))


@pytest.mark.parametrize(
    ("old", "new", "fits"),
    [
        ("{ default = 0.5, 30 = 2 }", "2", True),
        (
            "budget = 1",
            'history = "past.csv"\nhistory_columns = { a = false, b = { actual = "x", lag_hours = 1 } }',
            True,
        ),
        ("format = 1", "format = 2", True),
        ("format = 1", "format = 3", False),
        ("periods = 3", "", False),
        ("opt_in", "optin", False),
        ("v2g_share = 0.3", "v2g_share = 30", False),
        ('"06:30"', '"25:00"', False),
        ('"day.csv:load"', '"day.csv"', False),
        ("[0.1, 0.5, 1]", "[0.1, -0.5, 1]", False),
        ("[0.9, 1.1]", "[0.9, 11]", False),
        ('"available"', '"yes"', False),
    ],
)
def test_it_tells_right_keys_from_wrong_ones(old, new, fits):
    assert VALIDATOR.is_valid(tomllib.loads(replaced(TEXT, old, new))) == fits
