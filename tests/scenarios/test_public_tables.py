"""The published time series load as pandas reads them, with the figures that their notes give."""

import numpy as np
import pandas as pd
import pytest

from scenarios.errors import InputWarning
from tests.builders import build
from tests.scenarios.support import public_data, refusal

SITES = ["wind309", "wind317", "wind303", "wind122"]


def load_factor(folder, path, column, hints=None, **time):
    grid = {"load_profile": f"{path}:{column}"}
    return build(
        folder, time=time, grid=grid, files={str(path): {"divide_by": {column: 1}} | (hints or {})}
    ).load_factor


def history(folder, path, sites, minutes, **keys):
    renewables = [{"name": site, "bus": 2, "capacity_kw": 1, "forecast": 1} for site in sites]
    uncertainty = {"history": str(path), "history_floor": 0} | keys
    parts = {"time": {"period_minutes": minutes}, "renewables": renewables, "uncertainty": uncertainty}
    return build(folder, **parts).renewable_history


@pytest.mark.filterwarnings("ignore:the errors of")
@pytest.mark.parametrize(("name", "minutes"), [("rts_gmlc_wind_hourly.csv", 60), ("rts_gmlc_wind_15min_h1.csv", 15)])
def test_the_wind_histories_give_every_error(tmp_path, name, minutes):
    table = pd.read_csv(path := public_data(f"timeseries/{name}"))
    forecast, actual = (table[[f"{site}_{role}_mw" for site in SITES]].to_numpy() for role in ("forecast", "actual"))
    found = history(tmp_path, path, SITES, minutes)
    assert np.array_equal(found.tiny.reshape(-1, 4), forecast == 0)
    read = (1 + found.errors.reshape(-1, 4)) * forecast
    assert np.allclose(read[forecast > 0], actual[forecast > 0], atol=1e-4)


def test_the_wind_has_the_errors_that_its_notes_state(tmp_path):
    path = public_data("timeseries/rts_gmlc_wind_hourly.csv")
    renewables = [
        {"name": f"{site}_{role}", "bus": 2, "capacity_kw": 1, "forecast": f"{path}:{site}_{role}_mw"}
        for role in ("forecast", "actual")
        for site in SITES
    ]
    peaks = pd.read_csv(path, index_col=0).max()
    divisors = {column: float(peaks.filter(like=column[:7]).max()) for column in peaks.index}
    parts = {"time": {"period_minutes": 60}, "renewables": renewables, "files": {str(path): {"divide_by": divisors}}}
    forecast, actual = np.split(build(tmp_path, periods=8784, **parts).renewable_kw, 2, axis=1)
    assert np.mean(forecast == 0) == pytest.approx(0.1, abs=0.03)
    for error in (actual - forecast).T:
        assert 22 <= round(100 * error.std()) <= 26
        assert np.corrcoef(error[1:], error[:-1])[0, 1] == pytest.approx(0.8, abs=0.1)


def test_quarter_hours_of_wind_average_to_the_published_hours(tmp_path):
    path, hourly = (public_data(f"timeseries/rts_gmlc_wind_{name}.csv") for name in ("15min_h1", "hourly"))
    means = load_factor(tmp_path, path, "wind317_actual_mw", periods=4368, period_minutes=60)
    assert np.allclose(means, pd.read_csv(hourly).wind317_actual_mw[:4368], atol=0.1)


def test_the_simbench_year_needs_its_time_zone_and_then_loads_whole(tmp_path):
    table = pd.read_csv(path := public_data("timeseries/simbench_2016_15min.csv"))
    problem = refusal(load_factor, tmp_path, path, "mv_rural_pload", periods=len(table))
    assert table.time[int(problem.place.split()[1]) - 2] == "2016-03-27 03:00"
    assert "daylight saving" in problem.mend
    year = load_factor(tmp_path, path, "mv_rural_pload", {"time_zone": "Europe/Berlin"}, periods=len(table))
    assert np.array_equal(year, table.mv_rural_pload)


def test_simbench_as_a_history_repeats_four_times_and_skips_an_hour(tmp_path):
    path, columns = public_data("timeseries/simbench_2016_15min.csv"), ("mv_rural_pload", "mv_urban_pload")
    with pytest.warns(InputWarning, match="4 rows, from here on, repeat"):
        found = history(
            tmp_path, path, "a", 15, history_columns={"a": dict(zip(("forecast", "actual"), columns, strict=True))}
        )
    assert (found.errors.shape[0], np.isnan(found.errors).sum()) == (366, 4)


def test_the_gaps_in_the_traffic_counts_are_named_or_filled(tmp_path):
    path = public_data("timeseries/i94_traffic_hourly.csv")
    counts = pd.read_csv(path, index_col=0, parse_dates=True).traffic_volume.asfreq("h")
    time = {"periods": len(counts), "period_minutes": 60, "grid_step_minutes": 60, "start": "09:00"}
    assert "120 min after" in refusal(load_factor, tmp_path, path, "traffic_volume", **time).cause
    assert np.allclose(
        load_factor(tmp_path, path, "traffic_volume", {"gaps": "interpolate"}, **time), counts.interpolate()
    )
