import sys

import pytest

from tests.builders import write
from tests.twin.clock import Clock
from twin.cosim.worker import Call


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(Clock, "current", clock)
    monkeypatch.setattr(Call, "ends_within", lambda call, seconds: clock.ends_within(call, seconds))
    yield clock
    clock.woken.set()


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Stand in a folder of one's own, and give the file of four periods with 1,000 kW of supplied load at bus 2."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return write(tmp_path / "case", grid={"substation": "available"}, time={"grid_step_minutes": 15})
