"""In format 1 the plant gives what release 9bc496d gave. Later releases may add figures, but change none."""

import json

import pytest

import twin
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
def test_the_released_actions_give_the_released_figures(case, controller, solver):
    frozen = FROZEN[f"{case} {controller} {solver}"]
    of_the_plant = {key: value for key, value in frozen.items() if not key.startswith("oracle.")}
    assert differences(record.day(case, controller, solver), of_the_plant) == {}


@pytest.mark.parametrize("controller", record.CONTROLLERS[1:])
def test_a_planner_does_about_as_well_as_it_did(controller):
    """Equal plans meet other drivers, which moves the cost of one short day. docs/figures compare many days."""
    frozen, options = FROZEN[f"ieee33 {controller} pgm"], record.OPTIONS.get(controller)
    summary = twin.run(record.stormy("ieee33"), controller, seed=1, options=options, grid_solver="pgm").summary
    assert summary["cost"]["social"] <= 1.05 * frozen["cost.social"]
    assert summary["rejected_actions"] == 0
    if controller == "oracle":
        assert summary["oracle"] == pytest.approx(
            {key: frozen[f"oracle.{key}"] for key in summary["oracle"]}, rel=0.005
        )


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
