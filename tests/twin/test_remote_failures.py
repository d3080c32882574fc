"""A remote controller that fails says why, keeps the periods before it, and leaves nothing behind."""

import _thread
import json
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import twin
from tests.builders import build, write
from twin.cosim.worker import Call
from twin.remote import channel, link

PEER = Path(__file__).with_name("test_remote_peer.py")


def command(folder, behaviour=""):
    return [sys.executable, "-S", str(PEER), behaviour, str(folder)]


def survives(pid):
    """A killed process that is not our own child can take a moment to go."""
    for _ in range(300):
        state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
        if not state or state.startswith("Z"):
            return False
        time.sleep(0.1)
    return True


@pytest.fixture(autouse=True)
def _nothing_is_left(tmp_path):
    """An open socket or pipe would fail the test too, by its ResourceWarning."""
    yield
    assert [thread for thread in threading.enumerate() if thread.name.startswith("remote")] == []
    assert list(filter(survives, (tmp_path / "pids").read_text().split())) == []


@pytest.fixture
def clock(tmp_path, monkeypatch):
    """Time stands still, but flies while the peer hangs. So no time-out depends on the speed of the machine."""
    now = [0]

    def monotonic():
        now[0] += 1000 * (tmp_path / "hung").exists()
        return now[0]

    monkeypatch.setattr(channel, "time", SimpleNamespace(monotonic=monotonic))


@pytest.fixture
def scenario(tmp_path):
    return build(tmp_path, time={"grid_step_minutes": 15}, grid={"substation": "available"})


def shares(result):
    """The peer serves a tenth of the load for each period that has gone."""
    return pytest.approx((result.periods.served_kw / 1000).tolist())


def failure(scenario, folder, behaviour):
    with pytest.raises(twin.RunFailedError) as caught:
        twin.run(scenario, twin.RemoteController(command(folder, behaviour)), out=folder / "out")
    return caught.value


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(
    ("behaviour", "said"),
    [
        ("step: sys.exit('out of diesel')", ["before it answered", "exit status 1", "ended with:", "out of diesel"]),
        ("step: os.kill(os.getpid(), 9)", ["ended by signal 9"]),
        ("step: peer.start_helper(); os._exit(7)", ["exit status 7"]),
        ("step: peer.socket.sendall(b'\\0\\0\\0\\7[1'); os._exit(0)", ["before it answered", "exit status 0"]),
        ("step: peer.hang()", ["did not answer step within 60 s", "timeout_seconds"]),
        ("get_data: peer.hang()", ["did not answer get_data within 60 s"]),
        ("step: peer.reply = b'Hello, twin'", ["1,214,606,444 bytes", "Hell"]),
        ("step: peer.reply = framed(b'{oops')", ["{oops", "not JSON"]),
        ("step: peer.reply = framed(b'\\xff')", ["not JSON in UTF-8"]),
        ("step: peer.reply = framed(b'[' * 100_000)", ["not JSON"]),
        ("step: peer.reply = message(5, number, None)", ["not a message of the form [type, id, content]"]),
        ("step: peer.reply = message(1, number - 1, None)", ["answered request 6, but step was request 7"]),
        ("step: peer.reply = message(2, number, ['Oops', 'no fuel', 'at a.js:3'])", ["Oops: no fuel", "at a.js:3"]),
        ("step: peer.reply = message(2, number, 'half \\ud800')", ["step failed with half \\ud800"]),
        ("get_data: peer.answer = {'it': {}}", ["get_data returned {'it': {}}, not {'it': {'action'"]),
        ("get_data: peer.answer['it']['action'] = {'load_shares': {}}", ["Did you mean 'load_share'?"]),
    ],
)
def test_a_failure_in_a_period_is_explained_and_the_periods_before_it_are_kept(tmp_path, scenario, behaviour, said):
    error = failure(scenario, tmp_path, behaviour)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [words for words in said if words not in str(error.__cause__)] == []
    assert said[0] in summary["error"]
    assert (summary["status"], summary["periods_simulated"]) == ("failed", 2)
    assert shares(error.result) == [0, 0.1]


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(
    ("behaviour", "said"),
    [
        ("start: import no_such_package", ["before it connected", "exit status 1", "No module named"]),
        ("start: peer.hang()", ["did not connect to 127.0.0.1:", "within 60 s"]),
        ("init: peer.hang()", ["did not answer init"]),
        ("init: peer.answer = {'models': {'Battery': MODEL}}", ["Battery", "must hold one like 'Controller'"]),
        ("create: peer.answer = None", ["create returned None"]),
    ],
)
def test_a_failure_at_the_start_is_explained(tmp_path, scenario, behaviour, said):
    error = failure(scenario, tmp_path, behaviour)
    assert [words for words in said if words not in str(error.__cause__)] == []
    assert error.result.summary["periods_simulated"] == 0


