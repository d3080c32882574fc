"""Damage a .dss file at random, and load and run each copy: python -m benchmarks.feeders.mutations [COUNT]

Each must give a finished run or an input error. Anything else ends this with a traceback.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import twin
from tests.nets import scenario_in
from tests.scenarios.test_dss_safety import FEEDER, mutated
from tests.simulators.test_unbalanced import ONE_STEP, VILLAGE


def outcome(seed: int, folder: Path) -> str:
    (folder / "feeder.dss").write_text(mutated((FEEDER, VILLAGE)[seed % 2], seed), encoding="utf-8")
    try:
        return twin.run(scenario_in(folder, "feeder.dss", **ONE_STEP), "hold").summary["status"]
    except twin.InputError:
        return "refused"
    except Exception as error:
        error.add_note(f"The seed is {seed}.")
        raise


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(Counter(outcome(seed, Path(scratch)) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 500)))
