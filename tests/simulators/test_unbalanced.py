"""The twin on an OpenDSS feeder agrees with OpenDSS run on the user's own script, and judges each phase."""

import warnings

import numpy as np
import opendssdirect
import pytest

import twin
from scenarios.readers.grid.opendss.process import EngineProcess
from tests.nets import scenario_in
from tests.scenarios.support import REPOSITORY, public_data
from tests.twin.scripted import Scripted

VILLAGE = (REPOSITORY / "examples" / "village.dss").read_text()
ONE_STEP = {"periods": 1, "time": {"grid_step_minutes": 15}}
DIESEL = {"name": "diesel", "bus": "Mill", "p_max_kw": 2000}


@pytest.fixture(autouse=True)
def _one_process_for_all_scripts(monkeypatch):
    """Starting a process for each would take most of the time of these tests."""
    borrow = EngineProcess.borrow
    monkeypatch.setattr(EngineProcess, "borrow", lambda script=None: borrow())


def village(folder, extra="", grid=None, **tables):
    (folder / "village.dss").write_text(VILLAGE.replace("Set VoltageBases", f"{extra}\nSet VoltageBases"))
    return scenario_in(folder, "village.dss", grid, **ONE_STEP | tables)


def opendss(path, *commands):
    """Solve the script as it is, freeze its controls, run the `commands`, and solve again to a tight tolerance."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    for command in (f'redirect "{path}"', "set maxiterations=200 maxcontroliter=100", "solve", "set controlmode=off"):
        engine(command)
    for command in (*commands, "set tolerance=1e-9", "solve"):
        engine(command)
    assert engine.Solution.Converged()
    return engine


def assert_agrees(result, engine, tolerance_pu=1e-6):
    expected = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
    last = result.phases[result.phases["minute"] == result.phases["minute"].max()].dropna()
    found = dict(zip(last["bus"] + "." + last["phase"].astype(str), last["vm_pu"], strict=True))
    assert found == pytest.approx({node: pu for node, pu in expected.items() if pu > 0.01}, abs=tolerance_pu)
    period = result.periods.iloc[-1]
    supplied_kw = period[["substation_kw", "generators_kw", "renewables_kw", "batteries_kw"]].sum()
    assert supplied_kw == pytest.approx(period["served_kw"] + period["losses_kw"], abs=1e-6)
    assert period["losses_kw"] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4, abs=2e-3)
    assert period["demand_kw"] == pytest.approx(period["served_kw"] + period["shed_kw"])


@pytest.mark.parametrize(
    ("entry", "buses", "load_kw", "losses_kw", "range_pu"),
    [
        ("ieee13/IEEE13Nodeckt.dss", 16, 3466, 112.4, (0.961, 1.056)),
        ("ieee34/ieee34Mod1.dss", 37, 1769, 273.5, (0.923, 1.050)),
        ("ieee123/IEEE123Switches.dss", 130, 3490, 96.0, (0.979, 1.050)),
        ("ieee8500/Master.dss", 4876, 10773, 1210.3, (0.926, 1.050)),
    ],
)
def test_the_ieee_feeders_give_their_published_flows(tmp_path, entry, buses, load_kw, losses_kw, range_pu):
    path = public_data(f"opendss/{entry}")
    result = twin.run(scenario := scenario_in(tmp_path, str(path), **ONE_STEP), "hold")
    assert (len(scenario.feeder.buses), round(scenario.feeder.load_kva.real.sum())) == (buses, load_kw)
    assert result.periods["losses_kw"][0] == pytest.approx(losses_kw, abs=0.05)
    assert tuple(result.summary["voltage_pu"].values()) == pytest.approx(range_pu, abs=5e-4)
    assert_agrees(result, opendss(path))


ADDED = {
    "as it is": "",
    "a load multiplier, which a fixed load ignores": "Set loadmult=0.7\nLoad.Lane.status=fixed",
    "generators": "New Generator.G bus1=Lane kv=12.47 kw=150 pf=0.9\nNew Generator.H bus1=End.2.3 phases=1 conn=delta "
    "kv=12.47 kw=40 kvar=-10\nNew Load.Negative bus1=End.1 phases=1 kv=7.2 kw=-30 kvar=5",
    "storage": "New Storage.S bus1=Lane.3 phases=1 kv=7.2 kwrated=50 kwhrated=200 %stored=80 state=discharging",
    "a loop and parallel lines": "Close Line.Tie terminal=2\nNew Line.Twin like=Mill bus1=Fork bus2=Mill length=5",
    "a cable that is open at one end": "New Line.Cable bus1=Lane bus2=Mill length=9 c1=300 c0=300\nOpen Line.Cable 2",
    "a disabled line to a dark load": "New Line.Off bus1=End bus2=Far enabled=no\nNew Load.Far bus1=Far kv=12.47 kw=9",
    "a transformer on three buses": "New Transformer.T windings=3 buses=[End Low Mid] kvs=[12.47 0.208 12.47] "
    "conns=[wye wye delta] kvas=[300 300 300]\nNew Load.Low bus1=Low kv=0.208 kw=90\n"
    "New Load.Mid bus1=Mid conn=delta kv=12.47 kw=40",
}


@pytest.mark.parametrize("extra", ADDED.values(), ids=ADDED)
def test_each_kind_of_element_gives_the_flow_of_opendss(tmp_path, extra):
    result = twin.run(village(tmp_path, extra), "hold")
    assert_agrees(result, opendss(tmp_path / "village.dss"), 2e-6)


def test_lines_are_loaded_by_their_busiest_phase(tmp_path):
    lines = twin.run(village(tmp_path), "hold").lines.set_index("line")
    engine = opendss(tmp_path / "village.dss")
    engine.Circuit.SetActiveElement("Line.Head")
    amperes, entering_kw = engine.CktElement.CurrentsMagAng()[::2], sum(engine.CktElement.Powers()[:6:2])
    assert max(amperes) > 1.3 * np.mean(amperes)
    assert tuple(lines.loc["fork-reg", ["loading_percent", "p_kw"]]) == pytest.approx((max(amperes) / 2.3, entering_kw))
    assert np.isnan(lines.loc["clinic-end", "loading_percent"])  # OpenDSS's default of 400 A is no rating.


def test_an_island_after_switching_and_shedding_is_that_of_opendss(tmp_path):
    grid = {"substation": "lost", "damaged_lines": ["Line.Church", "REG-Fork"]}
    scenario = village(tmp_path, grid=grid, generators=[DIESEL], periods=2)
    action = twin.Action(close_lines=["tie"], load_share={"Lane": 0.5, "farm": 0}, voltage_pu={"diesel": 1.03})
    result = twin.run(scenario, controller := Scripted({1: action}))
    changes = ["Line.Church.enabled=no", "Line.Head.enabled=no", "Close Line.Tie 2", "Vsource.source.enabled=no"]
    changes += ["Edit Load.Lane kw=90 kvar=30", "Load.Farm.enabled=no"]
    changes += ["New Vsource.diesel bus1=Mill basekv=12.47 pu=1.03 r1=0 r0=0 x1=1e-5 x0=1e-5"]
    assert_agrees(result, opendss(tmp_path / "village.dss", *changes))
    seen = controller.seen[1]
    assert (seen.island["barn"], "lane" in seen.island, list(seen.phase_voltage_pu["farm"])) == ("mill", False, [1])


def test_one_phase_breaks_the_band_and_trips_a_source_though_the_mean_is_within(tmp_path):
    heavy = "New Load.Heavy bus1=End.1 phases=1 kv=7.2 kw=300 kvar=100 vminpu=0.7"
    site = {"name": "wind", "bus": "end", "capacity_kw": 10, "forecast": 1}
    protection = {"enabled": True, "voltage_pu": [0.94, 1.1]}
    scenario = village(tmp_path, heavy, renewables=[site], protection=protection)
    result, balanced = twin.run(scenario, "hold"), twin.run(scenario, "hold", grid_solver="pgm")
    assert result.buses["vm_pu"].min() > 0.95 > 0.94 > result.summary["voltage_pu"]["min"]
    assert (result.summary["violations"]["voltage"], result.summary["protection_trips"]) == (1, 1)
    assert result.summary["cost"]["violations"] > 0
    assert "on phase 1" in result.events.set_index("kind")["reason"]["voltage"]
    assert [alert["figure"] for alert in balanced.summary["alerts"]] == ["balanced_steps"]


ONE_PHASE_TIE = "Line.Tie.enabled=no\nNew Line.Thin bus1=Farm.1 bus2=End.1 linecode=Spur length=1\nOpen Line.Thin 1"
CUT_OFF = {"damaged_lines": ["church", "tie"]}


def test_load_on_a_phase_that_a_tie_lacks_is_shed_and_told(tmp_path):
    result = twin.run(village(tmp_path, ONE_PHASE_TIE, CUT_OFF), Scripted({0: twin.Action(close_lines=["thin"])}))
    buses = result.buses.set_index("bus")
    assert buses.loc["lane", "served_kw"] > 150
    assert tuple(buses.loc["church", ["served_kw", "shed_emergency_kw", "demand_kw"]]) == pytest.approx((0, 60, 60))
    assert result.phases.set_index(["bus", "phase"])["vm_pu"]["church"].isna().tolist() == [False, True, True]
    assert "phases.phase_lost" in [alert["figure"] for alert in result.summary["alerts"]]


def test_a_planner_does_not_feed_three_phases_over_one(tmp_path):
    result = twin.run(village(tmp_path, ONE_PHASE_TIE, CUT_OFF | {"switchable_lines": ["thin"]}), "greedy")
    assert (result.summary["switch_operations"], result.summary["alerts"]) == (0, [])


def test_a_load_that_sags_into_an_impedance_counts_as_shed_and_not_as_served(tmp_path):
    """Below its vminpu OpenDSS draws less than the load asks, and still converges."""
    grid = {"substation": "lost", "damaged_lines": ["head"], "voltage_pu": [1, 1.05], "existing_generation": False}
    scenario = village(tmp_path, grid=grid, generators=[DIESEL])
    mill = twin.run(scenario, Scripted({0: twin.Action(voltage_pu={"diesel": 0.5})})).buses.set_index("bus").loc["mill"]
    assert tuple(mill[["served_kw", "shed_emergency_kw", "demand_kw"]]) == pytest.approx((75, 225, 300), rel=1e-3)


def test_a_slack_that_is_within_its_sum_but_over_on_one_phase_is_told(tmp_path):
    """The farm's 115 kW lie on one phase, whose share of the generator is a third of 250 kVA."""
    grid = {"substation": "lost", "damaged_lines": ["head", "mill", "church"]}
    summary = twin.run(
        village(tmp_path, grid=grid, generators=[DIESEL | {"bus": "fork", "p_max_kw": 200}]), "hold"
    ).summary
    assert [alert["figure"] for alert in summary["alerts"]] == ["phases.phase_overload"]


