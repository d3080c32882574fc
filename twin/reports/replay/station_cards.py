"""The stations, between the two maps and tied to both: power, plugs in use and queues."""

import numpy as np

from scenarios.arrays import Floats
from twin.reports import colours
from twin.reports.day import Day
from twin.reports.plotting import shortened
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Drawing, Layer, Tip, Varying, choose, each, shown
from twin.reports.replay.panel import Panel
from twin.reports.replay.space import Box, Points, text_width

CARD_HEIGHT = 70
_ROW_HEIGHT = 22


def station_tips(day: Day) -> list[Tip]:
    labels = {"p_kw": "{} kW taken", "plugged": "{} plugged in", "queued": "{} queued", "price_per_kwh": "{} $/kWh"}
    columns = {label: day.by_step("stations", column) for column, label in labels.items()}
    return [
        Tip(
            f"{shortened(station.name, 80)} at bus {station.bus} and node {station.node}",
            {label: values[:, index] for label, values in columns.items()},
        )
        for index, station in enumerate(day.scenario.settings.stations)
    ]


def draw_stations(day: Day, grid: Panel, box: Box, on_feeder: list[complex], on_roads: list[complex]) -> None:
    """With too many stations for cards there are rows, for those that gave the most energy."""
    drawing = grid.drawing
    stations, tips, out = day.scenario.settings.stations, station_tips(day), day.out_of_service("station")
    power, plugged, queued = (day.by_step("stations", column) for column in ("p_kw", "plugged", "queued"))
    height = CARD_HEIGHT if len(stations) * (CARD_HEIGHT + 6) <= box.height else _ROW_HEIGHT
    listed = np.argsort(-power.sum(axis=0), kind="stable")[: int(box.height // (height + 2))].tolist()
    listed.sort(key=lambda index: on_feeder[index].imag + on_roads[index].imag)
    pitch = min(box.height / max(len(listed), 1), height + 44)
    for rank, index in enumerate(listed):
        middle = box.centre.imag + (rank - (len(listed) - 1) / 2) * pitch
        card, giving = Box(box.left, middle - height / 2, box.width, height), power[:, index] >= 0.5
        opacity = choose(giving, 0.3, 1 if height == CARD_HEIGHT else 0.6)
        grid.space.trace(_tie(drawing, complex(card.left, middle), on_feeder[index], opacity))
        _tie(drawing, complex(card.left + card.width, middle), on_roads[index], opacity)
        frame = {"x": card.left, "y": card.top, "width": card.width, "height": height, "rx": 7, "fill": "#fffaf0"}
        drawing.add(Layer.LINKS, "rect", tips[index], stroke=choose(giving, colours.RULE, colours.V2G), **frame)
        first = card.top + (17 if height == CARD_HEIGHT else height / 2)
        symbols.station(drawing, complex(card.left + 17, first), index)
        for at in (complex(card.left + 17, first), on_feeder[index], on_roads[index]):
            symbols.cross(drawing, at, 6, shown(out[:, index]))
        kw = each(power[:, index].round() + 0.0, "{:,.0f} kW".format)
        room = card.width - 42 - (0 if height == CARD_HEIGHT else text_width(kw.values[-1], 11) + 4)
        drawing.text(card.left + 32, first, _fitting(stations[index].name, room), 12, font_weight="bold")
        if height == CARD_HEIGHT:
            drawing.text(card.left + 9, card.top + 38, kw, 12)
            _occupancy(drawing, card, stations[index].plugs, plugged[:, index], queued[:, index])
        else:
            drawing.text(card.left + card.width - 6, first, kw, 11, text_anchor="end")


def _occupancy(drawing: Drawing, card: Box, plugs: int, plugged: Floats, queued: Floats) -> None:
    left, right = card.left + 9, card.left + card.width - 9
    bar = {"x": left, "y": card.top + 53, "height": 7, "rx": 3.5, "pointer_events": "none"}
    length = card.width - 18 - text_width(f"{plugs}/{plugs} plugs", 10.5) - 2
    drawing.add(Layer.SYMBOLS, "rect", None, width=length, fill="#eadfc8", **bar)
    drawing.add(Layer.SYMBOLS, "rect", None, width=each(plugged / plugs * length), fill=colours.V2G, **bar)
    in_use = each(plugged, lambda count: f"{count:.0f}/{plugs} plugs")
    drawing.text(right, card.top + 56.5, in_use, 10.5, text_anchor="end", fill=colours.MUTED)
    colour = choose(queued > 0, colours.MUTED, "#a84300")
    drawing.text(right, card.top + 38, each(queued, "{:,.0f} queued".format), 10.5, text_anchor="end", fill=colour)


def _tie(drawing: Drawing, start: complex, end: complex, opacity: Varying) -> Points:
    along = np.linspace(0, 1, 25)
    curve: Points = start + (end - start).real * along + 1j * (end - start).imag * along**2 * (3 - 2 * along)
    dotted = {"stroke_width": 1.8, "stroke_dasharray": "0.1 4.5", "stroke_linecap": "round"}
    symbols.stroke(drawing, Layer.BACK, curve, None, stroke="#b97f00", stroke_opacity=opacity, **dotted)
    return curve


def _fitting(name: str, room: float) -> str:
    options = (shortened(name, most) for most in range(24, 2, -1))
    return next((text for text in options if text_width(text, 12.6) <= room), "…")
