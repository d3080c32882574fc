"""The one thin adapter through which every part speaks to mosaik."""

from collections.abc import Callable, Sequence
from typing import Any

import mosaik_api_v3

MODEL = "Part"


class Adapter(mosaik_api_v3.Simulator):
    """A time-based simulator with one entity. Its output bears its own name, and each input that of its source."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})  # type: ignore[no-untyped-call]
        self._output: object = None

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._name = sid
        self._advance: Callable[..., object] = parameters["advance"]
        self._sources: Sequence[str] = parameters["sources"]
        self._next_step: Callable[[int], int] = parameters["next_step"]
        self.meta["models"][MODEL] = {"public": True, "params": [], "attrs": [sid, *self._sources]}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": self._name, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        received = {source: next(iter(inputs[self._name][source].values())) for source in self._sources}
        self._output = self._advance(time, **received)
        return self._next_step(time)

    def get_data(self, outputs: Any) -> Any:
        return {self._name: {self._name: self._output}}
