"""The charts of the traffic: V2G and prices by station, what surrounds each station, trips, and flows by road."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Ints
from twin.reports import colours
from twin.reports.charts import MOST_PANELS, Chart, Panels, Timeline, amount_axis, foremost, heat_map, literal
from twin.reports.day import Day, share, uncertainty_band

_MOST_ROADS = 40
_ROAD_COLOURS = (colours.BLUE, colours.SKY, colours.GREEN, colours.OLIVE, colours.INDIGO)
_FLOW = "Vehicles that leave each road."
_DENSITY = "At 100% a road holds what it does in free flow at its capacity. Above that, vehicles queue on it."
_QUEUES = "Vehicles at an origin or a station for which the road has no room yet."


def station_charts(day: Day) -> Iterator[Chart]:
    stations, time = day.scenario.settings.stations, Timeline(day)
    if not stations:
        return
    columns = ("p_kw", "offered_kw", "plugged", "queued", "price_per_kwh")
    taken, offered, plugged, queued, price = (day.by_period("stations", column) for column in columns)
    kept, note = foremost(taken.sum(axis=0), MOST_PANELS, "that gave most")
    panels = Panels(3 * len(kept), 3, height=125, gap=62)
    for index in kept:
        station = stations[index]
        title = f"{literal(station.name, 20)}, bus {station.bus}, node {station.node}"
        panels.panel(time.axis(), amount_axis("Power (kW)"), title)
        panels.add(time.area("Power taken", taken[:, index], colours.V2G))
        panels.add(time.line("Power offered", offered[:, index], colours.INK, width=1))
        panels.panel(time.axis(), amount_axis("EVs"))
        panels.add(time.area("Plugged in", plugged[:, index], colours.SKY, "evs"))
        panels.add(time.area("Queued", queued[:, index], colours.INDIGO, "evs"))
        panels.rule("y", station.plugs)
        panels.panel(time.axis(), amount_axis("Price ($/kWh)"))
        panels.add(time.line("Price paid", price[:, index], colours.GREEN, 3))
    caption = "A row for each station, as means over each period. The dashed line is its number of plugs."
    yield Chart("stations", "V2G and prices, by station", caption + note, panels.plot())
    if day.has_flows:
        yield _surroundings(day, kept, note)


def road_charts(day: Day) -> Iterator[Chart]:
    names, time = day.scenario.traffic.network.road_names, Timeline(day)
    if not names:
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
        heat = time.heat(values[:, kept], [names[road] for road in kept], unit, shades)
        most = float(np.max(values, initial=top))
        plot = heat_map(time.axis() | {"nticks": 5}, "Road (from node, to node)", heat, 0, most)
        yield Chart(name, title, caption + note * (len(kept) == _MOST_ROADS), plot, wide=False)


def _surroundings(day: Day, kept: Ints, note: str) -> Chart:
    stations, time, names = day.scenario.settings.stations, Timeline(day), day.scenario.traffic.network.road_names
    feeder, roads = day.scenario.feeder, day.scenario.traffic.network.roads
    flow, leaders = day.period_means(day.road_flow_per_hour), day.by_step("buses", "island")
    served, demand = day.by_step("buses", "served_kw"), day.by_step("buses", "demand_kw")
    panels = Panels(2 * len(kept), 2, height=125, gap=62)
    for index in kept:
        station, name = stations[index], literal(stations[index].name, 24)
        bus = feeder.bus_index[station.bus]
        own = share(day.period_means(served[:, bus]), day.period_means(demand[:, bus]))[:, 0]
        island = leaders == leaders[:, [bus]]
        around = share(*(day.period_means((load * island).sum(axis=1)) for load in (served, demand)))[:, 0]
        panels.panel(time.axis(), {"title": "Load served (%)", "range": [0, 108]}, f"{name}: load at bus {station.bus}")
        panels.add(time.line("In its island", 100 * around, colours.SKY))
        panels.add(time.line("At its bus", 100 * own, colours.INK))
        arriving = [road for road, each in enumerate(roads) if each.to_node == station.node]
        busiest = dict(zip(sorted(arriving, key=lambda road: -flow[:, road].sum()), _ROAD_COLOURS, strict=False))
        key = "  ".join(f'<span style="color:{colour}">■</span> {names[road]}' for road, colour in busiest.items())
        panels.panel(time.axis(), amount_axis("Vehicles an hour"), f"Roads in:  {key or 'none'}")
        for road, colour in busiest.items():
            panels.add(time.area(names[road], flow[:, road], colour, "in") | {"showlegend": False})
    caption = "The load kept alive around each station, and the flow on up to five roads that lead to it."
    return Chart("surroundings", "Around the stations", caption + note, panels.plot())


def _trips(day: Day) -> Chart:
    scenario, time, panels = day.scenario, Timeline(day), Panels(2, 2, height=230)
    per_hour = sum(pair.trips_per_hour for pair in scenario.traffic.pairs)
    forecast = per_hour * scenario.demand_factor[: day.periods]
    classes, std = np.array([[scenario.v2g_share, 1 - scenario.v2g_share]]), scenario.settings.uncertainty.demand_std
    low, high = uncertainty_band(
        scenario, np.column_stack([forecast, forecast]), std, scenario.traffic_history, classes
    )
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