def test_the_balanced_equivalent_is_exact_for_a_symmetrical_feeder(tmp_path):
    (tmp_path / "even.dss").write_text(
        "New Circuit.Even basekv=33 pu=1.01 r1=0 r0=0 x1=1e-6 x0=1e-6\n"
        "New Transformer.T buses=[sourcebus a] conns=[delta wye] kvs=[33 11] kvas=[2000 2000] xhl=6 taps=[1 1.025]\n"
        "New Line.L bus1=a bus2=b r1=0.4 x1=0.3 r0=1 x0=0.9 c1=200 c0=100 length=6\n"
        "New Load.P bus1=b kv=11 kw=600 kvar=200 vminpu=0.8\nNew Load.Z bus1=b kv=11 kw=300 kvar=150 model=2\n"
        "New Capacitor.C bus1=b kv=11 kvar=100\n"
    )
    scenario = scenario_in(tmp_path, "even.dss", **ONE_STEP)
    unbalanced, balanced = (twin.run(scenario, "hold", grid_solver=each) for each in ("opendss", "pandapower"))
    assert [bus.kv for bus in scenario.feeder.buses] == [33, 11, 11]  # The script sets no base voltages.
    assert balanced.buses["vm_pu"].to_numpy() == pytest.approx(unbalanced.buses["vm_pu"].to_numpy(), abs=2e-5)
    assert balanced.summary["energy_kwh"] == pytest.approx(unbalanced.summary["energy_kwh"], rel=1e-3)


