"""Renewables and trips, within the band that the scenario's uncertainty set gives them."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Floats
from scenarios.history import History
from scenarios.scenario import Scenario
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.plotting import Chart, Panels, literal
from twin.reports.run.timeline import MOST_PANELS, Timeline, amount_axis, foremost


def renewable_band(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the least and the most power of each site in the set (41), by period and site."""
    sites, std = scenario.settings.renewables, scenario.settings.uncertainty.renewable_std
    low, high = _band(scenario, scenario.renewable_kw, std, scenario.renewable_history, np.eye(len(sites)))
    capacity = np.array([site.capacity_kw for site in sites])
    return low.clip(0, capacity), high.clip(0, capacity)


def _band(
    scenario: Scenario, forecast: Floats, std: float, history: History | None, sums: Floats
) -> tuple[Floats, Floats]:
    """Return the extremes of `sums @ series`. They spend the budget on the longest axes first, each up to the bound."""
    spread = scenario.settings.uncertainty
    centres, reaches = [], []
    for period, expected in enumerate(forecast):
        centre, axes = expected.copy(), np.diag(std * expected)
        if history and period:
            fit = history.components(period, expected)
            centre[fit.series] *= 1 + fit.mean
            axes = np.zeros((len(expected), fit.axes.shape[1]))
            axes[fit.series] = expected[fit.series, None] * fit.axes
        lengths = -np.sort(-np.abs(sums @ axes), axis=1)
        centres.append(sums @ centre)
        reaches.append(lengths @ np.clip(spread.budget - spread.bound * np.arange(axes.shape[1]), 0, spread.bound))
    return np.array(centres) - reaches, np.array(centres) + reaches


def renewable_charts(day: Day) -> Iterator[Chart]:
    sites, time = day.scenario.settings.renewables, Timeline(day)
    if not sites:
        return
    low, high = (edge[: day.periods] for edge in renewable_band(day.scenario))
    available, used = day.by_period("renewables", "available_kw"), day.by_period("renewables", "p_kw")
    kept, note = foremost(available.sum(axis=0), MOST_PANELS, "with most energy")
    panels = Panels(len(kept), 2 if len(kept) <= 4 else 3, height=180)
    for site in kept:
        panels.panel(time.axis(), amount_axis("Power (kW)"), f"{literal(sites[site].name, 24)}, bus {sites[site].bus}")
        for edge in time.band("Uncertainty band", low[:, site], high[:, site], colours.MUTED):
            panels.add(edge)
        panels.add(time.line("Forecast", day.scenario.renewable_kw[: day.periods, site], colours.MUTED, width=1))
        panels.add(time.line("Available", available[:, site], colours.ORANGE))
        panels.add(time.line("Used", used[:, site], colours.BLUE))
    caption = (
        "The band is each site's range in the uncertainty set; the weather is not held to it. "
        "Available power shows only where some was curtailed."
    )
    yield Chart("renewables", "Renewables within their uncertainty", caption + note, panels.plot())


def trips_chart(day: Day) -> Chart:
    scenario, time, panels = day.scenario, Timeline(day), Panels(2, 2, height=230)
    per_hour = sum(pair.trips_per_hour for pair in scenario.traffic.pairs)
    forecast = per_hour * scenario.demand_factor[: day.periods]
    classes, std = np.array([[scenario.v2g_share, 1 - scenario.v2g_share]]), scenario.settings.uncertainty.demand_std
    low, high = _band(scenario, np.column_stack([forecast, forecast]), std, scenario.traffic_history, classes)
    panels.panel(time.axis(), amount_axis("Vehicles an hour"), "Departures")
    for edge in time.band("Uncertainty band", low[:, 0].clip(0), high[:, 0], colours.MUTED):
        panels.add(edge)
    panels.add(time.line("Forecast", forecast, colours.MUTED, width=1))
    panels.add(time.line("Departed", day.result.periods["departed"] / day.time.period_hours, colours.INK))
    panels.panel(
        time.axis(), amount_axis("Vehicles"), "Where the vehicles are" if day.has_flows else "Vehicles at rest"
    )
    for label, table, column, colour in (
        ("Driving", "roads", "vehicles", colours.SKY),
        ("On a plug", "stations", "plugged", colours.V2G),
        ("Queued for a plug", "stations", "queued", colours.INDIGO),
        ("Waiting to enter a road", "roads", "entry_queue", colours.TROUBLE),
    ):
        if (vehicles := day.by_period(table, column).sum(axis=1)).max(initial=0) > 0:
            panels.add(time.area(label, vehicles, colour, "vehicles"))
    return Chart("trips", "Trips", "EVs and other vehicles together, as means over each period.", panels.plot())
