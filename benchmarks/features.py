"""What each feature adds to a day: the plant's under `hold`, and the planners' under `greedy`, which needs no cuts."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import twin
from benchmarks.measuring import print_table
from controller.registry import build

_EXAMPLES = Path(__file__).parents[1] / "examples"
_EVENTS = [
    {"at": 600, "kind": "line_damage", "target": "23-24"},
    {"at": 720, "kind": "road_closure", "target": "1-8"},
    {"at": 900, "kind": "line_repair", "target": "23-24"},
]
_FEATURES = {
    "`ieee33`": ("ieee33", {}, {}),
    "In format 2, with protection and rerouting": ("ieee33", {"format": 2}, {}),
    "With three surprises": ("ieee33", {"events": _EVENTS}, {}),
    "With cold load in blocks": ("ieee33", {"grid.cold_load_factor": 2, "grid.load_blocks": 4}, {}),
    "With late and lost messages": ("ieee33", {"communication.delay_periods": 1, "communication.dropout": 0.1}, {}),
    "With a simulator attached": ("ieee33", {}, {"attach": f"{_EXAMPLES / 'heat_pumps.py'}:attach"}),
    "On the planning model": ("ieee33", {}, {"plant": "model"}),
    "A day of `blackout33`, with fuel and a battery": ("blackout33", {"time.periods": 96, "events": []}, {}),
    "`storm91`, with crews": ("storm91", {}, {}),
}
_WAYS_IN = {
    "A controller in Python": (f"{_EXAMPLES / 'first_controller.py'}:Restore", {}),
    "One in another process": (
        "twin:RemoteController",
        {"command": f"{sys.executable} {_EXAMPLES}/remote/simulator.py"},
    ),
    "One on the Pyomo model": (f"{_EXAMPLES / 'pyomo_controller.py'}:FairShare", {}),
}


def _timed(scenario: twin.Scenario, controller: str, **keywords: object) -> tuple[float, twin.Result]:
    started = time.process_time()
    result = twin.run(scenario, controller, **keywords)
    return time.process_time() - started, result


def _features() -> Iterator[list[str]]:
    for label, (name, keys, keywords) in _FEATURES.items():
        scenario = twin.load(name, keys)
        build("greedy", scenario)  # Its schedule is made once, and then cached.
        yield [label, *(f"{_timed(scenario, each, **keywords)[0]:.1f}" for each in ("hold", "greedy"))]


def _ways_in() -> Iterator[list[str]]:
    for label, (controller, options) in _WAYS_IN.items():
        seconds, result = _timed(twin.load("ieee33"), controller, options=options)
        yield [label, f"{seconds:.1f}", f"{1e3 * result.summary['decision_seconds']['mean']:.0f}"]


def report() -> None:
    twin.run(twin.load("ieee33", {"time.periods": 1}), "hold")  # This imports the libraries.
    print_table(["Seconds of a day", "`hold`", "`greedy`"], _features())
    print()
    print_table(["A day of `ieee33` under an example", "Seconds", "Decision, ms"], _ways_in())
    with tempfile.TemporaryDirectory() as folder:
        result, started = twin.run("ieee33", "hold"), time.process_time()
        result.save(folder)
        megabytes = Path(folder, "report.html").stat().st_size / 1e6
        print(f"\nSaving a day takes {time.process_time() - started:.1f} s, with its report of {megabytes:.1f} MB.")
