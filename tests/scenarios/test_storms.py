"""The keys of storms, crews and loads by bus, and the damage that is drawn for each seed."""

import numpy as np
import pandapower as pp
import pytest
from scipy.stats import binom

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from simulators.draws import drawn
from simulators.weather import WeatherSimulator
from tests.builders import build, event

STAR = {"loads": {1: 0, 2: 100, 3: 300, 4: 100}, "lines": [(1, 2), (1, 3), (1, 4)]}
ROADS = {"links": [(1, 2, 900, 10), (2, 1, 900, 10), (2, 3, 900, 10)], "trips": {(1, 2): 10}}
CREW = {"crews": [{"name": "a", "node": 1}]}
SEEDS = 1500


def damage(scenario, seeds):
    """Return, by seed, which lines are damaged and which roads are closed."""
    outages = [drawn(scenario, seed).outages(0) for seed in range(seeds)]
    return np.array([each.lines for each in outages]), np.array([each.road_share == 0 for each in outages])


def as_often_as(happened, chances):
    low, high = binom.interval(0.999, len(happened), chances)
    return bool(((low <= happened.sum(axis=0)) & (happened.sum(axis=0) <= high)).all())


def test_lines_fail_and_roads_close_as_often_as_stated(tmp_path):
    storm = {"line_probability": {"default": 0.2, "3-1": 0.7, "1-4": 0}, "road_probability": {"default": 0.1, "2-3": 1}}
    lines, roads = damage(build(tmp_path, **STAR, **ROADS, storm=storm), SEEDS)
    assert as_often_as(lines, [0.2, 0.7, 0])
    assert as_often_as(roads, [0.1, 0.1, 1])
    assert as_often_as(np.c_[lines[:, 0] & lines[:, 1], lines[:, 0] & roads[:, 0]], [0.2 * 0.7, 0.2 * 0.1])
    assert (roads[:, 0] == roads[:, 1]).all()


def test_the_wind_is_read_off_the_curve_and_more_of_it_only_adds_damage(tmp_path):
    def storm(wind_m_s):
        keys = {"wind_m_s": wind_m_s, "fragility": [[20, 0], [40, 0.4], [60, 1]], "line_probability": {"1-4": 0}}
        return build(tmp_path, **STAR, storm=keys)

    assert storm(25).storm.lines == pytest.approx([0.1, 0.1, 0])
    assert storm(50).storm.lines == pytest.approx([0.7, 0.7, 0])
    weak, strong = (damage(storm(wind), 50)[0] for wind in (25, 50))
    assert weak.any()
    assert (weak <= strong).all()


def test_a_draw_keeps_the_fingerprint_and_is_lent_only_if_it_is_announced(tmp_path):
    hidden, told = (build(tmp_path, **STAR, storm={"line_probability": 1, "announced": each}) for each in (False, True))
    assert drawn(hidden, 3).fingerprint == hidden.fingerprint != build(tmp_path, **STAR).fingerprint
    assert (drawn(hidden, 3).foreseen().events, drawn(hidden, 3).foreseen().storm_damage) == ((), None)
    assert drawn(told, 3).foreseen().outages(0).lines.all()


def test_the_chances_and_the_repairs_count_in_the_fingerprint(tmp_path):
    changes = (
        {},
        {"storm": {"line_probability": 0.2}},
        {"repairs": {"spread": 0.1}},
        {"repairs": {"hours": {"1-3": 2}}},
    )
    parts = STAR | {"storm": {"line_probability": 0.1}, "crews": [{"name": "a"}]}
    assert len({build(tmp_path, **parts | each).fingerprint for each in changes}) == len(changes)


