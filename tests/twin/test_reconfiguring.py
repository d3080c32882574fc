"""When `rddp` leaves its schedule, and when it does not. Shedding costs 40 $ a kWh, so 10 $ a kW and period."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from controller.methods.rddp.training import train
from controller.planning.reconfiguration import premium
from controller.store.policy import Follower
from simulators.network_state import NetworkState
from simulators.signals import initial_levers
from tests.builders import SHORT_LINE, build, town
from tests.simulators.days import IDEAL, generated, generator
from tests.twin.scripted import Scripted
from twin.cosim.referee import Referee

PLANNING = {"training_passes": 1}


def tie(start, end, rating_kva=0):
    return (start, end, *SHORT_LINE, rating_kva, False)


def wind(bus, by_period_kw):
    return {"name": f"wind{bus}", "bus": bus, "capacity_kw": 400, "forecast": [kw / 400 for kw in by_period_kw]}


def ring(loads=None, **grid):
    """A substation feeds 1-2-3, and an open tie joins 3 to it."""
    return {
        "periods": 8,
        "loads": loads or {1: 0, 2: 100, 3: 100},
        "lines": [(1, 2), (2, 3), tie(1, 3)],
        "grid": {"substation": "available"} | grid,
        "planning": PLANNING,
    }


def windy(wind_kw, **grid):
    """Bus 2 has 400 kW of load, a 100 kW generator and wind. The substation is behind an open tie."""
    return {
        "periods": len(wind_kw),
        "loads": {1: 0, 2: 400},
        "lines": [tie(1, 2)],
        "grid": {"substation": "available"} | grid,
        "generators": [generator(2, 100)],
        "renewables": [wind(2, wind_kw)],
        "planning": PLANNING,
    }


def either_side(first_kw, second_kw, **grid):
    """Bus 3 draws 300 kW from bus 2 or 4, never both. Each has wind, and 100 kW from the substation."""
    return {
        "periods": len(first_kw),
        "loads": {1: 0, 2: 0, 3: 300, 4: 0},
        "lines": [(1, 2, *SHORT_LINE, 100), (1, 4, *SHORT_LINE, 100), (2, 3), tie(3, 4)],
        "grid": {"substation": "available", "switchable_lines": ["2-3", "3-4"]} | grid,
        "renewables": [wind(2, first_kw), wind(4, second_kw)],
        "costs": {"curtail_per_kwh": 0},
        "planning": PLANNING,
    }


class Misinformed(Follower):
    """Trained for one scenario, and run in another."""

    def __init__(self, believed):
        super().__init__(train(believed))
        self._believed = believed

    def reset(self, scenario, seed):
        super().reset(self._believed, seed)


def surprised(folder, believed, real):
    """Return the result of a run, and its operations as (period, line)."""
    result = twin.run(build(folder / "real", **real), Misinformed(build(folder / "believed", **believed)))
    assert result.summary["rejected_actions"] == 0
    worked = result.events[result.events.kind.isin(["line_closed", "line_opened"])]
    return result, [(minute // 15, line) for minute, _, line in worked.iloc[:, :3].itertuples(index=False)]


class Day:
    """Calls `act` through a day in which lines are damaged and repaired, with the twin's referee judging."""

    def __init__(self, scenario):
        self._scenario, self._controller, watcher = scenario, Follower(train(scenario)), Scripted()
        twin.run(scenario, watcher)
        self._observations = watcher.seen

    def play(self, damage):
        """`damage` maps a period to the lines that are damaged from then on. Return the switching, by period."""
        scenario, names = self._scenario, np.array(self._scenario.feeder.line_names)
        has_switch = np.isin(names, scenario.settings.grid.switchable_lines or names)
        closed, damaged, left = (
            scenario.initially_closed,
            scenario.damaged,
            scenario.settings.grid.max_switch_operations,
        )
        self._controller.reset(scenario, 0)
        self.actions = []
        for period, seen in enumerate(self._observations):
            damaged = np.isin(names, list(damage[period])) if period in damage else damaged
            closed = closed & ~damaged
            lines = {"closed_lines": frozenset(names[closed]), "damaged_lines": frozenset(names[damaged])}
            self.actions.append(self._controller.act(replace(seen, switch_operations_left=left, **lines)))
            network = NetworkState(
                replace(scenario, initially_closed=closed, damaged=damaged, switchable=has_switch & ~damaged)
            )
            network.operations_left = left
            orders = Referee(scenario).judge(self.actions[-1], network, initial_levers(scenario))
            assert not orders.rejected, orders.events
            closed, left = orders.closed, left - orders.operations
        worked = ([*action.open_lines, *action.close_lines] for action in self.actions)
        return {period: lines for period, lines in enumerate(worked) if lines}


