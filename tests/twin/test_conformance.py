"""What `twin check` says of a controller."""

import json

import pytest

from tests.twin.command_line import acting, command, plug_in
from tests.twin.test_faults import CLOCK, Connected, frames, in_period_2


def findings(case, spec, *options, status):
    answer = json.loads(command("check", case, "--controller", spec, *options, "--json", status=status).stdout)
    found = answer["controller"]["findings"]
    assert answer["status"] == ("failed" if status else "ok")
    assert len(answer["controller"]["faults"]) == sum(each["severity"] == "error" for each in found)
    assert all(each["mend"] for each in found)
    return found


def test_a_controller_that_resets_its_state_and_seeds_its_draws_passes(case):
    body = """
        def __init__(self, most):
            self.most = most
        def reset(self, scenario, seed):
            self.random = random.Random(seed)
        def act(self, observation):
            return twin.Action(load_share={2: self.random.uniform(0, self.most)})
    """
    assert findings(case, plug_in("mine.py", body, "import random"), "--option", "most=1", status=0) == []


def test_each_distinct_refusal_is_told_once_with_its_count(case):
    spec = plug_in(
        "mine.py",
        acting("return twin.Action(load_share={2: 2 + observation.period}, open_lines=['7-8'][:observation.period])"),
    )
    share, switching = findings(case, spec, status=1)
    assert [(each["minute"], each["count"]) for each in (share, switching)] == [(0, 4), (15, 3)]
    assert share["cause"] == "load_share was refused: 2 for 2 is not a number from 0 to 1"
    assert switching["place"].endswith("mine.py, line 4")


def test_an_error_comes_with_the_users_traceback_and_hides_no_later_mistake(case):
    spec = plug_in("mine.py", acting("if observation.period < 2:", "    {}[observation.period]"))
    error, nothing = findings(case, spec, status=1)
    assert (error["cause"], error["count"], frames(error["traceback"])) == ("act raised KeyError: 0", 2, ["mine.py"])
    assert error["place"].endswith("mine.py, line 6")
    assert "act returned NoneType" in nothing["cause"]
    assert "{}[observation.period]" in command("check", case, "--controller", spec, status=1).stdout


def test_only_the_periods_asked_for_are_tried(case):
    assert findings(case, in_period_2("1 / 0"), "--periods", 2, status=0) == []


@pytest.mark.parametrize(
    ("body", "options", "cause"),
    [
        (acting("Clock.current.hang()"), [], "act gave no answer within 30 s"),
        (acting("Clock.current.hang()"), ["--deadline", 2], "act gave no answer within 2 s"),
        (f"def reset(self, *_): Clock.current.hang()\n{acting('pass')}", [], "reset gave no answer within 60 s"),
        (f"def reset(self, *_): raise OSError('mine')\n{acting('pass')}", [], "reset raised OSError: mine"),
    ],
)
def test_a_hang_or_a_failing_reset_is_the_one_finding(case, clock, body, options, cause):
    (found,) = findings(case, plug_in("mine.py", body, CLOCK), *options, status=1)
    assert (found["cause"], found["count"], frames(found["traceback"])[0]) == (cause, 1, "mine.py")


@pytest.mark.parametrize(
    ("share", "cause"),
    [
        ("1 / self.calls", "state leaks between runs (in load_share)"),
        ("[1, 1, 1, 1, 1][self.calls]", "state leaks between runs (act failed with IndexError"),
        ("random.random()", "two new objects acted differently"),
    ],
)
def test_a_controller_that_does_not_repeat_itself_is_warned_of(case, share, cause):
    body = "calls = 0\n" + acting("self.calls += 1", f"return twin.Action(load_share={{2: {share}}})")
    (found,) = findings(case, plug_in("mine.py", body, "import random"), status=0)
    assert found["severity"] == "warning"
    assert cause in found["cause"]


def test_an_external_controller_is_released_after_each_run(case, monkeypatch):
    calls = []
    for method in ("reset", "release"):
        monkeypatch.setattr(Connected, method, lambda *_, method=method: calls.append(method))
    findings(case, "tests.twin.test_faults:Connected", status=0)
    assert calls == ["reset", "release"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--controller", "absent.py:Mine"], "no such file"),
        (["--controller", "hold", "--policy", "p"], "uses no policy"),
        (["--option", "a=1"], "Add --controller"),
    ],
)
def test_what_cannot_be_loaded_is_bad_input(case, arguments, message):
    assert message in command("check", case, *arguments, status=2).stderr
