"""A format only chooses defaults."""

import pytest

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.builders import build, write

SECOND = {
    "protection.enabled": True,
    "costs.compensation_weight": 1,
    "planning.objective": "score",
    "evaluation.reward_cost": "score",
    "evaluation.stress_cost": "score",
    "evaluation.private_seed": True,
    "evaluation.few_days": "no verdict",
    "grid.idle_storage": True,
    "planning.training_passes": "auto",
    "drivers.reroute_share": 1,
    "drivers.share_ties": True,
}


def chosen(scenario):
    settings = scenario.settings
    return settings.protection.enabled, settings.costs.compensation_weight, settings.planning.objective


@pytest.mark.parametrize(("number", "expected"), [(1, (False, 0, "paper")), (2, (True, 1, "score"))])
def test_each_format_has_its_defaults(tmp_path, number, expected):
    assert chosen(build(tmp_path, format=number, costs={"shed_per_kwh": 5})) == expected


def test_a_stated_key_overrules_the_format(tmp_path):
    scenario = build(tmp_path, format=2, protection={"enabled": False}, costs={"compensation_weight": 0})
    assert chosen(scenario) == (False, 0, "score")


def test_format_2_is_format_1_with_other_defaults(tmp_path):
    path = write(tmp_path)
    assert load(path, {"format": 2}).fingerprint == load(path, SECOND).fingerprint != load(path).fingerprint


def test_another_format_for_a_saved_scenario_says_which_keys_it_cannot_change(tmp_path):
    for name, content in resolved_files(build(tmp_path / "source")).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.warns(InputWarning, match="leaves protection.enabled, planning.objective, "):
        load(tmp_path / RESOLVED_FILE, {"format": 2, "costs.compensation_weight": 0.5})


def test_a_band_in_which_no_source_could_come_back_is_refused(tmp_path):
    with pytest.raises(InputError, match="no source could come back"):
        build(tmp_path, protection={"voltage_pu": [1.06, 1.1]})
