"""The grid and the traffic in a user's own mosaik world."""

import asyncio
import contextlib

import mosaik
import numpy as np
import pytest
from mosaik.basic_simulators import InputSimulator, OutputSimulator
from mosaik.starters import PythonStarter

import twin
from tests.builders import build, event, town
from tests.twin.scripted import Scripted
from twin import Entities, GridSimulator, TrafficSimulator


@contextlib.contextmanager
def own_world(seconds=300):
    """Give a world, a function that sets an input to a constant, and one that collects an output by tick."""
    with mosaik.World(time_resolution=seconds, skip_greetings=True, configure_logging=False, cache=False) as world:
        inputs = world.start(PythonStarter(InputSimulator), "inputs", step_size=1)
        outputs = world.start(PythonStarter(OutputSimulator), "outputs")

        def send(entity, attribute, value):
            world.connect(inputs.Constant(constant=value), entity, ("value", attribute))

        def collect(entity, attribute):
            world.connect(entity, store := outputs.Dict(), attribute)
            found = outputs.get_dict(store.eid)
            return lambda: {tick: each[attribute][entity.full_id] for tick, each in found.items()}

        try:
            yield world, send, collect
        finally:
            for task in (left := asyncio.all_tasks(world.loop)):
                task.cancel()
            world.loop.run_until_complete(asyncio.gather(*left, return_exceptions=True))


def grid_of(world, scenario, **parameters):
    return world.start(
        PythonStarter(GridSimulator), "grid", scenario=scenario, grid_solver="pgm", **parameters
    ).Feeder()


def test_the_two_wired_together_give_the_twins_own_day(tmp_path):
    scenario = build(tmp_path, **town(events=[event(5, "station_outage", "square")]))
    action = twin.Action(v2g_invitations={"square": 10}, price_per_kwh={"square": 5}, station_limit_kw={"square": 90})
    result = twin.run(scenario, Scripted({0: action}), seed=3, grid_solver="pgm")
    with own_world() as (world, send, collect):
        grid = Entities(grid_of(world, scenario, seed=3))
        roads = Entities(world.start(PythonStarter(TrafficSimulator), "roads", scenario=scenario, seed=3).Roads())
        queue, inverter = roads.stations["square"], grid.stations["square"]
        world.connect(queue, inverter, "offered_kw")
        world.connect(inverter, queue, "p_kw", time_shifted=True, initial_data={"p_kw": 0.0})
        send(queue, "v2g_invitations", 10)
        send(queue, "price_per_kwh", 5)
        send(inverter, "station_limit_kw", 90)
        taken, vehicles = collect(inverter, "p_kw"), collect(roads.roads["2-3"], "vehicles")
        world.run(until=24, print_progress=False)
    assert result.stations["p_kw"].max() == pytest.approx(90)
    assert list(taken().values()) == result.stations["p_kw"].tolist()
    assert list(vehicles().values()) == result.roads.query("road == '2-3'")["vehicles"].tolist()


def test_the_grid_takes_switching_and_extra_load_in_a_world_of_shorter_ticks(tmp_path):
    """Over a resistance of r, the voltage solves v (1 - v) = r p."""
    lines = [(1, 2, 0.1, 1e-9, 0, False)]
    scenario = build(tmp_path, lines=lines, grid={"substation": "available"}, events=[event(1, "line_damage", "1-2")])
    with own_world(seconds=60) as (world, send, collect):
        grid = Entities(feeder := grid_of(world, scenario))
        send(grid.lines["1-2"], "closed", True)
        send(grid.buses[2], "extra_load_kw", 600)
        send(grid.buses[2], "load_share", 0.5)
        voltage, events = collect(grid.buses[2], "vm_pu"), collect(feeder, "events")
        world.run(until=20, print_progress=False)
    live_pu = (1 + np.sqrt(1 - 4 * 0.1 * 0.8)) / 2
    assert voltage() == pytest.approx({0: live_pu, 5: live_pu, 10: live_pu, 15: 0})
    assert [each["kind"] for each in events()[15]] == ["line_damage", "line_tripped"]


def test_a_refused_lever_is_a_warning(tmp_path):
    with own_world() as (world, send, _):
        send(Entities(grid_of(world, build(tmp_path))).buses[2], "load_share", 7)
        with pytest.warns(twin.InputWarning, match="load_share was refused at minute 0"):
            world.run(until=2, print_progress=False)


@pytest.mark.parametrize(
    ("attribute", "until", "told"), [("vm_pu", 1, "this is a reading"), ("load_share", 4, "it ends at tick 3")]
)
def test_a_mistake_in_the_world_is_told(tmp_path, attribute, until, told):
    with own_world() as (world, send, _):
        send(Entities(grid_of(world, build(tmp_path, periods=1))).buses[2], attribute, 1)
        with pytest.raises(twin.InputError, match=told):
            world.run(until=until, print_progress=False)


def test_ticks_must_make_up_a_grid_step(tmp_path):
    with own_world(seconds=7) as (world, _, _), pytest.raises(twin.InputError, match="ticks of 7 s"):
        grid_of(world, build(tmp_path))
