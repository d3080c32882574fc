"""How the built-in controllers meet events. Shedding costs 40 $ a kWh, so 10 $ a kW and period."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from controller.methods.rddp.training import train
from controller.model.stage import StageModel
from controller.planning.day_ahead import plan_day
from controller.registry import TRAINABLE
from controller.store.policy import Policy
from tests.builders import SHORT_LINE, build, event, town
from tests.simulators.days import IDEAL, generated, generator

PLANNERS = ["rddp", "greedy", "mpc", "affine", "sddip", "oracle"]
QUICK = {"planning": {"training_passes": 2}, "time": {"grid_step_minutes": 15}}


def ring(tie_kva=0, **changes):
    """A substation feeds 100 kW at bus 2 and 200 kW at bus 3. An open tie joins 3 to it."""
    lines = [(1, 2), (2, 3), (1, 3, *SHORT_LINE, tie_kva, False)]
    parts = {"periods": 6, "loads": {1: 0, 2: 100, 3: 200}, "lines": lines, "grid": {"substation": "available"}}
    return QUICK | parts | changes


def two_ways(**changes):
    """Trips take 1-2-4 in 20 minutes, or 1-3-4 in 30."""
    links = [(1, 2, 5000, 10), (2, 4, 5000, 10), (1, 3, 5000, 15), (3, 4, 5000, 15)]
    return {"links": links, "trips": {(1, 4): 400}, "drivers": IDEAL} | changes


def run(folder, parts, controller="rddp", **options):
    result = twin.run(build(folder, **parts), controller, **options)
    assert result.summary["rejected_actions"] == 0
    return result


def worked(result):
    rows = result.events[result.events.kind.isin(["line_closed", "line_opened"])]
    return [(minute // 15, line) for minute, _, line in rows.iloc[:, :3].itertuples(index=False)]


def by_period(table, column, **which):
    ((label, name),) = which.items()
    return table[table[label] == name][column].tolist()


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("controller", PLANNERS)
def test_a_failure_a_closure_and_a_repair_are_met_and_the_repaired_line_is_used(tmp_path, controller, announced):
    """The tie carries 100 of bus 3's 200 kW, so only the repaired line can serve it all again."""
    events = [event(1, "line_damage", "2-3"), event(2, "road_closure", "2-4"), event(4, "line_repair", "2-3")]
    parts = ring(100, events=[each | {"announced": announced} for each in events]) | two_ways()
    parts["planning"] = parts["planning"] | {"margins": False}
    result = run(tmp_path, parts, controller)
    assert worked(result) == [(1, "1-3"), (4, "2-3"), (4, "1-3")]
    assert result.periods.served_kw.tolist() == pytest.approx([300, 200, 200, 200, 300, 300], abs=0.1)
    assert by_period(result.lines, "p_kw", line="2-3")[4:] == pytest.approx([200, 200], abs=0.1)
    assert by_period(result.roads, "outflow", road="3-4")[4:] == pytest.approx([100, 100], abs=1)
    assert result.summary["energy_kwh"]["shed_emergency"] == pytest.approx(0, abs=0.1)


def relay(announced):
    """The big generator fails in period 4. The other needs three periods to ramp up to the load."""
    generators = [generator(1, 400, initial_kw=300), generator(2, 300, ramp_kw_per_period=100)]
    return ring(
        grid={}, generators=generators, events=[event(4, "generator_outage", "generator1", announced=announced)]
    )


@pytest.mark.parametrize(
    ("controller", "announced"), [("rddp", True), ("rddp", 15), ("mpc", 15), ("affine", True), ("oracle", False)]
)
def test_a_slow_generator_ramps_up_before_an_outage_that_is_known(tmp_path, controller, announced):
    result = run(tmp_path, relay(announced), controller)
    assert result.periods.served_kw.tolist() == pytest.approx([300] * 6, abs=0.1)
    assert result.summary["violations"]["generator"] == 0


