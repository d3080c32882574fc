"""The whole loop under `rddp` on generated scenarios: it never fails, is never refused, and conserves all."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from tests.builders import build
from tests.simulators.days import generated, station
from tests.simulators.test_energy_conservation import feeders


@st.composite
def scenarios(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    parts, periods = draw(feeders()), draw(st.integers(1, 5))
    buses, nodes = st.sampled_from(list(parts["loads"])), st.integers(1, 4)
    profile = st.lists(st.sampled_from([1, 0.4, 2, 0]), min_size=periods, max_size=periods)
    ties = [
        (*pair, 0.02, 0.02, one_of(0, 150), False)
        for pair in draw(st.lists(st.sets(buses, min_size=2, max_size=2), max_size=2))
    ]
    damaged = draw(st.lists(st.sampled_from(parts["lines"]), max_size=2))
    parts["lines"] = [(*line, one_of(0, 0, 150)) for line in parts["lines"]] + ties
    parts["grid"] |= {
        "damaged_lines": [f"{line[0]}-{line[1]}" for line in damaged],
        "max_switch_operations": one_of(12, 1, 0),
        "load_profile": draw(profile),
    }
    ends = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)]
    pairs = st.sampled_from([(1, 3), (1, 4), (2, 1), (3, 2)])
    return parts | {
        "format": one_of(1, 2),
        "protection": one_of({}, {"voltage_pu": [0.98, 1.02], "return_minutes": 20}),
        "periods": periods,
        "time": one_of({}, {"period_minutes": 60, "grid_step_minutes": 30}, {"period_minutes": 5}),
        "links": [(*pair, one_of(900, 100), one_of(5, 1, 22)) for pair in ends],
        "trips": draw(st.dictionaries(pairs, st.integers(1, 300), min_size=1)),
        "roads": {"v2g_share": one_of(0.3, 1, 0), "demand_profile": draw(profile)},
        "stations": [station(draw(nodes), name=name, bus=draw(buses), plugs=one_of(8, 1)) for name in "ab"],
        "drivers": one_of({}, {"behaviour": "ideal"}, {"compliance": 0, "patience_minutes": 0}, {"reserve_share": 1}),
        "uncertainty": {"renewable_std": one_of(0.2, 0, 2), "demand_std": one_of(0.2, 0, 2)},
        "planning": {"training_passes": 2, "margins": one_of(True, False), "steered_pairs": one_of(9, 1, 0)},
    }


@pytest.mark.filterwarnings("ignore:in its worst case the plan cannot keep")
@pytest.mark.filterwarnings("ignore:.*demand is far beyond the capacity")
@generated(20)
@given(scenarios())
def test_rddp_is_never_refused_and_energy_and_vehicles_are_conserved(tmp_path_factory, parts):
    check_conserved(twin.run(build(tmp_path_factory.mktemp("case"), **parts)))


@st.composite
def stormy(draw):
    """The same with a storm, crews, loads by bus with an error, blocks, cold load and slow switching."""
    parts = draw(scenarios())
    names = [f"{line[0]}-{line[1]}" for line in parts["lines"]]
    parts["periods"], factors = 6, st.lists(st.sampled_from([1, 0.4, 2, 0]), min_size=6, max_size=6)
    parts["roads"] |= {"demand_profile": draw(factors)}
    parts["uncertainty"] |= {"load_std": draw(st.sampled_from([0.1, 1]))}
    parts["grid"] |= {
        "load_profile": draw(factors),
        "load_profiles": {"2": draw(factors)},
        "load_blocks": draw(st.sampled_from([1, 1, 3])),
        "cold_load_factor": draw(st.sampled_from([2, 5])),
        "switching_minutes": draw(st.sampled_from([5, 20])),
        "switchable_lines": draw(st.lists(st.sampled_from(names), unique=True)),
    }
    return parts | {
        "storm": {"line_probability": 0.4, "road_probability": 0.2},
        "crews": [{"name": name, "node": draw(st.integers(1, 4))} for name in "ab"],
        "repairs": {"hours": 0.2, "nodes": {"default": draw(st.integers(1, 4))}},
    }


@pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")
@generated(10)
@given(stormy(), st.integers(0, 99))
def test_after_a_storm_all_is_conserved_too_and_only_whole_blocks_are_served(tmp_path_factory, parts, seed):
    scenario = build(tmp_path_factory.mktemp("case"), **parts)
    for controller in ("rddp", "hold"):
        check_conserved(result := twin.run(scenario, controller, seed=seed))
        buses = result.buses.query("demand_kw > 1e-6")
        served = (buses.served_kw - buses.cold_load_kw) / (buses.demand_kw - buses.cold_load_kw)
        blocks = (served * parts["grid"]["load_blocks"]).to_numpy()
        assert blocks == pytest.approx(blocks.round(), abs=1e-6)


def check_conserved(result):
    energy, vehicles = result.summary["energy_kwh"], result.summary["vehicles"]
    assert result.events.query("kind == 'refused'").reason.tolist() == []
    assert energy["served"] + energy["shed_planned"] + energy["shed_emergency"] == pytest.approx(energy["demand"])
    supplied = sum(energy[source] for source in ("generators", "renewables", "v2g", "substation"))
    assert supplied == pytest.approx(energy["served"] + energy["losses"], abs=1e-3)
    assert vehicles["arrived"] + vehicles["en_route"] == pytest.approx(vehicles["departed"], abs=1e-6)
