"""The charts of the feeder: supply, devices and loads."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np

from scenarios.devices import READINGS
from scenarios.devices.batteries import BATTERIES
from scenarios.devices.kind import Device, Kind, Reading, Sum
from twin.reports import colours
from twin.reports.charts import MOST_PANELS, TimePanels, foremost, heat_map, heat_trace, literal
from twin.reports.day import Day, renewable_band, share
from twin.reports.pages import words
from twin.reports.panels import Chart
from twin.results.resilience import RESTORED_SHARE, Service
from twin.results.stocks import starting_stocks

_KIND_COLOURS = {
    "generators": colours.GENERATOR,
    "renewables": colours.RENEWABLE,
    "stations": colours.V2G,
    "batteries": colours.BATTERY,
}
_MOST_SHEDDING = 40


class _Source(NamedTuple):
    """A band in the chart of supply. `intake` labels a second band below zero, for the power that it takes."""

    label: str
    colour: str
    intake: str = ""


def power_charts(day: Day) -> Iterator[Chart]:
    yield _supply(day)
    if day.result.periods["planned_served_kw"].notna().any():
        yield _plan(day)
    if day.scenario.settings.generators:
        yield _generators(day)
    if day.scenario.settings.renewables:
        yield _renewables(day)
    for kind in day.other_kinds:
        if kind is BATTERIES:
            yield _batteries(day)
        elif any(each.column for each in kind.readings):
            yield _readings(day, kind)
    held = starting_stocks(day.scenario)
    yield from (_stock(day, kind, each, each.stock) for kind, each in READINGS if each.stock and each.stock in held)


def load_charts(day: Day) -> Iterator[Chart]:
    served, demand = day.by_period("buses", "served_kw"), day.by_period("buses", "demand_kw")
    priority, buses = day.scenario.priority, day.scenario.feeder.buses
    loaded = np.flatnonzero(demand.max(axis=0) > 0)
    if not len(loaded):
        return
    if len(weighted := Service(day.scenario, day.result.buses).weighted_share()):
        panels = TimePanels(day, 1, height=200)
        panels.begin(y="Weighted load served (%)", span=[-2, 102])
        panels.area("", 100 * weighted, colours.SKY, opacity=0.55, hoverinfo="x+y")
        panels.rule("y", 100 * RESTORED_SHARE)
        caption = "At each grid step, weighted by priority. The feeder is restored once it stays on or above the line."
        yield Chart("restoration", "The restoration curve", caption, panels.plot())
    ranks = np.unique(priority[loaded])[::-1]
    groups = [ranks[:1], *np.array_split(ranks[1:], min(len(ranks) - 1, 2))] if len(ranks) > 1 else [ranks]
    panels = TimePanels(day, 3, height=170)
    for group in groups:
        members = loaded[np.isin(priority[loaded], group)]
        span = f"{group[0]:g}" if len(group) == 1 else f"{group[-1]:g} to {group[0]:g}"
        panels.begin(f"Priority {span}{' (critical)' * (group is groups[0])}")
        panels.area("Served", served[:, members].sum(axis=1), colours.SKY, opacity=0.55)
        panels.line("Demand", demand[:, members].sum(axis=1), colours.INK, width=1.3)
    yield Chart("priorities", "Load served, by priority", "The gap under the line was shed.", panels.plot())

    if day.has_cold_load:
        panels = TimePanels(day, 1, height=170)
        panels.begin(y="Cold load (kW)")
        panels.area("", day.by_step("buses", "cold_load_kw").sum(axis=1), colours.SKY, hoverinfo="x+y")
        caption = "What load drew above its usual power because it had been off. Demand and load served include it."
        yield Chart("cold_load", "Cold load served", f"At each grid step. {caption}", panels.plot())

    cut = np.flatnonzero((share(served, demand) < 0.995).any(axis=0))
    if not len(cut):
        return
    kept, note = foremost(((demand - served).sum(axis=0) * priority)[cut], _MOST_SHEDDING, "whose shedding cost most")
    rows = sorted(cut[kept], key=lambda bus: -priority[bus])
    names = [f"{buses[bus].id} ({priority[bus]:g})" for bus in rows]
    shed = 100 * (1 - share(served, demand)[:, rows])
    heat = heat_trace(day, shed, names, "% of its load shed", colours.TROUBLE_SCALE)
    caption = "The buses that were ever shed, the highest priority first."
    yield Chart("shedding", "Load shed, by bus", caption + note, heat_map(day, "Bus (priority)", heat, 0, 100))


def _sources(day: Day) -> dict[str, _Source]:
    """Return all that feeds the grid, by its column in the table of periods."""
    sources = {"substation_kw": _Source("Substation", colours.SUBSTATION, "Export")}
    spare = cycle(colours.OTHER_SOURCES)
    for column, (kind, reading) in day.energies.items():
        if reading.supply:
            intake = f"{reading.supply}, {'charging' if kind is BATTERIES else 'taking power'}"
            sources[column] = _Source(reading.supply, _KIND_COLOURS.get(kind.table) or next(spare), intake)
    return sources


def _supply(day: Day) -> Chart:
    periods, panels = day.result.periods, TimePanels(day, 2, height=290)
    panels.begin("Supply and demand")
    sources = _sources(day)
    for column, (label, colour, _) in sources.items():
        if (periods[column] > 0.05).any():
            panels.area(label, periods[column].clip(lower=0), colour, "supply")
    for column, (_, colour, intake) in sources.items():
        if intake and (periods[column] < -0.05).any():
            panels.area(intake, periods[column].clip(upper=0), colour, "intake", 0.35)
    panels.line("Demand", periods["demand_kw"], colours.INK)
    panels.begin("Load shed")
    panels.area("Shed as planned, or dark", periods["shed_planned_kw"], colours.FAINT, "shed")
    panels.area("Shed in an emergency", periods["shed_emergency_kw"], colours.TROUBLE, "shed", 1)
    caption = "Means over each period. Supply also covers the losses, so it can lie a little above demand."
    if any((periods[column] < -0.05).any() for column in sources):
        caption += " It covers what is drawn below zero too."
    return Chart("supply", "Supply against demand", caption, panels.plot())


def _plan(day: Day) -> Chart:
    periods = day.result.periods
    labels = {"served_kw": "Load served", "shed_kw": "Load shed"}
    labels |= {column: source.label for column, source in _sources(day).items() if f"planned_{column}" in periods}
    used = [name for name in labels if (periods[[name, f"planned_{name}"]].abs() > 0.05).any(axis=None)]
    used = used or ["served_kw"]
    panels = TimePanels(day, 3, height=170)
    for name in used:
        panels.begin(labels[name])
        panels.area("Delivered", periods[name], colours.SKY, opacity=0.55)
        panels.line("Planned", periods[f"planned_{name}"], colours.INK, width=1.3)
    caption = "What the controller expected as each period began, and what came of it."
    return Chart("plan", "Planned against delivered", caption, panels.plot())


def _generators(day: Day) -> Chart:
    generators = day.scenario.settings.generators
    output, asked = day.by_period("generators", "p_kw"), day.by_period("generators", "set_point_kw")
    kept, note = foremost(output.sum(axis=0), MOST_PANELS, "that gave most")
    panels = TimePanels(day, 3, height=160)
    for index in kept:
        panels.begin(_title(generators[index]))
        panels.area("Output", output[:, index], colours.GENERATOR, opacity=0.45)
        panels.line("Set-point", asked[:, index], colours.INK, width=1.3)
        panels.rule("y", generators[index].p_max_kw)
    caption = "A generator leaves its set-point to balance its island. The dashed line is its limit."
    return Chart("generators", "Generators", caption + note, panels.plot())


def _batteries(day: Day) -> Chart:
    batteries, output = day.scenario.devices(BATTERIES), day.by_period("batteries", "p_kw")
    kept, note = foremost(np.abs(output).sum(axis=0), MOST_PANELS, "that worked most")
    panels = TimePanels(day, 3, height=160)
    for index in kept:
        panels.begin(_title(batteries[index]))
        panels.area("Discharging", output[:, index].clip(min=0), colours.BATTERY)
        panels.area("Charging", output[:, index].clip(max=0), colours.BATTERY, opacity=0.35)
        panels.rule("y", batteries[index].p_max_kw)
        panels.rule("y", batteries[index].p_min_kw)
    caption = "Means over each period, at the grid's side. The dashed lines are its limits."
    return Chart("batteries", "Batteries", caption + note, panels.plot())


def _stock(day: Day, kind: Kind[Any], reading: Reading, stock: Sum) -> Chart:
    devices, held = day.scenario.devices(kind), day.stock(kind, reading)
    holders = np.flatnonzero(np.isfinite(held[0]))
    kept, note = foremost(held[:, holders].max(axis=0), MOST_PANELS, "that held most")
    panels = TimePanels(day, 3, height=160)
    for index in holders[kept]:
        panels.begin(_title(devices[index]), f"Left ({literal(stock.unit)})")
        panels.level(stock.label, held[:, index], _KIND_COLOURS.get(kind.table, colours.SKY))
    caption = "After each grid step. What is left at the end counts for nothing in the score."
    return Chart(stock.name, stock.label, caption + note, panels.plot())


def _renewables(day: Day) -> Chart:
    sites = day.scenario.settings.renewables
    low, high = (edge[: day.periods] for edge in renewable_band(day.scenario))
    available, used = day.by_period("renewables", "available_kw"), day.by_period("renewables", "p_kw")
    kept, note = foremost(available.sum(axis=0), MOST_PANELS, "with most energy")
    panels = TimePanels(day, 3, height=180)
    for site in kept:
        panels.begin(_title(sites[site]))
        panels.forecast(day.scenario.renewable_kw[: day.periods, site], low[:, site], high[:, site])
        panels.line("Available", available[:, site], colours.ORANGE)
        panels.line("Used", used[:, site], colours.BLUE)
    caption = (
        "The band is each site's range in the uncertainty set; the weather is not held to it. "
        "Available power shows only where some was curtailed."
    )
    return Chart("renewables", "Renewables within their uncertainty", caption + note, panels.plot())


def _readings(day: Day, kind: Kind[Any]) -> Chart:
    """Draw the columns of a kind's table: a panel for each device and unit."""
    devices = day.scenario.devices(kind)
    readings = {each.column: each for each in kind.readings if each.column}
    values = {column: day.by_period(kind.table, column) for column in readings}
    units = dict.fromkeys(each.unit for each in readings.values())
    first = next(iter(readings))
    kept, note = foremost(np.abs(values[first]).sum(axis=0), MOST_PANELS, f"with the largest {first}")
    panels = TimePanels(day, len(units) if len(units) > 1 else 3, height=160, in_rows=len(units) > 1)
    for index, unit in product(kept, units):
        panels.begin(_title(devices[index]), literal(unit))
        for (column, reading), colour in zip(readings.items(), cycle(colours.SERIES)):
            if reading.unit == unit:
                panels.line(column, values[column][:, index], colour, 3)
    caption = "Means over each period." + "".join(f" {column}: {each.meaning}" for column, each in readings.items())
    return Chart(kind.table, words(kind.table).capitalize(), caption + note, panels.plot())


def _title(device: Device) -> str:
    return f"{literal(device.name, 24)}, bus {literal(device.bus, 24)}"
