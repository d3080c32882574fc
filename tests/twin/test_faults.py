"""Controllers that raise, hang, die or return nonsense."""

import contextlib
import json
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import twin
from controller.interface import External
from tests.twin.command_line import acting, command, plug_in
from tests.twin.scripted import Scripted
from twin.cosim import decider
from twin.cosim.worker import Call

CLOCK = "from tests.twin.clock import Clock"
PLAN = twin.Plan(**dict.fromkeys(twin.Plan.__dataclass_fields__, 1.0))


def in_period_2(line, top=""):
    """A controller that serves half the load, and in period 2 runs `line`, which is line 6 of its file."""
    return plug_in(
        "mine.py", acting("if observation.period == 2:", f"    {line}", "return twin.Action(load_share={2: 0.5})"), top
    )


def written():
    return json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/events.csv")


def frames(text):
    return [Path(line.split('"')[1]).name for line in text.splitlines() if line.lstrip().startswith('File "')]


@pytest.mark.parametrize(
    ("line", "message"), [("{}['absent']", "KeyError: 'absent'"), ("raise SystemExit(0)", "SystemExit: 0")]
)
def test_an_error_stops_the_run_with_the_users_own_traceback_and_the_results_so_far(case, line, message):
    outcome = command("run", case, "--controller", in_period_2(line), "--out", "out", status=1)
    summary, events = written()
    assert f"the controller failed in period 2 with {message}. The 2 periods before it are in out" in outcome.stderr
    assert frames(outcome.stderr) == frames(Path("out/tracebacks.txt").read_text()) == ["mine.py"]
    assert (summary["status"], summary["controller_errors"], summary["missed_deadlines"]) == ("failed", 1, 0)
    assert pd.read_csv("out/periods.csv").served_kw.tolist() == [500, 500]
    assert events.to_numpy().tolist() == [
        [30, "controller_error", "act", f"{message} ({Path.cwd() / 'mine.py'}, line 6)"]
    ]


def test_a_chained_error_from_inside_the_twin_shows_only_the_users_frames(case):
    body = acting(
        "try:",
        "    twin.try_action(None, observation, None)",
        "except ValueError as error:",
        "    raise OSError from error",
    )
    result = twin.run(case, plug_in("mine.py", body), on_error="hold")
    assert frames(result.tracebacks) == ["mine.py"] * 8
    assert result.tracebacks.count("direct cause") == 4


def test_hold_keeps_the_settings_but_not_the_plan_and_tells_the_controller(case):
    controller = Scripted(
        {0: twin.Action(load_share={2: 0.5}, plan=PLAN), 1: OSError("mine"), 2: twin.Action(load_share={2: 1})}
    )
    result = twin.run(case, controller, on_error="hold")
    assert result.periods.served_kw.tolist() == [500, 500, 1000, 1000]
    assert result.periods.planned_served_kw.notna().tolist() == [True, False, False, False]
    assert [dict(seen.refusals) for seen in controller.seen] == [{}, {}, {"action": "OSError: mine"}, {}]
    assert [result.summary[key] for key in ("status", "controller_errors", "rejected_actions")] == ["finished", 1, 0]


def test_a_held_error_is_warned_of_and_a_later_run_leaves_no_stale_traceback(case):
    outcome = command("run", case, "--controller", in_period_2("1 / 0"), "--on-error", "hold", "--out", "out")
    assert "no action in 1 of 4 periods" in outcome.stderr
    assert "Controller errors: 1; missed deadlines: 0" in outcome.stdout
    assert "1 / 0" in Path("out/tracebacks.txt").read_text()
    command("run", case, "--controller", "hold", "--out", "out")
    assert not Path("out/tracebacks.txt").exists()


def test_any_message_stays_one_cell_of_text(case):
    class UnspeakableError(Exception):
        def __str__(self):
            raise TypeError

    errors = [type("=A1", (Exception,), {})('a,"b"\r\nc\udc80'), UnspeakableError()]
    twin.run(case, Scripted(dict(enumerate(errors))), on_error="hold", out="out")
    first, second = written()[1].reason
    assert first.startswith('\'=A1: a,"b" c\\udc80')
    assert second.startswith("UnspeakableError")


def test_nonsense_is_refused_and_the_run_goes_on(case):
    outcome = command("run", case, "--controller", in_period_2("return 'shed'"), "--out", "out")
    summary, events = written()
    assert "refused actions: 1" in outcome.stdout
    assert events.reason.tolist() == ["act returned str, not an Action"]
    assert summary["energy_kwh"]["served"] == pytest.approx(500)


def test_a_failing_reset_stops_even_under_hold(case):
    spec = plug_in("mine.py", f"def reset(self, scenario, seed):\n    1 / 0\n{acting('return twin.Action()')}")
    command("run", case, "--controller", spec, "--on-error", "hold", "--out", "out", status=1)
    summary, events = written()
    assert (summary["periods_simulated"], events.target.tolist()) == (0, ["reset"])


def test_an_interrupt_is_never_held(case):
    with pytest.raises(KeyboardInterrupt):
        twin.run(case, Scripted({2: KeyboardInterrupt()}), on_error="hold", out="out")
    assert (written()[0]["status"], written()[0]["controller_errors"]) == ("interrupted", 0)


