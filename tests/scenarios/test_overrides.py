from pathlib import Path

import numpy as np
import pytest

from scenarios.loading import load
from scenarios.loading.document import parse_assignments
from tests.builders import write
from tests.scenarios.support import FORMAT_1, refusal

CASE = FORMAT_1 / "every_key.toml"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("24", 24),
        ("0.5", 0.5),
        ("false", False),
        ('["7-8"]', ["7-8"]),
        ("{ default = 2 }", {"default": 2}),
        ('"a=b"', "a=b"),
        (" available", "available"),
        ("day.csv:load", "day.csv:load"),
    ],
)
def test_a_value_is_toml_or_else_text(text, value):
    assert parse_assignments([f"key ={text}"]) == {"key": value}


@pytest.mark.parametrize("assignment", ["time.periods", "=4", ""])
def test_an_option_without_key_and_value_is_refused(assignment):
    assert "KEY=VALUE" in refusal(parse_assignments, [assignment]).cause


def test_the_last_assignment_wins():
    overrides = parse_assignments(["costs.shed_per_kwh=1", "costs={shed_per_kwh=2}", "costs.shed_per_kwh=3"])
    assert load(CASE, overrides).settings.costs.shed_per_kwh == 3


@pytest.mark.parametrize("start", ["6:00", "06:00", '"06:00"', "06:00:00"])
def test_a_start_may_be_typed_with_or_without_quotes(start):
    assert load(CASE, parse_assignments([f"time.start={start}"])).load_factor.tolist() == [0.5, 0.6, 0.7]


@pytest.mark.parametrize("entry", ["diesel", "0"])
def test_an_entry_of_a_list_goes_by_name_or_position(entry):
    assert load(CASE, {f"generators.{entry}.p_max_kw": 900}).settings.generators[0].p_max_kw == 900


def test_an_override_adds_a_table_that_the_file_lacks(tmp_path):
    scenario = load(write(tmp_path), {"costs.emergency_factor": 1, "grid.load_priority.2": 5})
    assert scenario.settings.costs.emergency_factor == 1
    assert scenario.priority.tolist() == [1, 5]


def test_numpy_values_and_paths_are_taken_as_they_come():
    overrides = {"time.periods": np.int64(3), "grid.load_profile": np.arange(3.0), "grid.network": Path("feeder.m")}
    assert load(CASE, overrides).load_factor.tolist() == [0, 1, 2]


def test_the_callers_values_are_not_changed():
    costs = {"shed_per_kwh": 2}
    load(CASE, {"costs": costs, "costs.shed_per_kwh": 3})
    assert costs == {"shed_per_kwh": 2}


@pytest.mark.parametrize(
    ("assignment", "said"),
    [
        ("time.period=3", "Did you mean 'periods'?"),
        ("time.periods=many", "a whole number"),
        ("time.periods=3\nname='x'", "a whole number"),
        ("time.periods.x=3", "a single value"),
        ("time..periods=3", "not a dotted key"),
        ("time.start=06:30:20", "a time of day"),
        ("generators.deisel.bus=10", "Did you mean 'diesel'?"),
        ("generators.1.bus=10", "no entry '1'"),
        ("grid.damaged_lines=[20-30]", "quoting the whole option"),
    ],
)
def test_a_bad_override_is_blamed_on_the_option_not_on_a_line(assignment, said):
    problem = refusal(load, CASE, parse_assignments([assignment]))
    assert problem.place == f"--set {assignment.partition('=')[0]}"
    assert said in str(problem)
