"""A controller in another process gives what the same logic gives in this one."""

import asyncio
import math
import runpy
import shutil
import socket
import sys
import threading
from pathlib import Path

import mosaik_api_v3
import pandas as pd
import pytest
from mosaik_api_v3.connection import Channel

import twin
from tests.builders import build, town
from twin.remote.link import command_words, loopback
from twin.results.run import TABLES

EXAMPLES = Path(__file__).parents[2] / "examples" / "remote"
ShedAndInvite = runpy.run_path(str(EXAMPLES / "simulator.py"))["ShedAndInvite"]


class InProcess(twin.Controller):
    """The examples' rule for the scenario below, whose bus 3 is more critical than its bus 2."""

    def act(self, observation):
        left_kw = 0.95 * (500 + observation.renewable_kw["wind"] + sum(observation.stations["square"].offered_kw[-1:]))
        return twin.Action(
            load_share={3: 1, 2: min(1, (left_kw - 300) / observation.load_kw[2])},
            v2g_invitations={"square": math.inf},
            price_per_kwh={"square": 0.8},
        )


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    parts = town(
        periods=4,
        loads={1: 0, 2: 1000, 3: 300},
        lines=[(1, 2), (2, 3)],
        grid={"load_priority": {"3": 5}},
        renewables=[{"name": "wind", "bus": 2, "capacity_kw": 200, "forecast": 0.5}],
        uncertainty={"renewable_std": 0.2, "demand_std": 0.2},
    )
    result = twin.run(build(tmp_path_factory.mktemp("town"), **parts), InProcess(), seed=3)
    assert result.summary["energy_kwh"]["v2g"] > 0
    return result


def assert_same_run(controller, expected):
    result = twin.run(expected.scenario, controller, seed=3)
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table), check_exact=True)


def test_the_python_example_gives_the_very_result_of_its_logic_in_process(expected):
    assert_same_run(twin.RemoteController(["%(python)s", EXAMPLES / "simulator.py"]), expected)


@pytest.mark.skipif(not shutil.which("node"), reason="node is not installed")
def test_the_javascript_example_gives_the_very_result_of_its_logic_in_process(expected):
    assert_same_run(twin.RemoteController(f'node "{EXAMPLES / "controller.js"}" %(addr)s'), expected)


@pytest.fixture
def listening():
    """Serve a simulator with mosaik's own library, and give its address."""

    async def serve(simulator):
        channel = Channel(*await asyncio.open_connection(sock=server.accept()[0]))
        await mosaik_api_v3.run_simulator(channel, simulator, api_compliant=True)
        await channel.close()

    def listen(simulator):
        threads.append(threading.Thread(target=asyncio.run, args=[serve(simulator)], daemon=True))
        threads[0].start()
        return f"127.0.0.1:{server.getsockname()[1]}"

    threads = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield listen
        threads[0].join()


def test_a_simulator_that_already_listens_gives_the_same_result(expected, listening):
    assert_same_run(twin.RemoteController(connect=listening(ShedAndInvite())), expected)


def test_a_simulator_that_raises_is_reported_with_its_own_traceback(tmp_path, listening):
    class Raising(ShedAndInvite):
        def step(self, time, inputs, max_advance):
            return super().step(time, inputs, max_advance) + 0 // (time - 2)

    with pytest.raises(twin.RunFailedError, match="its step failed with ZeroDivisionError") as caught:
        twin.run(build(tmp_path), twin.RemoteController(connect=listening(Raising())))
    assert "0 // (time - 2)" in str(caught.value.__cause__)
    assert len(caught.value.result.periods) == 2


def test_an_address_at_which_nothing_listens_fails_the_run(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(twin.RunFailedError, match=r"nothing accepts a connection .* Start the controller first"):
            twin.run(build(tmp_path), twin.RemoteController(connect=f"127.0.0.1:{ours.getsockname()[1]}"))


@pytest.mark.parametrize(
    ("address", "host"),
    [("127.0.0.1:80", "127.0.0.1"), ("127.8.9.1:80", "127.8.9.1"), ("localhost:80", "127.0.0.1"), ("[::1]:80", "::1")],
)
def test_loopback_addresses_are_read_from_their_text(address, host):
    assert loopback(address) == (host, 80)


@pytest.mark.parametrize("host", ["192.0.2.1", "0.0.0.0", "[::]", "a.invalid", "127.0.0.1.invalid", "0177.0.0.1"])
def test_any_other_host_is_bad_input(host):
    with pytest.raises(twin.InputError, match="is not a loopback address"):
        loopback(f"{host}:80")


@pytest.mark.parametrize("address", ["127.0.0.1", ":80", "127.0.0.1:0", "127.0.0.1:65536", "::1:80", 80])
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(twin.InputError, match="is not an address"):
        loopback(address)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a command or an address"),
        ({"command": "%(python)s", "connect": "127.0.0.1"}, "either a command or an address"),
        ({"connect": "127.0.0.1"}, "is not an address"),
        ({"command": ""}, "is not a command"),
        ({"command": ["%(python)s", 3]}, "is not a command"),
        ({"command": "node 'a.js"}, "cannot be split"),
        ({"command": "no-such-program a.js"}, "there is no program 'no-such-program'"),
        *(({"command": "%(python)s", "timeout_seconds": bad}, "not a time") for bad in (0, math.nan, "5", True)),
    ],
)
def test_bad_options_are_refused_before_anything_starts(arguments, message):
    with pytest.raises(twin.InputError, match=message):
        twin.RemoteController(**arguments)


def test_the_address_comes_last_unless_the_command_has_a_place_for_it():
    assert command_words("%(python)s 'my agent.py' 5%") == [sys.executable, "my agent.py", "5%", "%(addr)s"]
    assert command_words("%(python)s --to=%(addr)s -v") == [sys.executable, "--to=%(addr)s", "-v"]