def test_the_margin_keeps_every_phase_in_the_band_from_the_first_period(tmp_path):
    grid = {"substation": "lost", "damaged_lines": ["head"], "max_switch_operations": 0}
    heavy = "New Load.Heavy bus1=End.1 phases=1 kv=7.2 kw=300 kvar=100 vminpu=0.7"
    scenario = village(tmp_path, heavy, grid, generators=[DIESEL | {"bus": "clinic", "p_max_kw": 4000}], format=2)
    with warnings.catch_warnings(action="ignore", category=twin.InputWarning):
        unguarded = twin.load(tmp_path / "case.toml", {"planning.margins": False})
    kept, broken = (twin.run(each, "greedy").summary for each in (scenario, unguarded))
    assert (kept["violations"]["voltage"], broken["violations"]["voltage"]) == (0, 1)
    assert kept["load_served"]["all"] > 0.6


def low_voltage(folder, secondary, loads, **tables):
    """A stiff source at 12.47 kV, and behind it what `secondary` builds."""
    (folder / "low.dss").write_text(
        f"New Circuit.Low bus1=high basekv=12.47 MVAsc3=1e5 MVAsc1=1e5\n{secondary}\n{loads}"
    )
    return twin.run(scenario_in(folder, "low.dss", **ONE_STEP | tables), "hold"), opendss(folder / "low.dss")


def across_pu(engine, bus, first, second, volts):
    pairs = np.array(engine.Circuit.AllBusVolts()).view(complex)
    nodes = dict(zip(engine.Circuit.AllNodeNames(), pairs, strict=True))
    return abs(nodes[f"{bus}.{first}"] - nodes[f"{bus}.{second}"]) / volts