def test_a_tie_is_closed_around_new_damage_and_a_repair_that_saves_nothing_is_left_open(tmp_path):
    day = Day(build(tmp_path, **ring()))
    assert day.play({2: ["2-3"], 5: []}) == {2: ["1-3"]}
    assert [action.plan.served_kw for action in day.actions] == pytest.approx([200] * 8)


@pytest.mark.parametrize("grid", [{"max_switch_operations": 0}, {"switchable_lines": ["1-2"]}])
def test_a_bus_that_no_allowed_switching_reaches_is_planned_dark(tmp_path, grid):
    day = Day(build(tmp_path, **ring(**grid)))
    assert day.play({2: ["2-3"]}) == {}
    assert [action.plan.served_kw for action in day.actions] == pytest.approx([200] * 2 + [100] * 6)


@pytest.mark.parametrize(("switches", "expected"), [(["2-3"], {3: ["2-3"]}), (["1-2"], {})])
def test_a_repaired_line_is_closed_if_it_has_a_switch(tmp_path, switches, expected):
    assert Day(build(tmp_path, **ring(damaged_lines=["2-3"], switchable_lines=switches))).play({3: []}) == expected


def test_a_repair_while_nothing_is_drawn_is_used_by_the_time_the_load_comes(tmp_path):
    parts = ring(damaged_lines=["2-3"], switchable_lines=["2-3"], load_profile=[0] * 6 + [1, 1])
    day = Day(build(tmp_path, **parts))
    assert list(day.play({1: []}).values()) == [["2-3"]]
    assert day.actions[6].plan.served_kw == pytest.approx(200)


@pytest.mark.parametrize(("operations", "expected"), [(1, {}), (12, {2: ["1-3"]})])
def test_the_last_operation_is_not_spent_on_a_trifle(tmp_path, operations, expected):
    """0.8 kW for 6 periods saves 48 $. An operation costs 10 $, times 1 + 6 / 1 if it is the last, else 1 + 6 / 12."""
    scenario = build(tmp_path, **ring({1: 0, 2: 999.2, 3: 0.8}, max_switch_operations=operations))
    assert Day(scenario).play({2: ["2-3"]}) == expected


def test_each_operation_used_up_costs_more_than_the_one_before():
    assert [premium(extra, 3, 12) for extra in range(4)] == [0, 4, 4 + 6, 4 + 6 + 12]


@pytest.mark.parametrize(("cut_off_kw", "line"), [(50, "1-2"), (500, "1-4")])
def test_an_operation_that_the_schedule_needs_goes_to_the_greater_saving(tmp_path, cut_off_kw, line):
    """The schedule needs its one operation to save 300 kW for 4 periods. Damage cuts off bus 4 for all 8."""
    parts = windy([400] * 4 + [0] * 4, max_switch_operations=1)
    parts |= {"loads": {1: 0, 2: 400, 3: 0, 4: cut_off_kw}, "lines": [tie(1, 2), (1, 3), (3, 4), tie(1, 4)]}
    assert list(Day(build(tmp_path, **parts)).play({0: ["3-4"]}).values()) == [[line]]


