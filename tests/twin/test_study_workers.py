"""Real worker processes, on a scheduler that the study or the test itself starts on loopback."""

import contextlib
import importlib
import ipaddress
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client
from distributed.comm import CommClosedError

import twin
from tests.builders import town, write
from tests.twin.command_line import acting, plug_in
from tests.twin.studies import sunny, untimed
from twin.results.study import load_study
from twin.studies import days

ENVIRONMENT = {"PYTHONPATH": str(Path(twin.__file__).parents[1])}
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "at.json")


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@contextlib.contextmanager
def started(*arguments, folder):
    command, quiet = [sys.executable, "-m", *map(str, arguments)], subprocess.DEVNULL
    process = psutil.Popen(command, cwd=folder, env=os.environ | ENVIRONMENT, stdout=quiet, stderr=quiet)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.communicate()


@contextlib.contextmanager
def bare_scheduler(folder):
    with started("dask", "scheduler", "--port", 0, *LOCAL, folder=folder) as process:
        wait_until(lambda: (folder / "at.json").exists() and (folder / "at.json").read_text().rstrip().endswith("}"))
        yield process, json.loads((folder / "at.json").read_text())["address"]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """`dask scheduler` and `dask worker`, in a folder that holds none of the user's files."""
    folder = tmp_path_factory.mktemp("cluster")
    with (
        bare_scheduler(folder) as (_, address),
        started("dask", "worker", "--no-nanny", "--nthreads", 2, *LOCAL, folder=folder),
    ):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1)
        yield address


def test_figures_are_the_same_whoever_runs_the_days(case, scheduler):
    scenario = write(Path("town"), **town(periods=4, uncertainty={"demand_std": 0.2}))
    alone, *others = (
        twin.study(scenario, "rddp,hold", samples=3, **pool)
        for pool in ({"workers": 0}, {"workers": 2}, {"scheduler": scheduler})
    )
    assert alone.samples["cost.social"].nunique() == 6
    for other in others:
        pd.testing.assert_frame_equal(untimed(other.samples), untimed(alone.samples), check_exact=True)


def test_a_plug_ins_files_travel_to_workers_that_cannot_see_them(case, scheduler):
    Path("mine").mkdir()
    Path("mine/helper.py").write_text("from pathlib import Path\nSHARE = float(Path('share.txt').read_text())")
    Path("share.txt").write_text("0.6")
    body = acting(
        f"assert not __file__.startswith({str(Path.cwd())!r})", "return twin.Action(load_share={2: helper.SHARE})"
    )
    mine = plug_in("mine/controller.py", body, "import helper")

    class Typed(twin.Controller):
        def act(self, observation):
            return twin.Action(load_share={2: 0.5})

    scenario = sunny(Path("sun"))
    study = twin.study(scenario, [mine, Typed()], samples=1, scheduler=scheduler, send="share.txt")
    assert study.samples["energy_kwh.shed_planned"].tolist() == pytest.approx([200, 250])
    with pytest.raises(twin.InputError, match=r"share\.txt.*--send"):
        twin.study(scenario, mine, samples=1, scheduler=scheduler)


def test_a_worker_with_other_code_is_refused(case, scheduler, monkeypatch):
    made = days.Entry.__init__
    monkeypatch.setattr(days.Entry, "__init__", lambda entry, **parts: made(entry, **parts, code="another"))
    with pytest.raises(twin.InputError, match="a worker runs other code"):
        twin.study(case, "hold", samples=1, scheduler=scheduler)


def test_a_killed_worker_costs_nothing_and_a_day_that_always_kills_it_is_a_row(case):
    body = """
    def reset(self, scenario, seed):
        if seed == 3 or (seed == 1 and not os.path.exists("killed")):
            open("killed", "w").close()
            os._exit(9)
    def act(self, observation):
        return twin.Action()
    """
    scenario = sunny(Path("sun"))
    samples = twin.study(scenario, plug_in("mine.py", body, "import os"), samples=4, workers=1).samples
    assert samples["status"].tolist() == ["finished"] * 3 + ["failed"]
    assert "died twice" in samples["error"][3]
    whole = twin.study(scenario, "hold", samples=3, workers=0).samples
    assert samples["cost.social"][:3].tolist() == whole["cost.social"].tolist()


