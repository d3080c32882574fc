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
@generated(40)
@given(scenarios())
def test_rddp_is_never_refused_and_energy_and_vehicles_are_conserved(tmp_path_factory, parts):
    result = twin.run(build(tmp_path_factory.mktemp("case"), **parts))
    energy, vehicles = result.summary["energy_kwh"], result.summary["vehicles"]
    assert result.events.query("kind == 'refused'").reason.tolist() == []
    assert energy["served"] + energy["shed_planned"] + energy["shed_emergency"] == pytest.approx(energy["demand"])
    supplied = sum(energy[source] for source in ("generators", "renewables", "v2g", "substation"))
    assert supplied == pytest.approx(energy["served"] + energy["losses"], abs=1e-3)
    assert vehicles["arrived"] + vehicles["en_route"] == pytest.approx(vehicles["departed"], abs=1e-6)
