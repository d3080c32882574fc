"""What a command imports before it answers. The time itself is in the benchmarks."""

import subprocess
import sys

import pytest

from tests.builders import CASES

SOLVERS = {"pandapower", "power_grid_model", "pyomo", "highspy", "mosaik", "simpy", "dask", "distributed", "plotly"}
NUMERICS = {"numpy", "scipy", "pandas", "networkx", "openpyxl", "jinja2", "gymnasium"}


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "twin", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=CASES.parents[1])
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines() if line.startswith("import time:")}
    assert "twin.cli.commands" in modules
    return {module.partition(".")[0] for module in modules}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["list"]], ids=" ".join)
def test_help_and_the_list_import_no_numerical_library(arguments):
    assert imported(*arguments) & (SOLVERS | NUMERICS) == set()


def test_checking_a_scenario_imports_no_solver():
    found = imported("check", "ieee33")
    assert "numpy" in found
    assert found & (SOLVERS | {"sumolib"}) == set()
