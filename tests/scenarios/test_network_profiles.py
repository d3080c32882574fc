"""`grid.load_profiles = "network"`, on a network laid out as SimBench's are. The expected values are worked by hand."""

import json
import shutil

import pandapower as pp
import pandas as pd
import pytest

from scenarios.errors import InputError
from scenarios.loading import load
from scenarios.loading.export import SCENARIO_FILE, template_files
from tests.nets import save, scenario_in
from tests.scenarios.test_saving import saved_and_loaded

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")
# The clocks go from 02:00 to 03:00.
TIMES = [f"27.03.2016 {clock}" for clock in ("00:00", "00:30", "01:00", "01:30", "03:00", "03:30")]
HOME, SHOP = [0.9, -0.00001, 0.2, 0.4, 0.6, 0.8], [0.9, 0.9, 1.0, 0.8, 0.2, 0.0]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Bus 1 has 100 kW of homes and 300 kW of shops, bus 2 has homes, and bus 3 a load without a profile."""
    net, folder = pp.create_empty_network(), tmp_path_factory.mktemp("series")
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 1, "NAYY 4x50 SE")
    pp.create_loads(net, [1, 1, 2, 3], [0.1, 0.6, 0.05, 0.02], scaling=[1, 0.5, 1, 1])
    net.load["profile"] = ["home", "shop", "home", None]
    net["profiles"] = {
        "load": pd.DataFrame({"time": TIMES, "home_qload": -1.0, "home_pload": HOME, "shop_pload": SHOP}),
        "renewables": pd.DataFrame({"time": TIMES, "PV1": 0.5}),
        "powerplants": pd.DataFrame({"time": TIMES}),
    }
    return {name: save(net, folder / name) for name in ("net.json", "net.xlsx")}


def night(files, folder, name="net.json", profiles="network", zone="Europe/Berlin", edit=None):
    """The two hours from 01:00."""
    shutil.copy(files[name], folder)
    if edit:
        (folder / name).write_text(edit((folder / name).read_text()))
    hints = {"date": "2016-03-27"} | ({"time_zone": zone} if zone else {})
    time = {"start": "01:00", "periods": 2, "period_minutes": 60}
    return scenario_in(folder, name, {"load_profiles": profiles}, time=time, files={name: hints})


def kw(scenario):
    return (scenario.load_profiles.by_bus * scenario.feeder.load_kva.real).T.tolist()


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_each_bus_follows_the_mix_of_its_loads_and_copies_keep_the_fingerprint(files, tmp_path, name):
    scenario = night(files, tmp_path, name)
    # By the hour, homes have 0.3 and 0.7, and shops 0.9 and 0.1.
    assert kw(scenario) == [pytest.approx(each) for each in ([0, 0], [30 + 270, 70 + 30], [15, 35], [20, 20])]
    told = "\n".join(scenario.warnings)
    for part in ("NAME_qload is not used", "storage (renewables) are not used", "load_profiles (load 3)"):
        assert part in told
    assert "of its loads are not used" not in told
    assert saved_and_loaded(scenario, tmp_path / "run").fingerprint == scenario.fingerprint
    for path, content in template_files(scenario, "copy").items():
        (tmp_path / "run" / path).write_bytes(content)
    assert load(tmp_path / "run" / SCENARIO_FILE).fingerprint == scenario.fingerprint


def test_one_bus_can_follow_the_network_or_be_the_exception(files, tmp_path):
    one = night(files, tmp_path, profiles={"2": "network"})
    assert kw(one)[1:] == [pytest.approx(each) for each in ([400, 400], [15, 35], [20, 20])]
    rest = night(files, tmp_path, profiles={"default": "network", "3": [0.5, 2]})
    assert kw(rest)[2:] == [pytest.approx(each) for each in ([15, 35], [10, 40])]
    assert not any("without a profile" in each for each in (*one.warnings, *rest.warnings))


def test_rounding_noise_below_zero_counts_as_zero(files, tmp_path):
    shutil.copy(files["net.json"], tmp_path)
    scenario = scenario_in(tmp_path, grid={"load_profiles": "network"}, time={"periods": 2, "period_minutes": 30})
    assert kw(scenario)[2] == [pytest.approx(45), 0]


def test_unused_series_are_warned_of_with_the_key_that_uses_them(files, tmp_path):
    scenario = night(files, tmp_path, profiles={})
    assert kw(scenario)[1] == pytest.approx([400, 400])
    assert any('set grid.load_profiles = "network"' in each for each in scenario.warnings)


def without_series(text):
    document = json.loads(text)
    del document["_object"]["profiles"]
    return json.dumps(document)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"zone": None}, r"net.json, table 'profiles.load', row 5: .* daylight saving, set time_zone"),
        ({"edit": without_series}, r"load_profiles.*'net.json' has no time series of loads"),
        ({"edit": lambda text: text.replace("shop_pload", "shops_pload")}, r"no column 'shop_pload'. Did you mean"),
        ({"edit": lambda text: text.replace("-1.0,0.4,", "-1.0,-0.4,")}, r"row 4: .*'home_pload' is negative"),
        ({"profiles": {"3": "network"}}, r"none of these loads of 'net.json' has a profile"),
        ({"profiles": "netwrok"}, r'"file.csv:column" or "network"'),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_place_and_cause(files, tmp_path, changes, told):
    with pytest.raises(InputError, match=told):
        night(files, tmp_path, **changes)
