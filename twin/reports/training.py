"""The report of a training: its bounds by iteration, as in the paper's Figure 16, and what the stocks are worth."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from controller import registry
from controller.multistage.bounds import relative_gap
from scenarios.arrays import Floats
from scenarios.errors import bad_input
from twin.reports import colours
from twin.reports.charts import literal, numbers
from twin.reports.pages import render
from twin.reports.panels import Chart, Json, Panels
from twin.results.folder import read_table

if TYPE_CHECKING:
    from controller.planning.worth import StockWorth
    from controller.store.policy import TrainingReport
    from controller.store.weighting import Weighting

_COLUMNS = ("iteration", "seconds", "lower_bound", "upper_bound")
_DASHES = ("solid", "dash", "dot", "dashdot")


@dataclass(frozen=True, eq=False)
class Training:
    name: str
    method: str
    report: "TrainingReport"
    covers: str
    log: pd.DataFrame
    weighting: "Weighting | None"
    stock_worth: "StockWorth | None"
    caveat: str = ""


def read_training(path: Path) -> Training:
    """Read a policy file, and the log that `twin train` wrote beside it."""
    from controller.store.policy import is_policy, log_of

    if not is_policy(path):
        mend = "Give the folder that a run or a study wrote, or a policy file from `twin train`."
        raise bad_input(path, "", "this file is not a policy, or it is damaged", mend)
    policy, log_file = registry.read_policy(path), log_of(path)
    report = policy.report
    if log_file.exists():
        log = read_table(log_file, {"iteration": "int64"}, _COLUMNS)
    else:
        last = (report.iterations, report.seconds, report.lower_bound, report.upper_bound)
        log = pd.DataFrame([last], columns=list(_COLUMNS)).astype(float)
    return Training(
        path.name, policy.method, report, policy.covers, log, policy.weighting, policy.stock_worth, policy.caveat
    )


def training_page(training: Training) -> str:
    cost = registry.TRAINABLE[training.method].objective + " until the substation returns" * bool(training.weighting)
    return render("training.html", training=training, cost=cost, sections=training_sections(training))


def training_sections(training: Training) -> dict[str, list[Chart]]:
    sections = {"Bounds": [_bounds_chart(training)]}
    if training.stock_worth:
        sections["Stocks"] = [_worth_chart(training.stock_worth, weighted=bool(training.weighting))]
    return sections


def _bounds_chart(training: Training) -> Chart:
    iteration, _, lower, upper = (training.log[name].to_numpy(float) for name in _COLUMNS)
    gap = 100 * np.array([relative_gap(*bounds) for bounds in zip(lower, upper, strict=True)])
    open_gap = np.isfinite(gap) & (gap > 0)
    closing = open_gap.sum() > 1
    # An axis that fits bounds which have met would show the solver's rounding as a gap.
    known = [bound for bound in (*lower, *upper) if np.isfinite(bound)]
    least, most = min(known, default=0), max(known, default=0)
    margin = max(0.06 * (most - least), 0.005 * abs(most), 0.01)

    def line(name: str, values: Floats, colour: str) -> Json:
        points = {"x": numbers(iteration, 0), "y": numbers(values, 6), "connectgaps": True}
        return points | {"name": name, "mode": "lines+markers", "line": {"color": colour}, "marker": {"size": 5}}

    axis: Json = {"title": "Iteration", "tickformat": ",d"} | ({"dtick": 1} if len(iteration) < 12 else {})
    panels = Panels(2, height=320)
    cost = "Cost until the substation returns ($)" if training.weighting else "Cost ($)"
    panels.panel(axis, {"title": cost, "range": [least - margin, most + margin]}, "Bounds")
    panels.add(line("Lower bound", lower, colours.BLUE))
    if np.isfinite(upper).any():
        panels.add(line("Upper bound" + " (not certified)" * (not training.report.certified), upper, colours.ORANGE))
    if closing:
        panels.panel(axis, {"title": "Gap (%)", "type": "log", "dtick": "D2", "minorloglabels": "complete"}, "Gap")
        panels.add(line("Gap", np.where(open_gap, gap, np.nan), colours.INK))
    caption = "They bound the planning model's cost, not the twin's. A resumed training shows only its last part."
    return Chart("bounds", "Bounds by iteration", caption, panels.plot())


def _worth_chart(worth: "StockWorth", *, weighted: bool) -> Chart:
    """Each unit has a column, with the worth above the levels. Stocks of equal worth differ in their dashes."""
    units, hours = list(dict.fromkeys(worth.units)), numbers(worth.hours, 4)
    panels = Panels(len(units), height=200, gap=50, in_rows=True)
    # Both rows span the whole run, also where one of them has no figures.
    across: Json = {"title": "Hours from the start", "range": [0, hours[-1] or 1], "zeroline": False}
    for table, title in ((worth.per_unit, "Worth ($/{})"), (worth.levels, "Level ({})")):
        for unit in units:
            panels.panel(across, {"title": title.format(literal(unit)), "rangemode": "tozero"})
            for rank, stock in enumerate(stock for stock, own in enumerate(worth.units) if own == unit):
                colour = colours.SERIES[stock % len(colours.SERIES)]
                line = {"color": colour, "width": 1.8, "dash": _DASHES[rank % len(_DASHES)]}
                style = {"mode": "lines+markers", "line": line, "marker": {"size": 3}, "cliponaxis": False}
                panels.add({"name": literal(worth.names[stock]), "x": hours, "y": numbers(table[:, stock], 3)} | style)
    caption = (
        "What a unit saves at the margin by the cuts, and the level as each period begins, on the planning model and "
        "at the forecast. Where the plan holds just what it needs, the worth lies between that of a unit more and of "
        "a unit fewer. Fuel is counted above a small reserve. Its worth is net of its price, and is 0 once the "
        "schedule has stopped its generator for good."
    )
    if weighted:
        caption += " The worth holds if the outage lasts that long, and the lines end where it is sure to be over."
    if (np.isnan(worth.per_unit) & ~np.isnan(worth.levels)).any():
        caption += " No worth is shown where it would be a penalty for a limit that the plan cannot keep."
    return Chart("stock_worth", "What fuel and stored energy are worth", caption, panels.plot())
