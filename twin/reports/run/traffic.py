"""The charts of the traffic: V2G and prices by station, what surrounds each station, trips, and flows by road."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Ints
from twin.reports import colours
from twin.reports.charts import MOST_PANELS, TimePanels, foremost, heat_map, heat_trace, literal
from twin.reports.day import Day, share, uncertainty_band
from twin.reports.panels import Chart

_MOST_ROADS = 40
_ROAD_COLOURS = (colours.BLUE, colours.SKY, colours.GREEN, colours.OLIVE, colours.INDIGO)
_FLOW = "Vehicles that leave each road."
_DENSITY = "At 100% a road holds what it does in free flow at its capacity. Above that, vehicles queue on it."
_QUEUES = "Vehicles at an origin or a station for which the road has no room yet."


def station_charts(day: Day) -> Iterator[Chart]:
    if not (stations := day.scenario.settings.stations):
        return
    columns = ("p_kw", "offered_kw", "plugged", "queued", "price_per_kwh")
    taken, offered, plugged, queued, price = (day.by_period("stations", column) for column in columns)
    kept, note = foremost(taken.sum(axis=0), MOST_PANELS, "that gave most")
    panels = TimePanels(day, 3, height=125, gap=62, in_rows=True)
    for index in kept:
        station = stations[index]
        title = f"{literal(station.name, 20)}, bus {literal(station.bus, 20)}, node {literal(station.node, 20)}"
        panels.begin(title)
        panels.area("Power taken", taken[:, index], colours.V2G)
        panels.line("Power offered", offered[:, index], colours.INK, width=1)
        panels.begin(y="EVs")
        panels.area("Plugged in", plugged[:, index], colours.SKY, "evs")
        panels.area("Queued", queued[:, index], colours.INDIGO, "evs")
        panels.rule("y", station.plugs)
        panels.begin(y="Price ($/kWh)")
        panels.line("Price paid", price[:, index], colours.GREEN, 3)
    caption = "A row for each station, as means over each period. The dashed line is its number of plugs."
    yield Chart("stations", "V2G and prices, by station", caption + note, panels.plot())
    if day.has_flows:
        yield _surroundings(day, kept, note)


def road_charts(day: Day) -> Iterator[Chart]:
    if not (names := day.scenario.traffic.network.road_names):
        return
    yield _trips(day)
    flow, density = day.period_means(day.road_flow_per_hour), 100 * day.period_means(day.road_density)
    queues = day.by_period("roads", "entry_queue")
    for name, title, values, unit, shades, top, caption in (
        ("road_flows", "Flow, by road", flow, "vehicles an hour", colours.AMOUNT_SCALE, 1, _FLOW),
        ("congestion", "Congestion, by road", density, "% of critical density", colours.TROUBLE_SCALE, 200, _DENSITY),
        ("entry_queues", "Queues to enter a road", queues, "vehicles", colours.TROUBLE_SCALE, 1, _QUEUES),
    ):
        if not (queues.max() >= 3 if name == "entry_queues" else day.has_flows):
            continue
        kept, note = foremost(values.sum(axis=0), _MOST_ROADS, "with the highest mean")
        kept = kept[values[:, kept].max(axis=0) >= 1] if name == "entry_queues" else kept
        heat = heat_trace(day, values[:, kept], [names[road] for road in kept], unit, shades)
        most = float(np.max(values, initial=top))
        plot = heat_map(day, "Road (from node, to node)", heat, 0, most, nticks=5)
        yield Chart(name, title, caption + note * (len(kept) == _MOST_ROADS), plot, wide=False)


def _surroundings(day: Day, kept: Ints, note: str) -> Chart:
    stations, names = day.scenario.settings.stations, day.scenario.traffic.network.road_names
    feeder, roads = day.scenario.feeder, day.scenario.traffic.network.roads
    flow, slacks = day.period_means(day.road_flow_per_hour), day.slacks
    served, demand = day.by_step("buses", "served_kw"), day.by_step("buses", "demand_kw")
    panels = TimePanels(day, 2, height=125, gap=62, in_rows=True)
    for index in kept:
        station, name = stations[index], literal(stations[index].name, 24)
        bus = feeder.bus_index[station.bus]
        own = share(day.period_means(served[:, bus]), day.period_means(demand[:, bus]))[:, 0]
        island = slacks == slacks[:, [bus]]
        around = share(*(day.period_means((load * island).sum(axis=1)) for load in (served, demand)))[:, 0]
        panels.begin(f"{name}: load at bus {literal(station.bus, 24)}", "Load served (%)", [0, 108])
        panels.line("In its island", 100 * around, colours.SKY)
        panels.line("At its bus", 100 * own, colours.INK)
        arriving = [road for road, each in enumerate(roads) if each.to_node == station.node]
        busiest = dict(zip(sorted(arriving, key=lambda road: -flow[:, road].sum()), _ROAD_COLOURS, strict=False))
        key = "  ".join(
            f'<span style="color:{colour}">■</span> {literal(names[road])}' for road, colour in busiest.items()
        )
        panels.begin(f"Roads in:  {key or 'none'}", "Vehicles an hour")
        for road, colour in busiest.items():
            panels.area(literal(names[road]), flow[:, road], colour, "in", showlegend=False)
    caption = "The load kept alive around each station, and the flow on up to five roads that lead to it."
    return Chart("surroundings", "Around the stations", caption + note, panels.plot())


def _trips(day: Day) -> Chart:
    scenario, panels = day.scenario, TimePanels(day, 2, height=230)
    per_hour = sum(pair.trips_per_hour for pair in scenario.traffic.pairs)
    forecast = per_hour * scenario.demand_factor[: day.periods]
    classes, std = np.array([[scenario.v2g_share, 1 - scenario.v2g_share]]), scenario.settings.uncertainty.demand_std
    by_class = np.column_stack([forecast, forecast])
    low, high = uncertainty_band(scenario, by_class, std, scenario.traffic_history, classes)
    panels.begin("Departures", "Vehicles an hour")
    panels.forecast(forecast, low[:, 0].clip(0), high[:, 0])
    panels.line("Departed", day.result.periods["departed"] / day.time.period_hours, colours.INK)
    panels.begin("Where the vehicles are" if day.has_flows else "Vehicles at rest", "Vehicles")
    for label, table, column, colour in (
        ("Driving", "roads", "vehicles", colours.SKY),
        ("On a plug", "stations", "plugged", colours.V2G),
        ("Queued for a plug", "stations", "queued", colours.INDIGO),
        ("Waiting to enter a road", "roads", "entry_queue", colours.TROUBLE),
    ):
        if (vehicles := day.by_period(table, column).sum(axis=1)).max(initial=0) > 0:
            panels.area(label, vehicles, colour, "vehicles")
    return Chart("trips", "Trips", "EVs and other vehicles together, as means over each period.", panels.plot())