@pytest.mark.parametrize(
    ("action", "lever", "reason"),
    [
        ("None", "action", "NoneType, not an Action"),
        ("{'load_share': {'2': 'NaN'}}", "load_share", "nan for 2 is not a number from 0 to 1"),
        ("{'load_share': {'2': None}}", "load_share", "None for 2 is not a number"),
        ("{'load_share': {'two': 1}}", "load_share", "there is no 'two'"),
        ("{'open_lines': '1-2'}", "switching", "a list of line names"),
    ],
)
def test_nonsense_is_refused_with_its_reason_and_the_run_goes_on(tmp_path, scenario, action, lever, reason):
    behaviour = f"get_data: peer.answer['it']['action'] = {action}"
    result = twin.run(scenario, twin.RemoteController(command(tmp_path, behaviour)))
    (event,) = result.events.itertuples()
    assert (event.minute, event.kind, event.target) == (30, "refused", lever)
    assert reason in event.reason
    assert shares(result) == [0, 0.1, 0.1, 0.3]


class Waking(twin.RemoteController):
    """Lets the peer go on only once its reply is too late."""

    def act(self, observation):
        (self.folder / "hung").unlink(missing_ok=True)
        return super().act(observation)


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(
    "behaviour",
    [
        "step: peer.hang()",
        "get_data: peer.hang()",
        "get_data: r = message(1, number, peer.answer); peer.socket.sendall(r[:9]); peer.hang(); peer.reply = r[9:]",
        "step: peer.reply = message(2, number, ['Oops', 'no fuel'])",
    ],
)
def test_under_hold_a_late_or_failed_reply_costs_its_own_period_and_no_other(tmp_path, scenario, behaviour):
    controller = Waking(command(tmp_path, behaviour))
    controller.folder = tmp_path
    result = twin.run(scenario, controller, on_error="hold")
    assert shares(result) == [0, 0.1, 0.1, 0.3]
    assert result.events.minute.tolist() == [30]


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(
    ("behaviour", "later"),
    [("step: os._exit(3)", "lost earlier"), ("step: peer.hang()", "still not answered an earlier step")],
)
def test_under_hold_the_day_ends_without_a_controller_that_never_comes_back(tmp_path, scenario, behaviour, later):
    result = twin.run(scenario, twin.RemoteController(command(tmp_path, behaviour)), on_error="hold")
    assert shares(result) == [0, 0.1, 0.1, 0.1]
    assert result.events.minute.tolist() == [30, 45]
    assert later in result.events.reason[1]


def test_a_deadline_stops_the_wait_and_the_process(tmp_path, scenario, monkeypatch):
    ends_within = Call.ends_within

    def until_it_hangs(call, seconds):
        while not (ended := ends_within(call, 0.01) or call.ended) and not (tmp_path / "hung").exists():
            pass
        return ended

    monkeypatch.setattr(Call, "ends_within", until_it_hangs)
    controller = twin.RemoteController(command(tmp_path, "step: peer.hang()"), timeout_seconds=float("inf"))
    with pytest.raises(twin.RunFailedError, match=r"period 2.* no answer within 5 s") as caught:
        twin.run(scenario, controller, deadline_seconds=5)
    assert shares(caught.value.result) == [0, 0.1]