def test_an_event_may_repair_what_only_the_storm_can_have_damaged(tmp_path):
    scenario = build(tmp_path, **STAR, storm={"line_probability": 1}, events=[event(2, "line_repair", "1-3")])
    assert drawn(scenario, 0).outages(2).lines.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("tables", "place", "words"),
    [
        ({"storm": {"line_probability": 1.5}}, "storm.line_probability", "1"),
        ({"storm": {"line_probability": {"1-9": 0.5}}}, "storm.line_probability", "no line '1-9'"),
        ({"storm": {"line_probability": {"1-2": 0.5, "2-1": 0.1}}}, "storm.line_probability", "the same line"),
        ({"storm": {"road_probability": 0.5}}, "storm.road_probability", "no roads"),
        ({"storm": {"wind_m_s": 30}}, "storm.wind_m_s", "Add fragility"),
        ({"storm": {"wind_m_s": 30, "fragility": [[40, 0], [20, 1]]}}, "storm.fragility", "rising speeds"),
        ({"storm": {"fragility": [[20, 0], [40, 1]]}}, "storm.fragility", "no wind speed"),
        (CREW, "crews.0.node", "no roads"),
        (ROADS | {"crews": [{"name": "a"}]}, "crews.0.node", "required"),
        (ROADS | {"crews": [{"name": "a", "node": "1"}]}, "crews.0.node", "Write 1."),
        (ROADS | {"crews": CREW["crews"] * 2}, "crews.1.name", "used twice"),
        (ROADS | CREW | {"repairs": {"nodes": {"1-2": 9}}}, "repairs.nodes", "no node 9"),
        (ROADS | CREW | {"grid": {"damaged_lines": ["1-3"]}}, "repairs.nodes", "line 1-3"),
        ({"grid": {"load_profiles": {"7": 0.5}}}, "grid.load_profiles", "no bus '7'"),
        ({"grid": {"load_profiles": {"2": [1, 2]}}}, "grid.load_profiles", "2 values for 4 periods"),
        ({"uncertainty": {"day": {"load": [0, 0, 0, 0]}}}, "uncertainty.day", "load_std"),
    ],
)
def test_a_mistake_is_told_with_its_place(tmp_path, tables, place, words):
    with pytest.raises(InputError) as refusal:
        build(tmp_path, **STAR, **tables)
    (problem,) = refusal.value.problems
    assert place in problem.place
    assert words in f"{problem.cause} {problem.mend}"


def test_a_line_is_reached_from_the_nearest_node_or_else_from_the_nearest_station(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 11, geodata=[(0, 0), (400, 0), (2000, 0)])
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 1, "NAYY 4x50 SE")
    pp.to_json(net, tmp_path / "net.json")
    parts = ROADS | CREW | {"storm": {"line_probability": 0.5}, "grid": {"network": "net.json"}}
    parts |= {
        "roads": {"nodes": "nodes.csv"},
        "stations": [{"name": "s", "node": 2, "bus": 2, "plugs": 1, "plug_kw": 5}],
    }
    (tmp_path / "nodes.csv").write_text("node,x,y\n1,100,0\n2,600,0\n3,1500,0\n")
    assert build(tmp_path, **parts).worksites.nodes == (1, 3)
    assert build(tmp_path, **parts, repairs={"nodes": {"1-2": 2}}).worksites.nodes == (1, 2)
    (tmp_path / "nodes.csv").write_text("node,x,y\n1,500100,0\n2,500600,0\n3,501500,0\n")
    with pytest.warns(InputWarning, match="no coordinates in common.*nearest station"):
        assert build(tmp_path, **parts).worksites.nodes == (2, 2)


def test_each_bus_follows_its_own_profile_also_in_a_saved_copy(tmp_path):
    (tmp_path / "day.csv").write_text("shop\n0\n2\n")
    grid = {"load_profile": 0.5, "load_profiles": {"2": "day.csv:shop", "3": [1, 0]}}
    scenario = build(tmp_path, **STAR, periods=2, grid=grid, storm={"line_probability": 0.1}, crews=[{"name": "a"}])
    weather = WeatherSimulator(scenario, 0)
    assert [weather.step(period).load_kw.tolist() for period in (0, 1)] == [[0, 0, 300, 50], [0, 200, 0, 50]]
    assert scenario.load_factor == pytest.approx([350 / 500, 250 / 500])
    for name, content in resolved_files(scenario).items():
        (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "copy" / name).write_bytes(content)
    assert load(tmp_path / "copy" / RESOLVED_FILE).fingerprint == scenario.fingerprint


def test_the_error_of_the_load_has_its_deviation_and_fades_in_the_forecast(tmp_path):
    scenario = build(tmp_path, periods=3, uncertainty={"load_std": 0.1, "persistence": 0.5})
    days = [WeatherSimulator(scenario, seed).step(1) for seed in range(400)]
    errors = np.array([day.load_kw[1] / 1000 - 1 for day in days])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.1), abs=0.015)
    assert days[0].forecast.load_factor == pytest.approx([1 + errors[0], 1 + errors[0] / 2])