def test_the_bound_of_a_day_with_announced_outages_is_the_cost_of_what_they_must_shed(tmp_path):
    """For two periods 120 of 300 kW can be served. The generator's own outage is no breach of its ramp."""
    events = [event(1, "substation_outage"), event(3, "substation_return"), event(3, "generator_outage", "generator2")]
    generators = [generator(2, 120, initial_kw=120, ramp_kw_per_period=10)]
    parts = ring(generators=generators, events=[each | {"announced": True} for each in events])
    assert train(build(tmp_path, **parts)).report.lower_bound == pytest.approx(2 * 180 * 10, rel=1e-3)
    bounds = run(tmp_path, parts | {"events": events}, "oracle").summary["oracle"]
    assert [bounds["planned_cost"], bounds["lower_bound"]] == pytest.approx([3600, 3600], rel=1e-3)


@pytest.mark.parametrize(("announced", "line"), [(True, "1-4"), (0, "1-4"), (False, "1-3")])
def test_the_last_operation_is_kept_for_a_worse_failure_only_if_that_is_known(tmp_path, announced, line):
    lines = [(1, 2), (2, 3), (2, 4), (1, 3, *SHORT_LINE, 0, False), (1, 4, *SHORT_LINE, 0, False)]
    grid = {"substation": "available", "max_switch_operations": 1, "damaged_lines": ["2-3"]}
    events = [event(2, "line_damage", "2-4", announced=announced)]
    result = run(tmp_path, ring(loads={1: 0, 2: 0, 3: 50, 4: 500}, lines=lines, grid=grid, events=events))
    assert [name for _, name in worked(result)] == [line]


@pytest.mark.parametrize("announced", [False, True])
def test_a_returning_substation_is_joined_and_a_second_one_is_kept_apart(tmp_path, announced):
    events = [event(1, "substation_return", 1), event(3, "substation_return", 3), event(4, "substation_outage", 1)]
    parts = ring(lines=[(1, 2, *SHORT_LINE, 0, False), (2, 3)], grid={}, substations=(1, 3))
    parts |= {"loads": {1: 50, 2: 100, 3: 200}, "events": [each | {"announced": announced} for each in events]}
    assert run(tmp_path, parts).periods.served_kw.tolist() == pytest.approx([0] + [350] * 5, abs=0.1)


@pytest.mark.parametrize("controller", ["rddp", "oracle"])
def test_drivers_are_paid_only_while_a_surprise_makes_power_short(tmp_path, controller):
    """Power is then worth the 40 $ of shedding, and they get a tenth."""
    events = [event(2, "substation_outage"), event(6, "substation_return")]
    result = run(tmp_path, town(grid={"substation": "available"}, events=events) | QUICK, controller)
    assert result.stations.price_per_kwh.tolist() == pytest.approx([0, 0, 4, 4, 4, 4, 0, 0], rel=1e-3)
    assert (result.periods.v2g_kw[3:6] > 100).all()


@pytest.mark.parametrize("plant", ["twin", "model"])
def test_nothing_is_expected_of_a_station_that_is_out(tmp_path, plant):
    events = [event(3, "station_outage", "square"), event(5, "station_return", "square")]
    periods = run(tmp_path, town(drivers=IDEAL, events=events) | QUICK, plant=plant).periods
    for column in ("planned_v2g_kw", "v2g_kw"):
        assert (periods[column][2:] > 1).tolist() == [True, False, False, True, True, True]
    assert periods.shed_emergency_kw[3:5].tolist() == pytest.approx([0, 0], abs=0.1)


def test_nothing_is_expected_of_evs_behind_a_closed_road(tmp_path):
    links = [(1, 4, 5000, 15), (4, 2, 5000, 5), (2, 3, 5000, 15)]
    parts = town(drivers=IDEAL | {"dwell_minutes": 15}, links=links, events=[event(2, "road_closure", "4-2")])
    periods = run(tmp_path, parts | QUICK).periods
    assert periods.v2g_kw[2] > 100
    assert periods.planned_v2g_kw[4:].tolist() == pytest.approx([0] * 4, abs=0.1)


