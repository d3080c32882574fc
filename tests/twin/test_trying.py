"""A trial foretells the twin, and an observation reports it."""

import dataclasses
import math

import pytest

import twin
from tests.builders import build, town
from tests.simulators.days import IDEAL, generator, renewable
from tests.twin.scripted import Scripted
from tests.twin.test_loop import INVITE

RING = {
    "periods": 5,
    "loads": {1: 0, 2: (600, 150), 3: (300, 50)},
    "lines": [(1, 2, 0.05, 0.05, 400), (2, 3, 0.02, 0.02), (1, 3, 0.03, 0.03, 0, False)],
    "grid": {"load_profile": [1, 0.4, 1.2, 1, 0.8], "load_priority": {"3": 2}, "max_switch_operations": 3},
    "generators": [generator(1, 700, ramp_kw_per_period=150, initial_kw=400), generator(3, 200, p_min_kw=50)],
    "renewables": [renewable(2, 300, forecast=0.5)],
    "uncertainty": {"renewable_std": 0.3},
}
ACTIONS = {
    0: twin.Action(generator_kw={"generator3": 120}, generator_kvar={"generator3": 20}, load_share={2: 0.9}),
    1: twin.Action(open_lines=["2-3"], close_lines=["1-3"], voltage_pu={"generator1": 1.06}),
    2: twin.Action(close_lines=["2-3"], renewable_limit_kw={"renewable2": 40}, load_share={2: 7}),
    3: twin.Action(open_lines=["1-3"], close_lines=["2-3"], generator_kw={"generator3": 0}),
    4: twin.Action(open_lines=["1-2"]),
}
READINGS = twin.Trial.__dataclass_fields__.keys() & twin.Observation.__dataclass_fields__.keys()


class Trying(Scripted):
    def reset(self, scenario, seed):
        self.scenario, self.trials = scenario, []

    def act(self, observation):
        action = super().act(observation)
        twin.try_action(self.scenario, observation, twin.Action(open_lines=["1-2"], load_share={2: 0}))
        self.trials.append(twin.try_action(self.scenario, observation, action))
        return action


def first_observation(scenario):
    twin.run(scenario, controller := Scripted())
    return controller.seen[0]


def test_a_trial_is_what_the_twin_then_does_and_moves_nothing(tmp_path):
    scenario = build(tmp_path, **RING)
    result = twin.run(scenario, controller := Trying(ACTIONS))
    assert result.buses.equals(twin.run(scenario, Scripted(ACTIONS)).buses)
    for trial, after in zip(controller.trials, controller.seen[1:], strict=False):
        for name in READINGS - {"refusals", "closed_lines", "tripped", "reconnecting"}:
            assert getattr(trial, name) == pytest.approx(getattr(after, name), abs=1e-4 if "pu" in name else 0.05), name
        assert (trial.refusals, trial.closed_lines) == (after.refusals, after.closed_lines)
    for name in ("shedding_cost", "curtailment_cost", "violations_cost", "switch_operations"):
        assert [getattr(trial, name) for trial in controller.trials] == pytest.approx(
            result.periods[name].tolist(), abs=1
        )
    assert [set(trial.refusals) for trial in controller.trials] == [
        set(),
        set(),
        {"switching", "load_share"},
        {"switching"},
        set(),
    ]
    violations = {
        kind: 3 * sum(kind in trial.violations for trial in controller.trials) for kind in result.summary["violations"]
    }
    assert violations == result.summary["violations"]
    assert violations["voltage"] > 0 < violations["line_loading"]


def test_a_trial_prices_announced_and_unannounced_cuts(tmp_path):
    scenario = build(tmp_path, generators=[generator(1, 600)])
    seen = first_observation(scenario)
    sudden, planned = (twin.try_action(scenario, seen, twin.Action(load_share={2: share})) for share in (1, 0.5))
    assert (sudden.shed_emergency_kw[2], planned.shed_planned_kw[2]) == pytest.approx((400, 500), abs=0.02)
    assert (sudden.shedding_cost, planned.shedding_cost) == pytest.approx((3 * 40 * 100, 40 * 125), rel=1e-4)
    assert (sudden.ok, twin.try_action(scenario, seen, None).ok) == (True, False)


