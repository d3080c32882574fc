"""What stocks are worth, what weighted bounds mean, and the price of caution.

Six hours have 400 kW of critical load at 40 $/kWh and 600 kW of other load at 8 $/kWh. The tank holds 2,025 kWh, at
0.29 l each, and the battery gives 475, at 95%.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

import twin
from controller import registry
from controller.methods.rddp.training import train
from controller.planning.training import Terms
from controller.store.files import read_arrays, write_arrays
from tests.builders import build, write
from tests.twin.command_line import command
from tests.twin.reports.support import MARKUP, words
from twin.cli.study import _closing
from twin.reports.sweeps import sweep_charts
from twin.results.study import one_day_tail

PER_KWH = np.array([1 / 0.29, 0.95])
"""The kWh that a litre and a stored kWh give."""
RETURN = [{"kind": "substation_return", "between": [120, 300]}]
LASTING = np.array([1, 1, 0.75, 0.5, 0.25])
UNTIL = "the cost until the substation returns, "


def parts(generator=None, caution=0.0, **changes):
    diesel = {"name": "diesel", "bus": 1, "p_max_kw": 1100, "initial_kw": 1000, "fuel_l": 0.29 * 2025}
    return {
        "format": 2,
        "periods": 6,
        "time": {"period_minutes": 60, "grid_step_minutes": 60},
        "loads": {1: 0, 2: 400, 3: 600},
        "lines": [(1, 2), (2, 3)],
        "grid": {"load_priority": {"2": 1.0, "default": 0.2}},
        "generators": [diesel | (generator or {})],
        "batteries": [{"name": MARKUP, "bus": 2, "p_max_kw": 500, "energy_kwh": 500}],
        "planning": {"margins": False, "training_passes": 3, "caution": caution},
    } | changes


def trained(method, scenario):
    entry = registry.TRAINABLE[method]
    options = entry.checked_options({"nodes": 1, "samples": 2} if method == "sddip" else {})
    return registry.code(entry.train)(scenario, options, Terms())


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    """The answer of `twin train --json` for an outage that ends after two to five hours."""
    folder = tmp_path_factory.mktemp("weighted")
    case = write(folder, **parts(events=RETURN))
    return json.loads(command("train", case, "--gap", 0.001, "--out", folder / "p", "--json").stdout) | {"case": case}


@pytest.mark.parametrize("method", ["rddp", "sddip"])
def test_a_rationed_stock_is_worth_the_least_critical_load_that_it_serves(tmp_path, method):
    policy = trained(method, build(tmp_path, **parts()))
    worth = registry.read_policy(policy.save(tmp_path / "p")).stock_worth
    assert (worth.names, worth.units) == (("fuel diesel", f"battery {MARKUP}"), ("l", "kWh"))
    assert worth.hours.tolist() == [0, 1, 2, 3, 4, 5]
    assert worth.levels[0] == pytest.approx([0.29 * 2025, 500], rel=1e-3)
    assert worth.per_unit == pytest.approx(np.tile(8 * PER_KWH, (6, 1)))
    assert policy.fingerprint == replace(policy, stock_worth=None).fingerprint
    assert "weighting" not in policy.header()
    assert "substation" not in repr(policy)


def test_an_empty_stock_is_worth_the_critical_load_that_its_next_unit_would_serve(tmp_path):
    batteries = [{"name": "store", "bus": 2, "p_max_kw": 500, "energy_kwh": 500, "initial_kwh": 0}]
    worth = train(build(tmp_path, **parts({"fuel_l": 29}, batteries=batteries, events=RETURN))).stock_worth
    assert worth.levels[2:5] == pytest.approx(0, abs=1e-6)
    assert worth.per_unit[:5] == pytest.approx(np.tile(40 * PER_KWH, (5, 1)))


def test_stocks_that_nothing_needs_are_worth_nothing_and_only_what_is_burnt_leaves_the_tank(tmp_path):
    """The battery is full and its bus is dark, so one more kWh could only be spilled, at a penalty."""
    grid, loads = {"damaged_lines": ["2-3"]}, {1: 0, 2: 400, 3: 0}
    batteries = [{"name": "store", "bus": 3, "p_max_kw": 500, "energy_kwh": 500}]
    worth = train(build(tmp_path, **parts({"fuel_l": 9000}, grid=grid, loads=loads, batteries=batteries))).stock_worth
    assert worth.per_unit == pytest.approx(0, abs=1e-6)
    assert np.diff(worth.levels[:, 0]) == pytest.approx(-400 * 0.29, rel=1e-3)


def test_a_penalty_is_not_shown_as_a_worth(tmp_path):
    """The tank is too small for the generator to come down within its ramp."""
    with pytest.warns(twin.InputWarning, match="cannot keep"):
        policy = train(build(tmp_path, **parts({"fuel_l": 100, "ramp_kw_per_period": 200}, batteries=[])))
    assert np.isnan(policy.stock_worth.per_unit[0, 0])
    assert not (policy.stock_worth.per_unit > 40 / 0.29 + 1e-6).any()
    assert "No worth is shown where it would be a penalty" in words(twin.write_report(policy.save(tmp_path / "p")))


def test_the_chart_has_the_worth_if_the_outage_lasts_and_none_once_it_is_over(weighted):
    """The last kWh goes to other load in the first hours. A kWh is kept for later only if it is worth as much then."""
    fuel, battery, litres, _ = twin.figures(weighted["policy"])["stock_worth"].data
    assert (fuel.x, fuel.y[5], litres.y[5]) == ((0, 1, 2, 3, 4, 5), None, None)
    assert fuel.y[:5] == pytest.approx(8 / 0.29 / LASTING, rel=1e-3)
    assert battery.y[0] == pytest.approx(8 * 0.95)
    assert litres.y[0] == pytest.approx(0.29 * 2025, rel=1e-3)
    assert "<" not in battery.name


def test_weighted_bounds_say_which_cost_they_hold_for(weighted, tmp_path):
    """All other load is shed while the outage lasts, but for 500 kWh at the start."""
    assert weighted["lower_bound"] == pytest.approx(8 * (600 * LASTING.sum() - 500), rel=1e-3)
    meaning = weighted["weighting"]["bounds"]
    assert weighted["weighting"]["caution"] == 0
    assert meaning.startswith(f"{UNTIL}with each period counted by the chance that the outage lasts, with a coarse")
    assert meaning in words(twin.write_report(weighted["policy"], tmp_path))
    assert meaning in repr(registry.read_policy(weighted["case"].with_name("p")))
    told = command("train", weighted["case"], "--method", "affine", "--set", "planning.caution=0.5").stdout
    assert "raised towards 1 by a caution of 0.5" in " ".join(told.split())


def test_a_policy_without_stocks_has_no_worth_and_may_still_be_weighted(tmp_path):
    generators = [{"name": "diesel", "bus": 1, "p_max_kw": 500}]
    policy = trained("sddip", build(tmp_path, **parts(caution=1.0, generators=generators, batteries=[], events=RETURN)))
    assert f"{UNTIL}at its latest time" in repr(policy)
    assert [name for name in policy.arrays() if "worth" in name] == []
    assert list(twin.figures(policy.save(tmp_path / "p"))) == ["bounds"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("worth_names", lambda names: names[:1]),
        ("worth_names", lambda names: np.char.add(names, "?")),
        ("worth_units", lambda units: np.zeros(2)),
        ("worth_hours", lambda hours: hours[::-1]),
        ("worth_levels", lambda levels: levels[1:]),
        ("worth_levels", lambda levels: levels.astype(str)),
        ("worth_per_unit", lambda worth: worth + np.inf),
        ("worth_per_unit", None),
        ("header", lambda header: json.dumps(json.loads(str(header)) | {"weighting": {"caution": 2.0}})),
    ],
)
def test_a_damaged_worth_or_weighting_is_bad_input(weighted, tmp_path, name, change):
    arrays = read_arrays(weighted["case"].with_name("p"))
    whole = arrays.pop(name)
    write_arrays(tmp_path / "p", arrays | ({name: change(whole)} if change else {}))
    with pytest.raises(twin.InputError, match=r"damaged.*twin train"):
        registry.read_policy(tmp_path / "p")


def test_a_sweep_of_caution_trains_a_policy_for_each_and_draws_the_worst_day_against_the_mean(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "cache"))
    case, out = write(tmp_path, **parts(events=RETURN)), tmp_path / "study"
    sweep = {"planning.caution": [1, 0]}
    study = twin.study(case, ["rddp"], samples=2, sweep=sweep, plant="model", workers=0, out=out)
    assert sorted(registry.read_policy(each).weighting.caution for each in tmp_path.glob("cache/*.policy")) == [0, 1]
    (*_, chart), days = sweep_charts(study.summary), study.samples.groupby("planning.caution")["cost.score"]
    (line,) = chart.plot.data
    assert (line["x"], line["y"]) == (pytest.approx(days.mean().tolist()), pytest.approx(days.max().tolist()))
    assert line["hovertext"] == ["caution 0", "caution 1"]
    assert chart.plot.layout["yaxis"]["title"]["text"] == "Score ($): the worst day"
    note = "With 2 finished days, the worst 10% is one day"
    assert words(out / "report.html").count(note) == 3
    assert note in " ".join(map(str, _closing(study.summary)))


def test_the_chart_of_caution_has_both_intervals_and_tells_of_failed_days():
    def point(caution, finished, mean, cvar):
        score = {"mean": mean, "mean_ci": [mean - 1, mean + 2], "cvar": cvar, "cvar_ci": [cvar - 3, cvar + 4]}
        figures = {"cost.score": score | {"worst": 99}} if finished else {}
        own = {"finished": finished, "failed": 40 - finished, "figures": figures}
        return {"sweep": {"planning.caution": caution}, "controllers": {"rddp": own}, "ranking": ["rddp"]}

    points = [point(1, 38, 30, 40), point(0.5, 0, 0, 0), point(0, 40, 10, 60), point(0.1, 40, 10, 60)]
    summary = {"ranked_by": "cost.score", "tail": 0.1, "confidence": 0.95, "controllers": ["rddp"], "points": points}
    *_, chart = sweep_charts(summary)
    (line,) = chart.plot.data
    assert (line["x"], line["y"], line["text"]) == ([10, 10, 30], [60, 60, 40], ["0, 0.1", "", "1 (2 failed)"])
    bars = [line[axis][end] for axis in ("error_x", "error_y") for end in ("arrayminus", "array")]
    assert bars == [[length] * 3 for length in (1, 2, 3, 4)]
    assert "one day" not in chart.caption
    assert [bool(one_day_tail([point(0, days, 1, 1)], 0.1)) for days in (0, 9, 10, 11)] == [False, True, True, False]


def test_a_far_off_controller_is_marked_at_the_edge_of_a_sweep():
    def point(caution, **means):
        scores = {label: dict.fromkeys(("mean", "cvar", "worst"), mean) for label, mean in means.items()}
        figures = {label: {"cost.score": score | {"mean_ci": None, "cvar_ci": None}} for label, score in scores.items()}
        own = {label: {"finished": 1, "failed": 0, "figures": each} for label, each in figures.items()}
        return {"sweep": {"planning.caution": caution}, "controllers": own, "ranking": sorted(means, key=means.get)}

    points = [point(0, hold=900, rddp=10, mpc=20), point(1, hold=950, rddp=15, mpc=20)]
    summary = {"ranked_by": "cost.score", "tail": 0.1, "confidence": 0.95, "controllers": ["hold", "rddp", "mpc"]}
    layouts = [chart.figure().layout for chart in sweep_charts(summary | {"points": points})]
    assert [[mark.text for mark in layout.annotations] for layout in layouts] == [
        ["▲ hold: 900 to 950"],
        ["▲ hold: mean 900 to 950, CVaR 900 to 950"],
    ]
    assert all(layout.yaxis.range[0] < 10 and 20 < layout.yaxis.range[1] < 30 for layout in layouts)