def test_the_real_clock_ends_a_wait(tmp_path, scenario):
    (tmp_path / "pids").touch()
    never = [sys.executable, "-c", "import time; time.sleep(600)"]
    with pytest.raises(twin.RunFailedError, match=r"did not connect .* within 0\.1 s"):
        twin.run(scenario, twin.RemoteController(never, timeout_seconds=0.1))


def test_a_request_from_the_controller_is_declined_and_its_reply_still_awaited(tmp_path, scenario):
    behaviour = "step: peer.socket.sendall(message(0, 99, ['get_progress', [], {}])); peer.receive()"
    assert shares(twin.run(scenario, twin.RemoteController(command(tmp_path, behaviour)))) == [0, 0.1, 0.2, 0.3]
    assert '[2, 99, ["NotImplementedError"' in (tmp_path / "received").read_text()


def test_a_controller_may_finish_its_own_work_after_stop(tmp_path, scenario, monkeypatch):
    monkeypatch.setattr(link, "_LEAVING_SECONDS", 600)
    twin.run(scenario, twin.RemoteController(command(tmp_path, "stop: time.sleep(0.2); peer.note('log', 'saved')")))
    assert (tmp_path / "log").read_text() == "saved\n"


def test_a_process_that_will_not_stop_is_killed_with_those_that_it_started(tmp_path, scenario, monkeypatch):
    monkeypatch.setattr(link, "_LEAVING_SECONDS", 0)
    monkeypatch.setattr(link, "_DYING_SECONDS", 0.1)
    stubborn = "import signal; signal.signal(15, signal.SIG_IGN); peer.start_helper()"
    behaviour = f"step: {stubborn}; peer.behaviour = 'stop: peer.hang()'"
    assert twin.run(scenario, twin.RemoteController(command(tmp_path, behaviour))).summary["status"] == "finished"
    assert len((tmp_path / "pids").read_text().split()) == 2


@pytest.mark.parametrize(("moment", "periods"), [("start", 0), ("step", 2)])
def test_ctrl_c_ends_a_wait_and_the_process(tmp_path, scenario, moment, periods):
    def interrupt():
        while not (tmp_path / "hung").exists():
            time.sleep(0.01)
        _thread.interrupt_main()

    controller = twin.RemoteController(command(tmp_path, f"{moment}: peer.hang()"), timeout_seconds=float("inf"))
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        twin.run(scenario, controller, out=tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["periods_simulated"]) == ("interrupted", periods)


def test_the_calls_are_mosaiks_in_strict_json_and_each_run_has_a_process_of_its_own(tmp_path, scenario):
    controller = twin.RemoteController(command(tmp_path))
    for seed in (5, 6):
        twin.run(scenario, controller, seed=seed)
    lines = (tmp_path / "received").read_text().splitlines()
    kinds, numbers, calls = zip(*(json.loads(line, parse_constant=pytest.fail) for line in lines[:12]), strict=True)
    assert (set(kinds), numbers) == ({0}, tuple(range(12)))
    assert [method for method, _, _ in calls] == ["init", "create", "setup_done", *["step", "get_data"] * 4, "stop"]
    assert calls[0] == ["init", ["controller"], {"time_resolution": 900}]
    assert (calls[1][1], calls[1][2]["format"], calls[1][2]["seed"]) == ([1, "Controller"], 1, 5)
    assert len(set((tmp_path / "pids").read_text().split())) == 2


def test_on_the_command_line_what_the_child_prints_stays_out_of_the_json(tmp_path):
    option = f"command={json.dumps(command(tmp_path, 'step: print(6 * 7, 6 * 9); sys.exit(3)'))}"
    arguments = ["run", write(tmp_path), "--controller", "twin:RemoteController", "--option", option, "--json"]
    done = subprocess.run([sys.executable, "-m", "twin", *arguments], cwd=tmp_path, capture_output=True, text=True)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["periods_simulated"]) == (1, 2)
    assert "exit status 3" in summary["error"]
    assert "42 54" in done.stderr
