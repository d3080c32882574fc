"""What a training is asked for, and whom it tells of its way."""

import math
import time
from dataclasses import dataclass, field

from controller.interface import Log, Progress, silent


@dataclass(frozen=True)
class Terms:
    """The clock starts when they are made."""

    progress: Progress = silent
    log: Log = lambda *_: None
    gap: float | None = None
    time_limit_seconds: float | None = None
    _started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return math.inf if self.time_limit_seconds is None else self.time_limit_seconds - self.seconds
