"""How long a new process takes to answer, imports included."""

import resource
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measuring import print_table

_SHORT_RUN = "run ieee33 --controller hold --set time.periods=1"
_COMMANDS = ("--help", "list", "check ieee33", f"{_SHORT_RUN} --grid-solver pgm", _SHORT_RUN)


def seconds_of(command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", folder] if command.startswith("run") else []
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, "-m", "twin", *command.split(), *out], capture_output=True, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def report(repeats: int) -> None:
    medians = ((command, statistics.median(seconds_of(command) for _ in range(repeats))) for command in _COMMANDS)
    print_table(["Command", "Seconds"], ([f"`twin {command}`", f"{seconds:.2f}"] for command, seconds in medians))
