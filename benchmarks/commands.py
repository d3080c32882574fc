"""Start `twin` as a user would, on all cores, and measure the whole process. Memory needs Linux."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
"""Those that there are before the benchmarks keep to one."""


class Measured(NamedTuple):
    answer: dict[str, Any]
    seconds: float
    """By the clock."""
    processor_seconds: float
    megabytes: float


def started(cache: Path, *arguments: object, stdout: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-m", "twin", *map(str, arguments), "--json"],
        env=os.environ | {"TWIN_CACHE": str(cache)},
        stdout=stdout,
        stderr=subprocess.DEVNULL,
        preexec_fn=_CORES and (lambda: os.sched_setaffinity(0, _CORES)),
    )


def measured(cache: Path, *arguments: object) -> Measured:
    start = time.perf_counter()
    with started(cache, *arguments, stdout=subprocess.PIPE) as process:
        answer = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: twin {' '.join(map(str, arguments))}")
    seconds = time.perf_counter() - start
    return Measured(json.loads(answer), seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
