"""The contract of a kind of device. Every test runs over every declared kind, so a new one needs no line here."""

import json
import math
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import twin
from scenarios.devices import ENERGIES, KINDS, LEVERS, LISTED, READINGS
from scenarios.devices.kind import Source, value_of
from simulators.signals import ROUTE_LEVERS, Measurements
from tests.builders import event, town, write
from tests.simulators.days import IDEAL
from tests.twin.scripted import Scripted
from twin.cli.commands import app
from twin.remote.description import describe
from twin.remote.messages import read_action, to_json

each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.table)
each_listed_kind = pytest.mark.parametrize("kind", LISTED, ids=lambda kind: kind.table)
each_lever = pytest.mark.parametrize(("kind", "lever"), LEVERS, ids=lambda each: each.name)
OF_THE_NETWORK = {
    "closed_lines",
    "tripped",
    "reconnecting",
    "voltage_pu",
    "island",
    "phase_voltage_pu",
    "line_kw",
    "line_loading_percent",
    "substation_kw",
    "losses_kw",
}


def entry(kind, bus):
    """A device with its required keys alone: 100 of whatever is a real number, 4 of a whole one, and else 1."""
    required = {key: each.annotation for key, each in kind.device.model_fields.items() if each.is_required()}
    given = {"name": f"{kind.name}{bus}", "bus": bus, "node": 2}
    return {key: given.get(key, {float: 100, int: 4}.get(annotation, 1)) for key, annotation in required.items()}


def shortage(folder, **changes):
    """Two devices of every kind on a lossy feeder, with more load than they can all meet."""
    parts = town(
        periods=4, loads={1: 0, 2: (2000, 100), 3: (1000, 50)}, lines=[(1, 2, 0.005, 0.005), (2, 3, 0.005, 0.005)]
    )
    parts |= {kind.table: [entry(kind, 1), entry(kind, 3)] for kind in LISTED}
    parts["generators"] = [each | {"fuel_l": 100} for each in parts["generators"]]
    return write(
        folder,
        **parts | {"drivers": IDEAL, "planning": {"training_passes": 2}} | changes,
    )


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return twin.load(shortage(tmp_path_factory.mktemp("devices")))


@pytest.fixture(scope="module")
def day(scenario):
    """The observations, actions and result of an agent that moves every lever at random, but no switch."""
    env, random, seen, actions = (
        twin.make_env(scenario, levers=[lever.name for _, lever in LEVERS]),
        np.random.default_rng(0),
        [],
        [],
    )
    agent = env.as_controller(lambda _: random.uniform(-0.3, 1, env.action_space.shape))

    class Watched(twin.Controller):
        reset = agent.reset

        def act(self, observation):
            seen.append(observation)
            actions.append(agent.act(observation))
            return actions[-1]

    return seen, actions, twin.run(scenario, Watched())


def tabulated(result, kind, reading):
    """By grid step and device."""
    table, label = (getattr(result, kind.table), kind.name) if kind in LISTED else (result.buses, "bus")
    return table.pivot(index="minute", columns=label, values=reading.column)


def test_the_typed_signals_have_the_declared_fields_and_no_others():
    def names(signal):
        return {each.name for each in fields(signal)}

    def observed(source):
        return {reading.name for _, reading in READINGS if reading.observed and reading.source is source}

    assert names(twin.Action) == {
        "open_lines",
        "close_lines",
        "plan",
        "crew_targets",
        *ROUTE_LEVERS,
        *(each.name for _, each in LEVERS),
    }
    assert names(Measurements) == OF_THE_NETWORK | observed(Source.GRID)
    assert names(twin.Observation) >= observed(Source.WEATHER) | {kind.out for kind in KINDS if kind.out}
    assert names(twin.Result) >= {kind.table for kind in LISTED}
    assert (len({each.name for _, each in LEVERS}), len({each.name for _, each in READINGS})) == (
        len(LEVERS),
        len(READINGS),
    )


@each_lever
def test_a_lever_is_refereed(scenario, kind, lever):
    device = scenario.devices(kind)[-1]
    low, start, high = (value_of(bound, device) for bound in (lever.low, lever.start, lever.high))
    inside = (2 * low + 5 * min(high, low + 7)) / 7
    settings = [{device.name: inside}, {device.name: low - 1}, {"nobody": inside}]
    twin.run(
        scenario, controller := Scripted({n: twin.Action(**{lever.name: each}) for n, each in enumerate(settings)})
    )
    assert [getattr(seen.levers, lever.name)[device.name] for seen in controller.seen] == [
        start,
        inside,
        inside,
        inside,
    ]
    assert [list(seen.refusals) for seen in controller.seen] == [[], [], [lever.name], [lever.name]]


@each_kind
def test_readings_are_observed_as_they_are_tabulated(scenario, day, kind):
    (seen, _, result), checked = day, 0
    for reading in kind.readings:
        for observation in seen[1:] if reading.observed else ():
            values = getattr(observation, reading.name)
            # Only a scenario with cold load has readings of it.
            expected = [] if reading.meaning.startswith("With cold load") else list(scenario.by_name(kind.table))
            assert list(values) == expected
            if reading.column:
                minute = observation.minute - scenario.time.grid_step_minutes * (reading.source is not Source.WEATHER)
                assert values == tabulated(result, kind, reading).loc[minute].to_dict()
                checked += any(values.values())
    assert checked