@pytest.mark.parametrize("full_capacity", [5000, 400])
def test_advice_keeps_a_cut_road_within_what_is_left_of_it(tmp_path, full_capacity):
    """Of 200 vehicles an hour 85% are planned for, and 230 of the 400 take the detour. The narrow road has a gate."""
    events = [event(0, "road_capacity", "2-4", capacity_share=200 / full_capacity)]
    parts = ring(periods=8, events=events) | two_ways()
    parts["links"] = [(1, 2, 5000, 15), (2, 4, full_capacity, 5), (1, 3, 5000, 15), (3, 4, 5000, 15)]
    roads = run(tmp_path, parts, "mpc").roads
    assert by_period(roads, "outflow", road="1-3")[1:6] == pytest.approx([230 / 4] * 5, abs=1)


def test_the_model_plant_refuses_road_events(tmp_path):
    with pytest.raises(twin.InputError, match="no detours"):
        twin.run(build(tmp_path, **town(events=[event(1, "road_closure", "1-2")])), "hold", plant="model")


def test_no_policy_schedule_or_early_decision_depends_on_a_surprise(tmp_path):
    surprises = [event(4, "generator_outage", "diesel"), event(4, "road_closure", "1-2"), event(5, "substation_return")]
    calm, stormy = (build(tmp_path, **town(events=events) | QUICK) for events in ([], surprises))
    assert all(method.cache_path(calm, {}) == method.cache_path(stormy, {}) for method in TRAINABLE.values())
    assert Policy.trained_on(calm) == Policy.trained_on(stormy)
    assert train(calm).fingerprint == train(stormy).fingerprint
    plans = [plan_day(StageModel(each), lambda *_: None) for each in (calm, stormy)]
    assert np.array_equal(plans[0].price_per_kwh, plans[1].price_per_kwh)
    for controller in ("rddp", "mpc"):
        first, second = (twin.run(each, controller).periods for each in (calm, stormy))
        assert first[:4].equals(second[:4])
        assert not first[4:5].equals(second[4:5])


def test_a_policy_is_not_used_for_a_day_with_other_announced_events(tmp_path):
    policy = train(build(tmp_path, **relay(True)))
    assert policy.differences(build(tmp_path, **relay(False))) == ["events"]


def test_free_switching_meets_surprises_and_refuses_to_train_for_announcements(tmp_path):
    events = [event(1, "line_damage", "2-3"), event(2, "substation_outage")]
    parts = ring(periods=3, generators=[generator(2, 120)], events=events)
    result = run(tmp_path, parts, twin.train(build(tmp_path, **parts), "rddp-exact").controller())
    assert result.periods.served_kw.tolist() == pytest.approx([300, 300, 120], abs=0.1)
    with pytest.raises(twin.InputError, match="announced beforehand"):
        twin.train(build(tmp_path, **relay(True)), "rddp-exact")


_TOGGLES = {
    **dict.fromkeys(("1-2", "2-3", "1-3"), ("line_damage", "line_repair")),
    "generator2": ("generator_outage", "generator_return"),
    "1": ("substation_return", "substation_outage"),
    "3": ("substation_return", "substation_outage"),
}


@generated(12)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 4), st.sampled_from(list(_TOGGLES))),
        st.sampled_from([True, False, 0]),
        min_size=3,
        max_size=7,
    ),
    st.integers(0, 4),
    st.sampled_from(["greedy", "oracle"]),
)
def test_no_day_of_events_gets_a_planner_refused_or_below_the_oracles_bound(
    tmp_path_factory, changes, operations, controller
):
    events, counts = [], dict.fromkeys(_TOGGLES, 0)
    for (period, target), announced in sorted(changes.items()):
        events.append(event(period, _TOGGLES[target][counts[target] % 2], target, announced=announced))
        counts[target] += 1
    parts = ring(periods=5, substations=(1, 3), grid={"max_switch_operations": operations}, events=events)
    parts["generators"] = [generator(2, 150, p_min_kw=50, initial_kw=100)]
    summary = run(tmp_path_factory.mktemp("day"), parts, controller).summary
    assert summary["energy_kwh"]["shed_emergency"] == pytest.approx(0, abs=0.1)
    if controller == "oracle":
        assert summary["cost"]["total"] >= summary["oracle"]["lower_bound"] - 1
        assert summary["cost"]["total"] == pytest.approx(summary["oracle"]["planned_cost"], abs=1)
