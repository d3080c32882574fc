"""Scenarios with a history whose errors the test chooses."""

import datetime

import numpy as np

from tests.builders import build

FIRST_DAY = datetime.datetime(2021, 3, 1)


def history_text(errors, names, forecast=100.0, minutes=360):
    """A CSV file. `errors` is by day, row of the day and series; NaN leaves the actual empty."""
    forecasts = np.broadcast_to(forecast, errors.shape).reshape(-1, len(names))
    actuals = forecasts * (1 + errors.reshape(forecasts.shape))
    lines = [",".join(["time", *(f"{name}_{role}" for name in names for role in ("forecast", "actual"))])]
    for row, values in enumerate(np.stack([forecasts, actuals], axis=2).reshape(len(forecasts), -1)):
        stamp = FIRST_DAY + datetime.timedelta(minutes=minutes * row)
        lines.append(",".join([f"{stamp:%Y-%m-%d %H:%M}", *("" if np.isnan(x) else f"{x:.10g}" for x in values)]))
    return "\n".join([*lines, ""])


def with_history(folder, text, sites=("a", "b"), share=0.5, time=None, **uncertainty):
    """Four periods of six hours, sites of 1,000 kW and one road. Nothing is held out unless asked for."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "past.csv").write_text(text, encoding="utf-8")
    return build(
        folder,
        time={"period_minutes": 360} | (time or {}),
        links=[(1, 2, 900, 5)],
        trips={(1, 2): 100},
        renewables=[{"name": name, "bus": 2, "capacity_kw": 1000, "forecast": share} for name in sites],
        uncertainty={"history": "past.csv", "history_held_out": 0} | uncertainty,
    )
