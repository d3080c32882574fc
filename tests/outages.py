"""Small outages in periods of an hour: 400 kW of critical load at bus 2, at 40 $/kWh, and 600 kW at bus 3, at 8."""

from controller.methods import oracle
from controller.multistage import bounds, seeds, tubes
from controller.planning import day_ahead
from tests.builders import build

OPEN_TIE = (1e-5, 1e-5, 0, False)
ALL_SHED_PER_HOUR = 400 * 40 + 600 * 8


def outage(folder, periods=6, grid=None, planning=None, **parts):
    fixed = {
        "format": 2,
        "loads": {1: 0, 2: 400, 3: 600},
        "lines": [(1, 2), (2, 3)],
        "time": {"period_minutes": 60, "grid_step_minutes": 60},
        "grid": {"load_priority": {"2": 1.0, "default": 0.2}} | (grid or {}),
        "planning": {"margins": False, "training_passes": 2} | (planning or {}),
    }
    return build(folder, periods=periods, **(fixed | parts))


def diesel(fuel_l, bus=1, **keys):
    """A litre gives 4 kWh."""
    return {"name": f"diesel{bus}", "bus": bus, "p_max_kw": 1000, "fuel_l": fuel_l, "fuel_l_per_kwh": 0.25} | keys


def battery(energy_kwh, bus=2, **keys):
    return {"name": "store", "bus": bus, "p_max_kw": 500, "energy_kwh": energy_kwh} | keys


def at(hour, kind, target=None, **keys):
    """An entry of `[[events]]`. A pair of hours makes it random."""
    when = {"between": [60 * each for each in hour]} if isinstance(hour, tuple) else {"at": 60 * hour}
    return when | {"kind": kind} | ({} if target is None else {"target": target}) | keys


def as_if_too_long(monkeypatch):
    """Have every run solved in windows of three periods, as one of hundreds is in longer ones."""
    for module in (seeds, tubes, bounds, day_ahead, oracle):
        for name, value in {"WINDOW": 3, "KEPT": 2, "too_long": lambda *_: True}.items():
            if hasattr(module, name):
                monkeypatch.setattr(module, name, value)
