"""Generation that a network's file lists joins the scenario's own."""

import pandapower as pp
import pytest

from scenarios.errors import InputWarning
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE
from tests.builders import build
from tests.nets import district, quietly, scenario_of
from tests.scenarios.support import refusal
from tests.scenarios.test_saving import saved_and_loaded
from tests.simulators.days import generator, renewable


def test_a_plant_gives_its_scaled_power_beside_the_scenarios_own(tmp_path):
    scenario = scenario_of(district(), tmp_path, renewables=[renewable(5, 70)])
    own, listed = scenario.settings.renewables
    assert (own.name, listed.name, listed.capacity_kw) == ("renewable5", "sgen:0", 800)
    assert (scenario.renewable_kw[0].tolist(), listed.kvar_per_kw) == ([70, 400], pytest.approx(-0.25))


def test_a_profile_takes_the_place_of_the_scaling_even_in_a_saved_scenario(tmp_path):
    (tmp_path / "day.csv").write_text("sun\n0\n0.25\n1\n0.5\n")
    scenario = scenario_of(district(), tmp_path, grid={"generation_profile": "day.csv:sun"})
    assert scenario.renewable_kw[:, 0].tolist() == [0, 200, 800, 400]
    assert saved_and_loaded(scenario, tmp_path / "out").fingerprint == scenario.fingerprint
    assert load(tmp_path / "out" / RESOLVED_FILE, {"grid.generation_profile": 1}).renewable_kw.min() == 800


def test_a_profile_above_one_or_without_plants_is_refused(tmp_path):
    assert "reaches 80" in refusal(scenario_of, district(), tmp_path, grid={"generation_profile": 80}).cause
    assert "no plant" in refusal(build, tmp_path, grid={"generation_profile": 1}).cause


def test_an_entry_of_the_same_name_replaces_a_plant(tmp_path):
    settings = scenario_of(district(), tmp_path, generators=[generator(4, 800, name="sgen:0")]).settings
    assert (len(settings.generators), settings.renewables) == (1, ())


def test_the_networks_generation_can_be_left_out(tmp_path):
    assert scenario_of(district(), tmp_path, grid={"existing_generation": False}).settings.renewables == ()


def test_plants_scaled_to_nothing_are_reported(tmp_path):
    net = district()
    net.sgen["scaling"] = 0.0
    scenario_of(net, tmp_path)
    with pytest.warns(InputWarning, match="give nothing.*sgen:0"):
        load(tmp_path / "case.toml")


def test_a_gen_follows_within_its_limits_and_is_reported(tmp_path):
    quietly(pp.create_gen, net := district(), 5, 0.6, scaling=0.5, min_p_mw=0.1, max_p_mw=0.9, max_q_mvar=0.2)
    scenario_of(net, tmp_path)
    with pytest.warns(InputWarning, match="hold no voltage unless.*gen:0"):
        (gen,) = load(tmp_path / "case.toml").settings.generators
    assert (gen.p_min_kw, gen.initial_kw, gen.p_max_kw, gen.q_limit_kvar) == pytest.approx((100, 300, 900, 200))
    assert not gen.grid_forming


def test_a_gen_without_limits_can_give_no_more_than_its_stated_power(tmp_path):
    quietly(pp.create_gen, net := district(), 5, 0.6, min_p_mw=-1e9, max_p_mw=1e9, max_q_mvar=1e9)
    (gen,) = scenario_of(net, tmp_path).settings.generators
    assert (gen.p_min_kw, gen.p_max_kw, gen.q_max_kvar) == (0, 600, None)


def test_a_history_of_the_scenarios_sites_needs_no_columns_for_the_networks(tmp_path):
    rows = [f"2020-01-{1 + hour // 24:02} {hour % 24:02}:00,10,{9 + hour % 3}" for hour in range(96)]
    (tmp_path / "past.csv").write_text("\n".join(["time,renewable5_forecast,renewable5_actual", *rows]))
    parts = {"renewables": [renewable(5, 70)], "uncertainty": {"history": "past.csv"}}
    assert scenario_of(district(), tmp_path, **parts).renewable_history.names == ("renewable5", "sgen:0")


def test_a_profile_that_is_never_read_does_not_keep_the_scenario_from_being_saved(tmp_path):
    scenario = build(tmp_path, grid={"existing_generation": False, "generation_profile": "day.csv:sun"})
    assert saved_and_loaded(scenario, tmp_path / "out").fingerprint == scenario.fingerprint
