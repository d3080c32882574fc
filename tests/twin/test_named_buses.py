"""The names and the phases of an OpenDSS feeder pass through scenarios, results, reports, studies and plug-ins."""

import shutil
import warnings

import pandas as pd
import pytest

import twin
from scenarios.readers.grid.opendss import feeder as reader
from tests.builders import build
from tests.nets import scenario_in, solved
from tests.scenarios.support import refusal
from tests.simulators.test_unbalanced import DIESEL, ONE_STEP, VILLAGE, village
from twin.remote.description import describe
from twin.remote.messages import read_action, to_json

OUTAGE = {"substation": "lost", "damaged_lines": ["head"], "load_priority": {"default": 0.2, "CLINIC": 1}}


@pytest.fixture(scope="module")
def outage(tmp_path_factory):
    return village(tmp_path_factory.mktemp("village"), grid=OUTAGE, generators=[DIESEL], format=2)


def test_buses_and_lines_go_by_their_names_in_any_case(outage):
    feeder = outage.feeder
    assert (outage.generators["diesel"].bus, outage.critical_buses) == ("mill", ("clinic",))
    assert feeder.bus("Barn").kv == pytest.approx(0.208)
    assert {feeder.find_line(name) for name in ("Sub-Reg", "reg-sub", "RegB", "Transformer.RegC")} == {1}
    assert [name for name, line in zip(feeder.line_names, feeder.lines, strict=True) if line.has_switch] == [
        "clinic-end"
    ]


def test_a_bus_that_is_not_there_is_refused_with_the_nearest_name(tmp_path):
    assert refusal(village, tmp_path, generators=[DIESEL | {"bus": "clinik"}]).mend == "Did you mean 'clinic'?"


def test_names_that_are_numbers_or_hold_hyphens_survive_every_door(tmp_path):
    text = VILLAGE.replace("=Mill ", "=650 ").replace("=Lane ", "=007 ").replace("=Lane.", "=007.")
    (tmp_path / "odd.dss").write_text(
        text.replace("bus2=End ", "bus2=190-8593 ").replace("bus1=End ", "bus1=190-8593 ")
    )
    scenario = scenario_in(tmp_path, "odd.dss", generators=[DIESEL | {"bus": 650}], **ONE_STEP)
    assert scenario.feeder.line("190-8593-007").to_bus == "190-8593"

    class Remote(twin.Controller):
        def act(self, observation):
            return read_action({"load_share": dict.fromkeys({"650", "007"} & set(to_json(observation)["load_kw"]), 0)})

    result = twin.run(scenario, Remote(), out=tmp_path / "run")
    assert result.summary["rejected_actions"] == 0
    assert set(twin.load_results(tmp_path / "run").buses.query("shed_planned_kw > 0")["bus"]) == {"650", "007"}
    assert describe(scenario)["generators"][0]["bus"] == "650"


def test_results_hold_the_phases_and_every_script_and_open_without_the_originals(tmp_path):
    head, loads = VILLAGE.split("New Load.Mill")
    model = tmp_path / "model"
    for path, text in {
        "main/Master.dss": head + r"Redirect ..\Common\LOADS.dss",
        "common/loads.DSS": f"New Load.Mill{loads}",
    }.items():
        (model / path).parent.mkdir(parents=True)
        (model / path).write_text(text)
    scenario = scenario_in(tmp_path, "model/main/Master.dss", OUTAGE, generators=[DIESEL], **ONE_STEP)
    result = twin.run(scenario, "hold", out=tmp_path / "run")
    shutil.rmtree(model)
    reader._SURVEYS.clear()
    again = twin.load_results(tmp_path / "run")
    assert again.scenario.fingerprint == scenario.fingerprint
    assert list(again.phases) == ["minute", "bus", "phase", "vm_pu", "va_degree"]
    for table in ("phases", "buses"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(result, table), atol=1e-6)
    assert "Voltage, by phase" in (tmp_path / "run" / "report.html").read_text()
    twin.run(again.scenario, "hold", grid_solver="pgm", out=tmp_path / "run")
    assert not (tmp_path / "run" / "phases.csv").exists()
    assert "solved as its balanced equivalent" in (tmp_path / "run" / "report.html").read_text()


def test_the_reality_gap_gains_the_step_of_unbalance(outage, tmp_path):
    with warnings.catch_warnings(action="ignore", category=twin.InputWarning):
        study = twin.study(outage, ["hold"], samples=2, reality_gap=True, workers=0, out=tmp_path)
    gap = study.summary["points"][0]["controllers"]["hold"]["reality_gap"]["figures"]["energy_kwh.losses"]
    balanced, by_phase = (twin.run(outage, "hold", grid_solver=each).summary for each in ("pgm", "opendss"))
    steps = [gap[cause]["mean"] for cause in ("ac_physics", "unbalance", "traffic_dynamics", "driver_behaviour")]
    assert steps[1] == pytest.approx(by_phase["energy_kwh"]["losses"] - balanced["energy_kwh"]["losses"])
    assert steps[1] > 0.1
    assert sum(steps) == pytest.approx(gap["twin"] - gap["model"])
    assert study.summary["grid_solver"] == "opendss"
    assert '<th class="number">Unbalance</th>' in (tmp_path / "report.html").read_text()


def test_the_balanced_equivalent_can_be_given_to_pandapower(tmp_path):
    scenario = village(tmp_path, "PVSystem.Roof.enabled=no")
    net, buses = solved(scenario.feeder.to_pandapower()), twin.run(scenario, "hold", grid_solver="pgm").buses
    assert dict(zip(net.bus["name"], net.res_bus["vm_pu"], strict=True)) == pytest.approx(
        dict(zip(buses["bus"], buses["vm_pu"], strict=True)), abs=1e-5
    )


def test_opendss_solves_no_other_kind_of_network(tmp_path):
    with pytest.raises(twin.InputError, match=r"only a network that is given as a \.dss file"):
        twin.run(build(tmp_path), "hold", grid_solver="opendss")


def test_a_run_survives_a_change_of_the_environment(outage, monkeypatch):
    """OpenDSS keeps a pointer to the variables, and crashes in a new thread once they have moved."""
    before = twin.run(outage, "hold").phases
    for number in range(200):
        monkeypatch.setenv(f"TWIN_TEST_{number}", "moved")
    pd.testing.assert_frame_equal(twin.run(outage, "hold").phases, before)