def test_a_flow_that_does_not_converge_is_a_blackout_and_spoils_no_later_trial(tmp_path):
    scenario = build(tmp_path, periods=1, lines=[(1, 2, 1.0, 0.0)], grid={"substation": "available"})
    seen = first_observation(scenario)
    assert list(twin.try_action(scenario, seen, twin.Action()).violations) == ["blackout", "voltage"]
    # V (1 - V) = P r, on a line of 1 pu.
    assert twin.try_action(scenario, seen, twin.Action(load_share={2: 0.09})).voltage_pu[2] == pytest.approx(0.9)


def test_stations_give_what_the_plugged_evs_said_unless_told_otherwise(tmp_path):
    scenario = build(tmp_path, **town(periods=1))
    plugged = {"square": twin.StationReading(queued=3, minutes_left=(30, 5, 2.5), offered_kw=())}
    seen = dataclasses.replace(first_observation(scenario), stations=plugged)
    assert twin.try_action(scenario, seen, twin.Action()).station_kw == pytest.approx({"square": 20 + 20 + 10})
    assert twin.try_action(scenario, seen, twin.Action(), offered_kw={"square": 70}).served_kw[2] == pytest.approx(
        570, abs=0.02
    )
    for offered, message in (({"sqaure": 1}, "Did you mean 'square'"), ({"square": -1}, "not a number")):
        with pytest.raises(twin.InputError, match=message):
            twin.try_action(scenario, seen, twin.Action(), offered_kw=offered)


def test_with_no_newcomer_the_stations_power_is_foretold(tmp_path):
    parts = town(periods=4, drivers=IDEAL)
    parts["stations"][0] |= {"plugs": 200, "plug_kw": 5}
    controller = Trying({0: INVITE, 2: twin.Action(v2g_invitations={"square": 0})})
    taken_kw = twin.run(build(tmp_path, **parts), controller).stations.set_index("minute").p_kw
    assert [trial.station_kw["square"] for trial in controller.trials[2:]] == pytest.approx(
        [taken_kw[30], taken_kw[45]]
    )
    assert taken_kw[45] > 0


def test_an_observation_of_another_scenario_is_refused(tmp_path):
    with pytest.raises(twin.InputError, match="another scenario"):
        twin.try_action(build(tmp_path, **RING), first_observation(build(tmp_path)), twin.Action())


def test_an_observation_gives_the_last_steps_readings(tmp_path):
    lines = [(1, 2, 1e-5, 1e-5, 1200), (2, 3)]
    parts = {"loads": {1: 0, 2: (1000, 10), 3: 50}, "lines": lines, "grid": {"damaged_lines": ["2-3"]}}
    controller = Scripted({0: twin.Action(load_share={2: 0.9})})
    twin.run(build(tmp_path, generators=[generator(1, 600)], **parts), controller)
    first, seen = controller.seen[:2]
    assert (first.served_kw, first.island, first.load_kvar[2]) == ({}, {}, 10)
    assert seen.island == {1: 1, 2: 1}
    assert (seen.served_kw[2], seen.shed_emergency_kw[2], seen.line_kw["1-2"]) == pytest.approx(
        (600, 300, 600), abs=0.02
    )
    assert seen.shed_planned_kw == pytest.approx({1: 0, 2: 100, 3: 50})
    assert seen.line_loading_percent == pytest.approx({"1-2": 50}, abs=0.01)


def test_an_observation_gives_every_lever_as_an_action_that_changes_nothing(tmp_path):
    links = [(1, 2, 5000, 15), (2, 3, 5000, 15), (1, 3, 5000, 40)]
    action = twin.Action(
        generator_kw={"diesel": 400},
        generator_kvar={"diesel": -5},
        voltage_pu={"diesel": 1.01},
        renewable_limit_kw={"renewable2": 7},
        load_share={1: 1, 2: 0.5},
        route_shares={(1, 3): (0.25, 0.75)},
        ev_route_shares={(1, 3): (0.5, 0.5)},
        v2g_invitations={"square": math.inf},
        price_per_kwh={"square": 2},
        station_limit_kw={"square": 90},
    )

    class Repeating(Scripted):
        def act(self, observation):
            super().act(observation)
            return observation.levers if observation.period else action

    result = twin.run(
        build(tmp_path, **town(periods=3, links=links, renewables=[renewable(2, 10)])), seer := Repeating()
    )
    assert seer.seen[0].levers.route_shares == {(1, 3): (1, 0)}
    assert seer.seen[1].levers == seer.seen[2].levers == action
    assert result.summary["rejected_actions"] == 0