def test_a_hang_stops_the_run_and_shows_where_the_code_stood(case, clock):
    spec = in_period_2("Clock.current.hang()", CLOCK)
    outcome = command("run", case, "--controller", spec, "--deadline", 5, "--out", "out", status=1)
    summary, events = written()
    assert "act gave no answer within 5 s. The 2 periods before it are in out" in outcome.stderr
    assert frames(outcome.stderr)[:2] == ["mine.py", "clock.py"]
    assert (summary["periods_simulated"], summary["missed_deadlines"]) == (2, 1)
    assert events.kind.tolist() == ["deadline_missed"]


def test_a_late_answer_is_dropped_and_the_next_period_is_asked_afresh(case, clock):
    spec = in_period_2("Clock.current.overrun(); return twin.Action(load_share={2: 0})", CLOCK)
    result = twin.run(case, spec, on_error="hold", deadline_seconds=5)
    assert result.periods.served_kw.tolist() == [500] * 4
    assert result.events[["minute", "kind"]].to_numpy().tolist() == [[30, "deadline_missed"]]


def test_an_answer_that_was_late_unnoticed_is_late_all_the_same():
    call = Call(int)
    call.make()
    call.seconds = 2
    assert (call.ends_within(1), call.ends_within(3), call.ends_within(None)) == (False, True, True)


def test_a_controller_that_never_returns_is_not_entered_again_even_by_another_run(case, clock, monkeypatch):
    class Stuck(Scripted):
        def act(self, observation):
            action = super().act(observation)
            if observation.period == 1:
                with contextlib.suppress(BaseException):
                    clock.hang()
                clock.woken.wait()
            return action

    controller = Stuck({0: twin.Action(load_share={2: 0.5})})
    result = twin.run(case, controller, on_error="hold", deadline_seconds=5)
    assert (len(controller.seen), result.summary["missed_deadlines"]) == (2, 3)
    assert result.periods.served_kw.tolist() == [500] * 4
    monkeypatch.setattr(decider, "_UNWINDING_SECONDS", 0)
    with pytest.raises(twin.InputError, match="still inside a call"):
        twin.run(case, controller)


def test_a_busy_loop_is_stopped_when_its_run_ends(case, clock):
    stopped = threading.Event()

    class Spinning(twin.Controller):
        def act(self, observation):
            try:
                while True:
                    clock.stuck = True
            finally:
                stopped.set()

    with pytest.raises(twin.RunFailedError) as caught:
        twin.run(case, Spinning(), deadline_seconds=5)
    assert isinstance(caught.value.__cause__, TimeoutError)
    assert stopped.wait(60)


def test_the_command_exits_though_a_pool_of_the_controllers_never_ends(case):
    """The one deadline here that a real clock passes. Its controller never answers, so nothing races it."""
    top = "import concurrent.futures, threading"
    body = acting("concurrent.futures.ThreadPoolExecutor().submit(threading.Event().wait).result()")
    words = ["run", case, "--controller", plug_in("mine.py", body, top), "--deadline", "0.2", "--json", "--out", "out"]
    done = subprocess.run([sys.executable, "-m", "twin", *words], capture_output=True, text=True, timeout=300)
    assert (done.returncode, json.loads(done.stdout)) == (1, written()[0])
    assert written()[0]["missed_deadlines"] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it sets a limit that Windows lacks")
def test_a_controller_that_kills_the_process_is_located_and_spoils_no_earlier_run(case):
    earlier = twin.run(case, "hold", out="out").summary
    spec = in_period_2("os.abort()", "import os, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))")
    words = [sys.executable, "-m", "twin", "run", case, "--controller", spec, "--out", "out"]
    assert 'mine.py", line 6 in act' in subprocess.run(words, capture_output=True, text=True).stderr
    assert written()[0] == earlier


def test_reset_and_act_share_one_thread_in_which_asyncio_can_be_used(case):
    body = """
        def reset(self, scenario, seed):
            self.database = sqlite3.connect(":memory:")
        def act(self, observation):
            (share,) = self.database.execute("select 0.25").fetchone()
            if observation.period == 3:
                self.database.close()
            return twin.Action(load_share={2: asyncio.run(asyncio.sleep(0, share))})
    """
    assert twin.run(case, plug_in("mine.py", body, "import asyncio, sqlite3")).periods.served_kw.tolist() == [250] * 4


class Connected(Scripted, External):
    released = 0

    def release(self):
        self.released += 1


@pytest.mark.parametrize(
    ("answer", "raised"), [(None, ()), (OSError(), twin.RunFailedError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_an_external_controller_is_released_however_the_run_ends(case, answer, raised):
    controller = Connected({1: answer})
    with pytest.raises(raised) if raised else contextlib.nullcontext():
        twin.run(case, controller)
    assert controller.released == 1


def test_an_external_controller_is_released_while_it_hangs(case, clock, monkeypatch):
    monkeypatch.setattr(Connected, "act", lambda self, observation: clock.hang())
    with pytest.raises(twin.RunFailedError):
        twin.run(case, controller := Connected(), deadline_seconds=5)
    assert controller.released == 1


def test_a_failing_release_costs_no_results(case, monkeypatch):
    monkeypatch.setattr(Connected, "release", lambda self: 1 / 0)
    with pytest.warns(UserWarning, match="could not be released"):
        assert twin.run(case, Connected()).summary["status"] == "finished"
