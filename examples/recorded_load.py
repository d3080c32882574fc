"""Feed a recorded load in with mosaik-csv: `twin run ieee33 --attach examples/recorded_load.py:attach`.

It needs `pip install mosaik-csv`. The figures of bakery.csv are invented.
"""

from pathlib import Path

from mosaik.starters import PythonStarter
from mosaik_csv import CSV


def attach(world, entities):
    start = f"2026-01-01 {entities.scenario.time.start}"
    reader = world.start(PythonStarter(CSV), sim_start=start, datafile=Path(__file__).with_name("bakery.csv"))
    world.connect(reader.Data(), entities.buses[18], ("p_kw", "extra_load_kw"), ("q_kvar", "extra_load_kvar"))