def test_a_load_on_a_neutral_wire_is_judged_against_that_wire(tmp_path):
    four_wires = (
        "New Transformer.T buses=[high a] conns=[delta wye] kvs=[12.47 0.4] kvas=[250 250]\n"
        "New Line.L phases=4 bus1=a.1.2.3.0 bus2=b.1.2.3.4 rmatrix=[.1|0 .1|0 0 .1|0 0 0 .1] "
        "xmatrix=[.02|0 .02|0 0 .02|0 0 0 .02] cmatrix=[0|0 0|0 0 0|0 0 0 0]"
    )
    result, engine = low_voltage(tmp_path, four_wires, "New Load.H bus1=b.1.4 phases=1 kv=0.23 kw=18 pf=1 vminpu=0.8")
    expected = [across_pu(engine, "b", phase, 4, 400 / 3**0.5) for phase in (1, 2, 3)]
    assert result.phases.query("bus == 'b'")["vm_pu"].tolist() == pytest.approx(expected, abs=1e-6)
    assert expected[0] < 0.95
    assert result.summary["violations"]["voltage"] == 1


DELTAS = {
    "with no earth": "New Transformer.T buses=[high a] conns=[delta delta] kvs=[12.47 0.24] kvas=[300 300] xhl=2\n"
    "New Capacitor.Stray bus1=a.1 phases=1 kv=0.24 kvar=0.1",
    "earthed at the middle of a side": "New Transformer.Light phases=1 windings=3 buses=[high.1 a.1.0 a.0.2] "
    "kvs=[7.2 0.12 0.12] kvas=[90 90 90] xhl=2 xht=2 xlt=1.4\n"
    "New Transformer.Power phases=1 buses=[high.2 a.2.3] kvs=[7.2 0.24] kvas=[90 90] xhl=2",
}


@pytest.mark.parametrize("secondary", DELTAS.values(), ids=DELTAS)
def test_a_delta_is_judged_by_the_voltages_between_its_phases(tmp_path, secondary):
    result, engine = low_voltage(tmp_path, secondary, "New Load.Motor bus1=a conn=delta kv=0.24 kw=60 pf=0.9")
    between = [across_pu(engine, "a", *pair, 240) for pair in ((1, 2), (2, 3), (3, 1))]
    assert sorted(result.phases.query("bus == 'a'")["vm_pu"]) == pytest.approx(sorted(between), abs=0.01)
    assert result.summary["alerts"] == []


def test_each_winding_has_its_own_rating(tmp_path):
    """200 kW at 1 pu are 182% of a 100 kVA winding's normal rating of 110 kVA."""
    secondary = "New Transformer.T windings=3 buses=[high a b] kvs=[12.47 4.16 0.48] kvas=[3000 3000 100] xht=1 xlt=1"
    result, _ = low_voltage(tmp_path, secondary, "New Load.B bus1=b kv=0.48 kw=200 pf=1")
    assert result.lines.set_index("line")["loading_percent"]["b-high"] == pytest.approx(200 / 1.1, rel=0.01)


def test_a_load_with_the_wrong_kv_is_told(tmp_path):
    assert not village(tmp_path).warnings
    assert "far from the voltage across them" in village(tmp_path, "Load.Lane.kv=12.47").warnings[0]


@pytest.mark.parametrize("operations", [0, 4])
def test_a_planner_copes_with_a_generator_on_a_lateral(tmp_path, operations):
    """Its one phase cannot pass the substation's delta winding, nor feed any load on another phase."""
    grid = {"substation": "lost", "max_switch_operations": operations, "voltage_pu": [0.9, 1.1]}
    scenario = village(tmp_path, grid=grid, generators=[DIESEL | {"bus": "farm"}], periods=2)
    result = twin.run(scenario, "greedy")
    last = result.buses.query("minute == 15").set_index("bus")
    assert last["served_kw"][["farm", "barn"]].sum() == pytest.approx(115, abs=1)
    assert last["served_kw"][["mill", "school", "church"]].sum() == 0
    assert last["shed_emergency_kw"].sum() == pytest.approx(0, abs=0.01)
    assert np.isnan(last["vm_pu"]["grid"])
    assert result.summary["energy_kwh"]["renewables"] == 0  # The solar roof is on phase 2.


def test_a_source_with_three_phases_leads_before_a_larger_one_with_one(tmp_path):
    generators = [DIESEL | {"p_max_kw": 900}, DIESEL | {"name": "lateral", "bus": "farm"}]
    result = twin.run(
        village(tmp_path, grid={"substation": "lost", "damaged_lines": ["head"]}, generators=generators), "hold"
    )
    assert set(result.buses["island"].dropna()) == {"mill"}