@each_kind
def test_a_trial_reads_what_the_plant_then_does(scenario, day, kind):
    seen, actions, result = day
    offered_kw = result.stations.query("minute == 30").set_index("station").offered_kw.to_dict()
    trial = twin.try_action(scenario, seen[2], actions[2], offered_kw=offered_kw)
    for reading in kind.readings:
        if reading.observed and reading.column and reading.source is Source.GRID:
            expected = tabulated(result, kind, reading).loc[30].to_dict()
            assert dict(getattr(trial, reading.name)) == pytest.approx(expected, abs=0.05)


@each_listed_kind
def test_its_table_and_its_keys_are_saved_and_reported(scenario, day, kind, tmp_path):
    day[2].save(tmp_path)
    saved = twin.load_results(tmp_path)
    pd.testing.assert_frame_equal(getattr(saved, kind.table), getattr(day[2], kind.table))
    assert saved.scenario.devices(kind) == scenario.devices(kind)
    assert f"{kind.name}3" in (tmp_path / "report.html").read_text(encoding="utf-8")
    checked = CliRunner().invoke(app, ["check", str(tmp_path / "scenario.resolved.toml"), "--json"])
    assert f"{kind.name}3" in checked.stdout


@each_kind
def test_it_is_in_the_gymnasium_spaces(scenario, kind):
    env, name = twin.make_env(scenario), scenario.devices(kind)[-1].name
    assert {f"{lever.name}[{name}]" for lever in kind.levers} <= set(env.action_names)
    assert any(f"[{name}]" in entry or f"[{name}," in entry for entry in env.observation_names)
    start = env.reset(seed=0)[1]["observation"].levers
    for entry in (0, 1, -1):
        vector, *_, info = env.step(np.full(env.action_space.shape, entry))
        assert vector in env.observation_space
        assert info["refusals"] == {}
        assert entry or info["observation"].levers == start
    env.close()


@each_kind
def test_a_remote_controller_is_told_of_it_and_can_work_it(scenario, day, kind):
    action = twin.Action(
        open_lines=[], close_lines=[], **{lever.name: getattr(day[1][0], lever.name) for lever in kind.levers}
    )
    assert read_action(json.loads(json.dumps(to_json(action), allow_nan=False))) == action
    if kind in LISTED:
        assert [each["name"] for each in describe(scenario)[kind.table]] == list(scenario.by_name(kind.table))


def test_energy_is_conserved_at_every_bus_and_in_the_summary(scenario, day):
    result, energy = day[2], day[2].summary["energy_kwh"]
    fed = -result.buses.pivot(index="minute", columns="bus", values="served_kw")
    for kind, reading in READINGS:
        if reading.supply:
            table = tabulated(result, kind, reading)
            assert energy[reading.energy] == pytest.approx(table.sum().sum() * scenario.time.grid_step_minutes / 60)
            assert energy[reading.energy], f"{kind.table} gave nothing, so this test would say nothing of them"
            for device in scenario.devices(kind):
                fed[device.bus] += table[device.name]
    assert result.buses.p_kw.to_numpy() == pytest.approx(fed.to_numpy().ravel(), abs=1e-6)
    supplied = energy["substation"] + sum(energy[name] for name, reading in ENERGIES.items() if reading.supply)
    assert supplied == pytest.approx(energy["served"] + energy["losses"], abs=1e-3)
    assert energy["demand"] == pytest.approx(energy["served"] + energy["shed_planned"] + energy["shed_emergency"])
    assert energy["losses"] > 0.01


@pytest.mark.parametrize("controller", ["greedy", "mpc", "rddp", "sddip", "affine", "oracle"])
def test_every_planner_draws_on_every_kind_and_gets_what_it_planned(scenario, controller):
    result = twin.run(scenario, controller, plant="model")
    assert result.summary["rejected_actions"] == 0
    assert result.periods.served_kw.to_numpy() == pytest.approx(result.periods.planned_served_kw.to_numpy(), abs=1)
    # Only a planner that looks ahead has a reason to send for EVs, which are a period away.
    idle = [name for name, each in ENERGIES.items() if each.supply and not result.summary["energy_kwh"][name] > 1]
    assert idle == [] or (controller, idle) == ("greedy", ["v2g"])


def test_training_bounds_the_cost_with_every_kind(scenario):
    report = twin.train(scenario).report
    assert report.certified
    assert report.lower_bound <= report.upper_bound < math.inf


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.out], ids=lambda kind: kind.table)
def test_one_that_is_out_of_service_gives_nothing_and_is_not_counted_on(kind, tmp_path):
    name = f"{kind.name}1"
    result = twin.run(shortage(tmp_path, events=[event(2, f"{kind.name}_outage", name)]), "mpc", plant="model")
    twin.run(result.scenario, watcher := Scripted())
    assert [getattr(seen, kind.out) for seen in watcher.seen] == [set(), set(), {name}, {name}]
    (power,) = (tabulated(result, kind, reading)[name] for reading in kind.readings if reading.supply)
    assert power[15] > 1
    assert power.loc[30:].tolist() == [0] * 6
    assert result.summary["energy_kwh"]["shed_emergency"] < 1
