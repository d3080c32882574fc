"""A pandapower `storage` becomes a battery. tests/simulators/test_own_networks.py compares the flow with `runpp`."""

import math
import warnings
from pathlib import Path

import pandapower as pp
import pytest

import twin
from scenarios.errors import InputWarning
from scenarios.loading import load
from scenarios.loading.storage import network_batteries
from scenarios.readers.grid.pandapower.sources import convert
from scenarios.settings.networks import Grid
from tests.builders import build
from tests.nets import district, quietly, scenario_of, solved
from tests.scenarios.support import refusal
from tests.scenarios.test_pandapower_nets import REFUSE
from tests.scenarios.test_saving import saved_and_loaded

FAULT = Path(__file__).parents[1] / "faults" / "storage_refused" / "scenario.toml"
AS_IN_SIMBENCH = {"soc_percent": 0, "sn_mva": 0.2, "min_p_mw": -0.2, "max_p_mw": 0, "efficiency_percent": 0.9}


def with_storage(p_mw=-0.2, **keys):
    quietly(pp.create_storage, net := district(), 5, p_mw, **{"max_e_mwh": 0.4} | keys)
    return net


def read(net, **grid):
    """Return the one battery, and all that was said of it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        (battery,) = network_batteries(Grid(network="net.json", **grid), convert(net, REFUSE).storage)
    return battery, "\n".join(str(each.message) for each in caught)


def test_a_network_with_storage_has_the_losses_that_runpp_gives():
    with pytest.warns(InputWarning, match="storage:0"):
        result = twin.run(FAULT, "hold", grid_solver="pgm")
    assert result.summary["energy_kwh"]["losses"] == pytest.approx(0.8153, abs=5e-5)


def test_the_columns_become_a_battery_that_forms_no_grid():
    ratings = {"min_p_mw": -0.3, "max_p_mw": 0.3, "min_q_mvar": -0.1, "max_q_mvar": 0.1, "min_e_mwh": 0.04}
    battery, said = read(with_storage(q_mvar=0.06, scaling=0.5, soc_percent=75, efficiency_percent=92, **ratings))
    assert (battery.name, battery.bus, battery.grid_forming) == ("storage:0", 5, False)
    assert (battery.initial_kw, battery.initial_kvar) == pytest.approx((100, -30))
    assert (battery.p_max_kw, battery.q_limit_kvar) == pytest.approx((300, 100))
    assert (battery.min_kwh, battery.start_kwh, battery.energy_kwh) == pytest.approx((40, 300, 400))
    assert (battery.charge_efficiency, battery.discharge_efficiency) == (0.92, 0.92)
    assert said == (
        "net.json: storage becomes a battery that follows the controller, and cannot lead an island (storage:0)"
    )


@pytest.mark.parametrize(
    ("keys", "attribute", "value", "words"),
    [
        ({}, "start_kwh", 400, "starts full"),
        ({"p_mw": 0.2}, "start_kwh", 0, "starts empty"),
        ({"soc_percent": 5, "min_e_mwh": 0.1}, "start_kwh", 100, "moved to the nearer"),
        ({"p_mw": 0.2, "soc_percent": 100}, "start_kwh", 400, "the flow is not the file's"),
        ({}, "charge_efficiency", 0.95, "95% efficient"),
        ({"min_p_mw": -0.25, "max_p_mw": 0.5}, "p_max_kw", 250, "one limit"),
        ({"max_p_mw": 1e9, "sn_mva": 0.5}, "p_max_kw", 500, ""),
        ({"scaling": 0.5}, "p_max_kw", 200, ""),
        (AS_IN_SIMBENCH, "start_kwh", 400, "starts full"),
        (AS_IN_SIMBENCH, "p_max_kw", 200, "one limit"),
        (AS_IN_SIMBENCH | {"self-discharge_percent_per_day": 0.13}, "discharge_efficiency", 0.9, "self-discharge"),
    ],
)
def test_what_the_file_leaves_open_is_assumed_and_said(keys, attribute, value, words):
    battery, said = read(with_storage(**keys))
    assert getattr(battery, attribute) == pytest.approx(value)
    assert words in said


def test_the_scenario_can_state_the_charge_of_all():
    battery, said = read(with_storage(soc_percent=10), storage_charge_share=0.5)
    assert (battery.start_kwh, "soc_percent" in said) == (200, False)


def test_storage_without_a_capacity_is_a_load():
    with pytest.warns(InputWarning, match="counts as a load or an sgen.*storage 0"):
        feeder = convert(with_storage(0.6, max_e_mwh=math.nan), REFUSE)
    assert (feeder.storage, feeder.bus(5).load_kw) == ((), pytest.approx(1600))


@pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")
def test_idle_storage_leaves_a_scenario_of_format_1_as_it_was(tmp_path):
    plain = scenario_of(district(), tmp_path).fingerprint
    assert scenario_of(with_storage(0, sn_mva=0.2), tmp_path).fingerprint == plain
    with pytest.warns(InputWarning, match="stays idle unless grid.idle_storage"):
        load(tmp_path / "case.toml")
    assert list(load(tmp_path / "case.toml", {"format": 2}).batteries) == ["storage:0"]


@pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")
def test_it_can_be_replaced_or_left_out_and_is_saved_once(tmp_path):
    own = {"name": "mine", "bus": 2, "p_max_kw": 10, "energy_kwh": 20}
    scenario = scenario_of(with_storage(), tmp_path, "net.xlsx", {"storage_charge_share": 0.3}, batteries=[own])
    assert list(scenario.batteries) == ["mine", "storage:0"]
    assert saved_and_loaded(scenario, tmp_path / "out").fingerprint == scenario.fingerprint
    (replaced,) = load(tmp_path / "case.toml", {"batteries.mine.name": "storage:0"}).batteries.values()
    assert (replaced.bus, replaced.grid_forming) == (2, True)
    assert list(load(tmp_path / "case.toml", {"grid.existing_generation": False}).batteries) == ["mine"]


def test_the_exported_network_keeps_its_storage():
    feeder = convert(net := with_storage(q_mvar=0.05, soc_percent=50, efficiency_percent=50), REFUSE)
    exported = quietly(feeder.to_pandapower)
    assert convert(exported, REFUSE).storage == feeder.storage
    assert solved(exported).res_bus.vm_pu.to_numpy() == pytest.approx(solved(net).res_bus.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("key", ["initial_kw", "initial_kvar"])
def test_a_first_set_point_beyond_the_ratings_is_refused(tmp_path, key):
    battery = {"name": "store", "bus": 2, "p_max_kw": 10, "energy_kwh": 20, key: -11}
    assert refusal(build, tmp_path, batteries=[battery]).place.endswith(key)
