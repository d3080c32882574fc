"""Whatever is done to a scenario, it loads to finite numbers or raises InputError."""

import re
import shutil
import tomllib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from scenarios.loading.export import resolved_files
from tests.scenarios.support import FORMAT_1, assert_complete

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=120)
WORDS = ["", "0", "-1", "0.5", "1e308", "1e-320", "9" * 5000, "nan", "Inf", "²", "24:00", "end", "[]", "..."]
FRAGMENTS = st.sampled_from([*WORDS, *"\n\t ,;:=[](){}<>'\"%~#/*^-."]) | st.text(max_size=3)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.times() | FRAGMENTS | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(FRAGMENTS, inner, max_size=2),
    max_leaves=3,
)


def dotted_keys(value, prefix=""):
    if isinstance(value, dict | list):
        for step, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield f"{prefix}{step}"
            yield from dotted_keys(entry, f"{prefix}{step}.")


KEYS = list(dotted_keys(tomllib.loads((FORMAT_1 / "every_key.toml").read_text())))


def loads_or_is_refused(path, overrides=None):
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scenario = load(path, overrides)
    except InputError as error:
        assert_complete(error)
        return
    lines = [(line.r_pu, line.x_pu, line.b_pu) for line in scenario.feeder.lines]
    loads = [(bus.load_kw, bus.load_kvar) for bus in scenario.feeder.buses]
    minutes = [route.minutes[-1] for route in scenario.traffic.routes]
    for numbers in (lines, loads, minutes, scenario.load_factor, scenario.renewable_kw, scenario.demand_factor):
        assert np.isfinite(numbers).all()
    assert scenario.fingerprint
    assert resolved_files(scenario)


@pytest.mark.parametrize("name", ["every_key.toml", "feeder.m", "day.csv", "roads.tntp", "trips.tntp"])
def test_a_damaged_file_raises_nothing_but_input_errors(tmp_path, name):
    folder = shutil.copytree(FORMAT_1, tmp_path / "case")
    words = re.findall(r"[\w.]+|\s+|.", (FORMAT_1 / name).read_text())

    @SEEDED
    @given(st.dictionaries(st.sampled_from(range(len(words))), FRAGMENTS, min_size=1, max_size=3))
    def check(edits):
        (folder / name).write_text("".join(edits.get(*each) for each in enumerate(words)), encoding="utf-8")
        loads_or_is_refused(folder / "every_key.toml")

    check()


@SEEDED
@given(st.dictionaries(st.sampled_from(KEYS) | FRAGMENTS, VALUES, min_size=1, max_size=2))
def test_any_override_raises_nothing_but_input_errors(overrides):
    loads_or_is_refused(FORMAT_1 / "every_key.toml", overrides)