def test_a_scheduled_line_that_is_damaged_is_closed_once_it_is_repaired(tmp_path):
    assert Day(build(tmp_path, **windy([0] * 8))).play({0: ["1-2"], 5: []}) == {5: ["1-2"]}


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    parts = either_side([300] * 3 + [0] * 2, [0] * 3 + [300] * 2, max_switch_operations=4)
    parts["lines"].append(tie(2, 4))
    parts["grid"]["switchable_lines"] += ["2-4", "1-2"]
    return Day(build(tmp_path_factory.mktemp("mesh"), **parts))


@generated(8)
@given(st.dictionaries(st.integers(0, 4), st.sets(st.sampled_from(["1-2", "1-4", "2-3", "3-4", "2-4"]), max_size=3)))
def test_no_sequence_of_damage_and_repair_makes_the_referee_refuse(mesh, damage):
    mesh.play(damage)


def test_nothing_is_searched_while_the_day_goes_as_planned(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "controller.planning.topology.candidates.Searcher.search", lambda *_: pytest.fail("a MILP was solved")
    )
    parts = either_side([300] * 4 + [0] * 4, [0] * 4 + [150] * 4)
    assert surprised(tmp_path, parts, parts)[1] == [(4, "2-3"), (4, "3-4")]


def test_a_tie_is_closed_when_the_wind_fails(tmp_path):
    result, worked = surprised(tmp_path, windy([350] * 8), windy([350] * 3 + [0] * 5))
    assert [line for _, line in worked] == ["1-2"]
    assert result.periods.served_kw.tolist() == pytest.approx([400] * 8, abs=0.1)


def test_a_generator_is_started_for_buses_that_damage_cuts_off(tmp_path):
    parts = ring(switchable_lines=["1-2"]) | {"generators": [generator(3, 200, p_min_kw=50, initial_kw=0)]}
    day = Day(build(tmp_path, **parts))
    day.play({2: ["2-3"]})
    assert [action.generator_kw["generator3"] for action in day.actions] == pytest.approx([0] * 2 + [100] * 6)


def test_the_schedule_is_left_while_the_wind_is_elsewhere_and_then_rejoined(tmp_path):
    real = either_side([300] * 2 + [0] * 5 + [300] * 5, [0] * 2 + [300] * 5 + [0] * 5)
    result, worked = surprised(tmp_path, either_side([300] * 12, [0] * 12), real)
    assert worked == [(2, "2-3"), (2, "3-4"), (7, "2-3"), (7, "3-4")]
    assert result.periods.served_kw.tolist() == pytest.approx([300] * 12, abs=0.1)


def test_wind_that_swings_by_too_little_to_pay_does_not_work_the_switches(tmp_path):
    """Following 0.2 kW saves 2 $ a period, and moving the load takes two operations at 3 $ or more."""
    real = either_side([100.2, 100] * 6, [100, 100.2] * 6)
    assert surprised(tmp_path, either_side([200] * 12, [100] * 12), real)[1] == []


@pytest.mark.parametrize("minutes", [5, 20])
def test_a_tie_is_closed_when_a_station_gives_nothing(tmp_path, minutes):
    """Bus 2 lacks 200 kW, which EVs were to give. Four periods without them are proof enough."""
    parts = town(periods=9, loads={1: 0, 2: 700}, lines=[tie(1, 2)], drivers=IDEAL, planning=PLANNING)
    parts |= {"generators": [generator(2, 500)], "grid": {"substation": "available"}}
    parts["links"] = [(1, 2, 5000, minutes), (2, 3, 5000, 15)]
    # The load comes after the first EVs, and their time is all but free, so the schedule has no use for the tie.
    parts["grid"]["load_profile"], parts["costs"] = [0.5] * 3 + [1] * 6, {"travel_per_vehicle_hour": 0.01}
    result, worked = surprised(tmp_path, parts, parts | {"roads": {"v2g_share": 0}})
    assert [(period > 3, line) for period, line in worked] == [(True, "1-2")]
    assert result.periods.served_kw[7:].tolist() == pytest.approx([700] * 2, abs=0.1)
