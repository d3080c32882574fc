"""The load that was served, and the voltages, over all buses and bus by bus."""

from collections.abc import Iterator

import numpy as np

from twin.reports import colours
from twin.reports.day import Day, share
from twin.reports.plotting import Chart, Panels
from twin.reports.run.timeline import Timeline, amount_axis, foremost, rows_axis, rows_height

_MOST_ROWS, _MOST_SHEDDING = 120, 40
_NO_VALUE = "#c9ced3"


def load_charts(day: Day) -> Iterator[Chart]:
    served, demand = day.by_period("buses", "served_kw"), day.by_period("buses", "demand_kw")
    priority, buses, time = day.scenario.priority, day.scenario.feeder.buses, Timeline(day)
    loaded = np.flatnonzero(demand.max(axis=0) > 0)
    if not len(loaded):
        return
    ranks = np.unique(priority[loaded])[::-1]
    groups = [ranks[:1], *np.array_split(ranks[1:], min(len(ranks) - 1, 2))] if len(ranks) > 1 else [ranks]
    panels = Panels(len(groups), 3, height=170)
    for group in groups:
        members = loaded[np.isin(priority[loaded], group)]
        span = f"{group[0]:g}" if len(group) == 1 else f"{group[-1]:g} to {group[0]:g}"
        panels.panel(time.axis(), amount_axis("Power (kW)"), f"Priority {span}{' (critical)' * (group is groups[0])}")
        panels.add(time.area("Served", served[:, members].sum(axis=1), colours.SKY, opacity=0.55))
        panels.add(time.line("Demand", demand[:, members].sum(axis=1), colours.INK, width=1.3))
    yield Chart("priorities", "Load served, by priority", "The gap under the line was shed.", panels.plot())

    cut = np.flatnonzero((share(served, demand) < 0.995).any(axis=0))
    if not len(cut):
        return
    kept, note = foremost(((demand - served).sum(axis=0) * priority)[cut], _MOST_SHEDDING, "whose shedding cost most")
    rows = sorted(cut[kept], key=lambda bus: -priority[bus])
    panels = Panels(height=rows_height(len(rows)))
    panels.panel(time.axis(), rows_axis("Bus (priority)"))
    names = [f"{buses[bus].id} ({priority[bus]:g})" for bus in rows]
    shed = 100 * (1 - share(served, demand)[:, rows])
    panels.add(time.heat(shed, names, "% of its load shed", colours.TROUBLE_SCALE) | {"zmin": 0, "zmax": 100})
    caption = "The buses that were ever shed, the highest priority first."
    yield Chart("shedding", "Load shed, by bus", caption + note, panels.plot(hovermode="closest"))


def voltage_charts(day: Day) -> Iterator[Chart]:
    voltage, loading = day.by_step("buses", "vm_pu"), day.by_step("lines", "loading_percent")
    if np.isnan(voltage).all():
        return
    time, (low, high), rated = Timeline(day), day.scenario.settings.grid.voltage_pu, np.isfinite(loading).any()
    panels = Panels(1 + int(rated), 2, height=230)
    reach = [min(low, np.nanmin(voltage)) - 0.01, max(high, np.nanmax(voltage)) + 0.01]
    panels.panel(time.axis(), {"title": "Voltage (pu)", "range": reach}, "Voltage of live buses")
    panels.add(time.line("Highest voltage", np.fmax.reduce(voltage, axis=1), colours.ORANGE, 4))
    panels.add(time.line("Lowest voltage", np.fmin.reduce(voltage, axis=1), colours.BLUE, 4))
    panels.rule("y", low)
    panels.rule("y", high)
    if rated:
        scale = {"title": "Loading (% of rating)", "range": [0, 1.08 * max(100, np.nanmax(loading))]}
        panels.panel(time.axis(), scale, "The most loaded line")
        panels.add(time.line("Highest loading", np.fmax.reduce(loading, axis=1), colours.INK))
        panels.rule("y", 100)
    title = "Voltages and loading" if rated else "Voltages"
    yield Chart("voltages", title, "At each grid step. Dashed lines are the limits.", panels.plot())

    kept, note = foremost(np.nan_to_num(np.abs(voltage - 1)).max(axis=0), _MOST_ROWS, "that went furthest from 1 pu")
    panels = Panels(height=rows_height(len(kept)))
    panels.panel(time.axis() | {"showgrid": False}, rows_axis("Bus"))
    names, furthest = [day.scenario.feeder.buses[bus].id for bus in kept], max(np.nanmax(np.abs(voltage - 1)), 0.01)
    heat = time.heat(voltage[:, kept], names, "pu", colours.TWO_WAY_SCALE, 4)
    panels.add(heat | {"zmin": 1 - furthest, "zmax": 1 + furthest})
    plot = panels.plot(hovermode="closest", plot_bgcolor=_NO_VALUE)
    yield Chart("bus_voltages", "Voltage, by bus", "A bus is grey while it is dark." + note, plot)
