"""The charts of the feeder's voltages and loading, and those of its phases if it is unbalanced."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Floats
from scenarios.phases import PHASES
from twin.reports import colours
from twin.reports.charts import TimePanels, foremost, heat_map, heat_trace
from twin.reports.day import Day
from twin.reports.panels import Chart

_MOST_ROWS = 120
_NO_VALUE = "#c9ced3"


def voltage_charts(day: Day) -> Iterator[Chart]:
    (lowest, highest), loading = day.range_pu, day.by_step("lines", "loading_percent")
    if np.isnan(lowest).all():
        return
    (low, high), rated = day.scenario.settings.grid.voltage_pu, np.isfinite(loading).any()
    panels = TimePanels(day, 2, height=230)
    reach = [min(low, np.nanmin(lowest)) - 0.01, max(high, np.nanmax(highest)) + 0.01]
    _extremes(day, panels, "Voltage of live buses", lowest, highest, reach)
    if rated:
        panels.begin("The most loaded line", "Loading (% of rating)", [0, 1.08 * max(100, np.nanmax(loading))])
        panels.line("Highest loading", np.fmax.reduce(loading, axis=1), colours.INK)
        panels.rule("y", 100)
    title = "Voltages and loading" if rated else "Voltages"
    yield Chart("voltages", title, "At each grid step. Dashed lines are the limits.", panels.plot())
    if day.phase_pu is not None:
        yield _phases(day, day.phase_pu, reach)
    yield _by_bus(day, np.where(lowest + highest < 2, lowest, highest))


def _extremes(day: Day, panels: TimePanels, title: str, lowest: Floats, highest: Floats, reach: list[float]) -> None:
    panels.begin(title, "Voltage (pu)", reach)
    panels.line("Highest voltage", np.fmax.reduce(highest, axis=1), colours.ORANGE, 4)
    panels.line("Lowest voltage", np.fmin.reduce(lowest, axis=1), colours.BLUE, 4)
    for limit in day.scenario.settings.grid.voltage_pu:
        panels.rule("y", limit)


def _phases(day: Day, vm_pu: Floats, reach: list[float]) -> Chart:
    panels = TimePanels(day, 2, height=190)
    for phase in PHASES:
        _extremes(day, panels, f"Phase {phase}", vm_pu[:, :, phase - 1], vm_pu[:, :, phase - 1], reach)
    lowest, highest = day.range_pu
    panels.begin("The widest gap between the phases of one bus", "Voltage (pu)")
    panels.line("Widest gap", np.fmax.reduce(highest - lowest, axis=1), colours.INK, 4)
    caption = "Over all live buses, at each grid step. A voltage is judged by phase, against the dashed lines."
    return Chart("phases", "Voltage, by phase", caption, panels.plot())


def _by_bus(day: Day, voltage: Floats) -> Chart:
    kept, note = foremost(np.nan_to_num(np.abs(voltage - 1)).max(axis=0), _MOST_ROWS, "that went furthest from 1 pu")
    ids, furthest = [day.scenario.feeder.buses[bus].id for bus in kept], max(np.nanmax(np.abs(voltage - 1)), 0.01)
    heat = heat_trace(day, voltage[:, kept], ids, "pu", colours.TWO_WAY_SCALE, 4)
    plot = heat_map(day, "Bus", heat, 1 - furthest, 1 + furthest, showgrid=False)
    plot.layout["plot_bgcolor"] = _NO_VALUE
    phase = " Each shows its phase that is furthest from 1 pu." * (day.phase_pu is not None)
    return Chart("bus_voltages", "Voltage, by bus", f"A bus is grey while it is dark.{phase}{note}", plot)
