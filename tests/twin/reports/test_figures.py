"""The charts and the picture from Python."""

import numpy as np
import pytest

import twin
from controller.model.uncertainty import uncertainty_set
from scenarios.devices.generators import GENERATORS
from scenarios.devices.renewables import RENEWABLES
from tests.builders import CASES, build
from tests.histories import history_text, with_history
from tests.twin.reports.support import marks, replay_data, trace
from tests.twin.scripted import Scripted
from twin.reports.day import renewable_band
from twin.reports.replay.traffic_map import CONGESTION
from twin.reports.run.page import run_sections


def test_every_chart_is_a_valid_figure_with_units_on_its_axes(storm):
    figures = twin.figures(storm)
    assert {"supply", "renewables", "voltages", "stations", "surroundings", "road_flows"} <= set(figures)
    for name, figure in figures.items():
        assert all(axis.title.text for axis in figure.select_yaxes()), name
        assert list(figure.select_xaxes())[-1].title.text == "Time of day (h:min)", name
    assert trace(figures["supply"], "Demand") == [500] * 4
    assert trace(figures["supply"], "Shed as planned, or dark") == [0, 0, 100, 0]


@pytest.mark.parametrize(("budget", "bound"), [(2, 1.5), (1, 3)])
def test_the_band_spans_the_vertices_of_the_planners_set(budget, bound):
    scenario = twin.load("ieee33", {"uncertainty.budget": budget, "uncertainty.bound": bound})
    low, high = renewable_band(scenario)
    vertices = uncertainty_set(scenario, 50).vertices()[:, :4]
    np.testing.assert_allclose([low[50], high[50]], [vertices.min(axis=0), vertices.max(axis=0)])


def test_with_a_history_the_band_lies_around_its_mean_error(tmp_path):
    errors = 0.05 + np.random.default_rng(0).normal(size=(40, 4, 2)) @ [[0.1, 0.08], [0, 0.05]]
    scenario = with_history(tmp_path, history_text(errors, "ab"))
    low, high = renewable_band(scenario)
    vertices = uncertainty_set(scenario, 2).vertices()[:, :2]
    np.testing.assert_allclose([low[2], high[2]], [vertices.min(axis=0), vertices.max(axis=0)])


def test_a_queue_colours_the_road_before_a_bottleneck_and_not_the_one_after():
    result = twin.run(CASES / "bottleneck.toml", "hold")
    before, after = marks(twin.snapshot(result, 55), "road").values()
    assert before["stroke"] in (CONGESTION["queueing"], CONGESTION["jammed"])
    assert after["stroke"] == CONGESTION["near capacity"]


def test_a_snapshot_is_of_the_step_that_holds_its_time(storm, tmp_path):
    snapshot = twin.snapshot(storm, "00:34")
    assert (snapshot.minute, marks(snapshot, "bus")["3"]["data-island"]) == (30, "dark")
    assert marks(twin.snapshot(storm, 29.9), "bus")["3"]["data-island"] == "4"
    snapshot.save(tmp_path / "map.svg")
    assert (tmp_path / "map.svg").read_text(encoding="utf-8") == snapshot.svg
    with pytest.raises(twin.InputError, match=r"\.svg"):
        snapshot.save(tmp_path / "map.png")


@pytest.mark.parametrize("at", [60, -1, "01:00", "noon", None, float("nan")])
def test_a_time_outside_the_run_is_refused(storm, at):
    with pytest.raises(twin.InputError, match="not a time within the run"):
        twin.snapshot(storm, at)


def test_a_large_replay_skips_steps_but_no_switching(tmp_path, monkeypatch):
    monkeypatch.setattr("twin.reports.replay.picture._MOST_READINGS", 8)
    scenario = build(tmp_path, grid={"substation": "available"})
    twin.run(scenario, Scripted({1: twin.Action(open_lines=["1-2"])}), out=tmp_path / "out")
    assert replay_data(tmp_path / "out" / "report.html")["minutes"] == [0, 15, 25, 50, 55]


def test_a_kind_without_a_chart_of_its_own_is_drawn_from_its_declaration(storm, monkeypatch):
    """Stations stand in for such a kind. Their readings are in kW, $/kWh and EVs, and the price is 2 $/kWh."""
    monkeypatch.setattr("twin.reports.day._FIRST_KINDS", (GENERATORS, RENEWABLES))
    chart = run_sections(twin.load_results(storm))["Power"][-1]
    figure = chart.figure()
    assert (chart.name, [axis.title.text for axis in figure.select_yaxes()]) == ("stations", ["kW", "&#36;/kWh", "EVs"])
    assert trace(figure, "price_per_kwh") == [2] * 4
    assert ">station</text>" in twin.snapshot(storm).svg
