"""Format 1 gives what release 9bc496d gave. Later releases may add figures and names, but change none."""

import json
from importlib.metadata import version

import pytest

from tests.released import record

FROZEN = json.loads(record.PATH.read_text())


def differences(found, frozen):
    def same(one, other):
        numbers = other if isinstance(other, list) else [other]
        if numbers and all(isinstance(each, float) for each in numbers):
            return one == pytest.approx(other, rel=1e-6, abs=1e-4)
        return one == other

    return {key: (found.get(key), value) for key, value in frozen.items() if not same(found.get(key), value)}


@pytest.mark.parametrize("solver", record.SOLVERS)
@pytest.mark.parametrize("controller", record.CONTROLLERS)
@pytest.mark.parametrize("case", record.CASES)
def test_a_stormy_day_has_the_released_figures(case, controller, solver):
    if controller != "hold" and version("highspy") != FROZEN["highspy"]:
        pytest.skip(f"among plans of equal cost, only highspy {FROZEN['highspy']} is known to choose the recorded one")
    assert differences(record.day(case, controller, solver), FROZEN[f"{case} {controller} {solver}"]) == {}


@pytest.mark.parametrize("case", record.CASES)
def test_an_agent_meets_the_released_environment(case):
    assert differences(record.environment(case), FROZEN[f"{case} gymnasium"]) == {}


def test_every_released_name_is_still_there():
    found = record.names()
    assert [name for kind, names in FROZEN["names"].items() for name in names if name not in found[kind]] == []


def test_a_changed_figure_is_noticed():
    frozen = FROZEN["ieee33 mpc pgm"]
    changed = frozen | {"cost.social": frozen["cost.social"] * (1 + 1e-5), "events": frozen["events"][1:]}
    assert differences(changed, frozen).keys() == {"cost.social", "events"}
