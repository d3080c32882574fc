"""Choosing the grid solver of a run."""

import json
import subprocess
import sys

import pytest

import twin
from tests.builders import CASES, build


def test_the_two_solvers_give_the_same_day_on_the_33_bus_case():
    scenario = twin.load("ieee33")
    reference, quick = (twin.run(scenario, "hold", seed=1, grid_solver=name) for name in ("pandapower", "pgm"))
    assert [each.summary["provenance"]["grid_solver"] for each in (reference, quick)] == ["pandapower", "pgm"]
    assert reference.summary["energy_kwh"]["shed_emergency"] > 0
    assert quick.summary["cost"] == pytest.approx(reference.summary["cost"], rel=1e-5)
    assert quick.buses.vm_pu.to_numpy() == pytest.approx(reference.buses.vm_pu.to_numpy(), abs=1e-6, nan_ok=True)


def test_a_run_that_falls_back_records_the_solver_that_it_used(tmp_path):
    lines = [(1, 2, 0.01, -0.01), (2, 3), (1, 3, 0.01, 0.01, 0, False)]
    scenario = build(tmp_path, periods=1, loads={1: 0, 2: 10, 3: 10}, lines=lines, grid={"substation": "available"})
    with pytest.warns(twin.InputWarning, match="line 1-2.* pandapower solves"):
        result = twin.run(scenario, "hold", grid_solver="pgm")
    assert result.summary["provenance"]["grid_solver"] == "pandapower"


def test_a_run_on_pgm_does_not_import_pandapower(tmp_path):
    script = "import sys; sys.modules['pandapower'] = None; from twin.cli import main; main()"
    options = ["--controller", "hold", "--grid-solver", "pgm", "--json", "--out", tmp_path / "out"]
    command = [sys.executable, "-c", script, "run", CASES / "ramp.toml", *options]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=CASES.parents[1])
    assert json.loads(run.stdout)["provenance"]["grid_solver"] == "pgm"