def test_a_killed_study_takes_its_workers_along_and_resumes(case):
    body = """
    def reset(self, scenario, seed):
        while seed == 2 and os.path.exists("wait"):
            open("waiting", "w").close()
            time.sleep(0.05)
    def act(self, observation):
        return twin.Action()
    """
    scenario, mine = sunny(Path("sun")), plug_in("mine.py", body, "import os, time")
    Path("wait").touch()
    arguments = ("study", scenario, "--controllers", mine, "--samples", 4, "--workers", 1, "--out", "out")
    with started("twin", *arguments, folder=Path.cwd()) as study:
        wait_until(Path("waiting").exists)
        workers = study.children()
        listening = [
            each.laddr.ip for process in (study, *workers) for each in process.net_connections() if not each.raddr
        ]
    assert len(listening) >= 2
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)
    wait_until(lambda: all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in workers))
    kept = Path("out/journal.jsonl").read_text()
    assert len(kept.splitlines()) == 2
    with pytest.raises(twin.InputError, match="the same command resumes"):
        load_study(Path("out"))
    Path("wait").unlink()
    resumed, whole = (twin.study(scenario, mine, samples=4, workers=0, out=out) for out in ("out", None))
    assert Path("out/journal.jsonl").read_text().startswith(kept)
    assert len(Path("out/journal.jsonl").read_text().splitlines()) == 4
    pd.testing.assert_frame_equal(untimed(resumed.samples), untimed(whole.samples), check_exact=True)


def test_sigterm_ends_a_study_in_order(case):
    body = "def reset(self, scenario, seed):\n    if seed: open('waiting', 'w').close(), time.sleep(1000)\n"
    mine = plug_in("mine.py", body + acting("return twin.Action()"), "import time")
    with started("twin", "study", case, "--controllers", mine, "--workers", 1, "--out", "out", folder=".") as study:
        wait_until(Path("waiting").exists)
        study.send_signal(signal.SIGTERM)
        assert study.wait(120) == 1
    assert (load_study(Path("out")).summary["status"], len(load_study(Path("out")).samples)) == ("interrupted", 1)


def test_a_dead_workers_children_do_not_keep_the_study_waiting(case):
    body = """
    def reset(self, scenario, seed):
        if not os.path.exists("killed"):
            open("killed", "w").close()
            if not os.fork():
                time.sleep(100)
                open("outlived", "w").close()
            os._exit(9)
    def act(self, observation):
        return twin.Action()
    """
    study = twin.study(case, plug_in("mine.py", body, "import os, time"), samples=1, workers=1)
    assert (study.samples["status"].tolist(), Path("outlived").exists()) == (["finished"], False)


def test_a_scheduler_without_workers_and_then_its_death_are_told_plainly(case, monkeypatch):
    monkeypatch.setattr("twin.studies.cluster._ROUNDS_BEFORE_A_WARNING", 2)
    said = []
    with bare_scheduler(Path.cwd()) as (process, address), warnings.catch_warnings():
        warnings.simplefilter("always", twin.InputWarning)
        warnings.showwarning = lambda message, *_: (said.append(str(message)), process.kill())
        with pytest.raises(ConnectionError, match="the connection to the scheduler was lost"):
            twin.study(case, "hold", scheduler=address, out="out")
    assert "has no workers" in said[0]
    assert load_study(Path("out")).summary["status"] == "interrupted"


def test_a_worker_that_dies_while_it_is_given_a_controller_costs_nothing(case, scheduler, monkeypatch):
    register, errors = Client.register_plugin, [CommClosedError()]

    def failing_once(*arguments, **named):
        if errors:
            raise errors.pop()
        return register(*arguments, **named)

    monkeypatch.setattr(Client, "register_plugin", failing_once)
    assert twin.study(case, "hold", samples=1, scheduler=scheduler).samples["status"].tolist() == ["finished"]


def test_a_module_that_a_class_imports_travels_with_it(case, scheduler):
    Path("lib").mkdir()
    Path("lib/far_helper.py").write_text("def share():\n    return 0.6")
    sys.path.append(str(Path("lib").resolve()))
    helper = importlib.import_module("far_helper")

    class Typed(twin.Controller):
        def act(self, observation):
            return twin.Action(load_share={2: helper.share()})

    study = twin.study(sunny(Path("sun")), Typed, samples=1, scheduler=scheduler)
    assert study.samples["energy_kwh.shed_planned"].tolist() == pytest.approx([200])


def test_a_day_that_crashes_on_the_users_cluster_is_a_row_and_costs_no_worker(case, scheduler):
    body = """
    def reset(self, scenario, seed):
        print("what a controller prints is no answer")
        if seed:
            if not os.fork():
                time.sleep(1000)
            os._exit(9)
    def act(self, observation):
        return twin.Action()
    """
    with Client(scheduler, set_as_default=False) as client:
        workers = client.run(os.getpid)
        samples = twin.study(case, plug_in("mine.py", body, "import os, time"), samples=2, scheduler=scheduler).samples
        assert client.run(os.getpid) == workers
    assert samples["status"].tolist() == ["finished", "failed"]
    assert "died twice" in samples["error"][1]
