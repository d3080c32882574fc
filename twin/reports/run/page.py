"""The report of a run."""

from collections import Counter

import numpy as np
from markupsafe import Markup

from twin.reports.day import Day, share
from twin.reports.pages import render
from twin.reports.plotting import Chart, Json
from twin.reports.replay.picture import frames, picture
from twin.reports.run.buses import load_charts, voltage_charts
from twin.reports.run.forecasts import renewable_charts
from twin.reports.run.supply import supply_charts
from twin.reports.run.traffic import road_charts, station_charts
from twin.reports.run.verdict import balance, cautions, findings
from twin.results.result import Result

_MOST_OF_A_KIND = 300
_MOST_TRACEBACK = 20_000


def run_sections(result: Result) -> dict[str, list[Chart]]:
    day = Day(result)
    if not day.steps:
        return {}
    sections = {
        "Power": [*supply_charts(day), *renewable_charts(day)],
        "Loads": [*load_charts(day)],
        "Voltages": [*voltage_charts(day)],
        "Stations": [*station_charts(day)],
        "Roads": [*road_charts(day)],
    }
    return {title: charts for title, charts in sections.items() if charts}


def run_page(result: Result) -> str:
    day, events = Day(result), result.events
    listed = events.groupby("kind", sort=False).head(_MOST_OF_A_KIND)
    return render(
        "run.html",
        summary=result.summary,
        scenario=result.scenario,
        day=day,
        findings=findings(result) if day.steps else [],
        cautions=cautions(result),
        balance=balance(result).values(),
        replay=_replay(day) if day.steps else None,
        sections=run_sections(result),
        events=listed.to_dict("records"),
        event_counts=Counter(events["kind"]),
        events_left_out=len(events) - len(listed),
        traceback=result.tracebacks[-_MOST_TRACEBACK:],
    )


def _replay(day: Day) -> Json:
    drawing, steps = picture(day), frames(day)
    minutes = (steps * day.time.grid_step_minutes).tolist()
    totals = (day.by_step("buses", column).sum(axis=1)[steps] for column in ("served_kw", "demand_kw"))
    shed = 1 - np.nan_to_num(share(*totals), nan=1).clip(0, 1)
    most = max(float(shed.max()), 0.01)
    switched = np.diff(day.by_step("lines", "closed")[steps], axis=0).any(axis=1)
    return {
        "svg": Markup(drawing.svg(0)),
        "data": drawing.script_data(steps) | {"minutes": minutes, "moments": list(map(day.moment, minutes))},
        "shed": " ".join(f"{frame},{1 - value / most:.3f}" for frame, value in enumerate(shed.tolist())),
        "most_shed": float(shed.max()),
        "switched": (np.flatnonzero(switched) + 1).tolist(),
        "thinned": len(steps) < day.steps,
    }
