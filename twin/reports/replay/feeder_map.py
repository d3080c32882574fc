"""The map of the feeder: islands by colour, the load that is served, damaged and open lines, and the sources."""

from collections import Counter
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.devices.batteries import BATTERIES
from scenarios.devices.generators import GENERATORS
from scenarios.devices.kind import Kind
from scenarios.devices.renewables import RENEWABLES
from scenarios.equipment import BusId
from twin.reports import colours
from twin.reports.day import Day, share
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Layer, Points, Tip, Varying, choose, each, shown
from twin.reports.replay.layout import middle
from twin.reports.replay.panel import Panel, device_tips

HALO = {"stroke": colours.TROUBLE, "stroke_opacity": 0.4}
_MOST_SITES = 24
"""With more renewable sites than this, each has a small symbol and no label."""
_PALETTE = (colours.DARK, *colours.ISLANDS)


class FeederMap:
    def __init__(self, day: Day, panel: Panel, routes: list[Points]) -> None:
        self._day, self._panel, self._drawing, self._feeder = day, panel, panel.drawing, day.scenario.feeder
        self._slacks = day.slacks
        self._colours = island_colours(self._slacks)
        self.radius = float(np.clip(panel.spacing * 0.24, 1.6, 7))
        # Where all loads rank alike, none stands out.
        critical = set(day.scenario.critical_buses)
        self._critical = critical if len(critical) < sum(bus.load_kw > 0 for bus in self._feeder.buses) else set()
        self._names: list[tuple[complex, str, float, bool]] = []
        self._lines(routes)
        self._buses()

    def sources(self) -> None:
        """Draw the substations and the devices, but for the stations, which are tied to their cards."""
        day, substations = self._day, self._feeder.substations
        for substation, out in zip(substations, day.out_of_service("substation").T, strict=True):
            name = "substation" if len(substations) == 1 else None
            self._source("substation", substation.bus, name, Tip(f"substation at bus {substation.bus}"), out)
        kinds: list[Kind[Any]] = [GENERATORS, RENEWABLES, *day.other_kinds]
        for kind in kinds:
            devices, tips = day.scenario.devices(kind), device_tips(day, kind)
            outs = day.out_of_service(kind.name).T if kind.out else np.zeros((len(devices), day.steps), bool)
            for device, tip, out, filled in zip(devices, tips, outs, _filled(day, kind), strict=True):
                if kind is RENEWABLES and len(devices) > _MOST_SITES:
                    index = self._feeder.bus_index[device.bus]
                    spot = self._panel.places[index] + (1 - 1j) * (self.radius + 1.5)
                    symbols.small_renewable(self._drawing, spot, self._colour(index), tip)
                else:
                    self._source(kind.name, device.bus, device.name, tip, out, filled)

    def labels(self) -> None:
        """Write the names of sources, then the numbers of critical buses, then the others while there is room."""
        for at, name, gap, leftwards in self._names:
            self._panel.label(at, name, gap, 12, leftwards)
        buses = self._feeder.buses
        for index in sorted(range(len(buses)), key=lambda index: buses[index].id not in self._critical):
            critical = buses[index].id in self._critical
            if self._panel.spacing >= 14 or (critical and len(self._critical) <= 40):
                style = {"font_weight": "bold"} if critical else {"fill": colours.MUTED}
                size = 11 if self._panel.spacing >= 24 else 9.5
                at = complex(self._panel.places[index])
                self._panel.label(at, str(buses[index].id), self._radius(index) + 2.5, size, True, **style)

    def _lines(self, routes: list[Points]) -> None:
        day, width = self._day, max(self.radius * 0.48, 1.2)
        closed, damaged = day.by_step("lines", "closed") > 0, day.out_of_service("line")
        loading, flow = day.by_step("lines", "loading_percent"), np.abs(day.by_step("lines", "p_kw"))
        for line, (name, route) in enumerate(zip(self._feeder.line_names, routes, strict=True)):
            on = closed[:, line] & ~damaged[:, line]
            colour = np.where(on, self._colours[:, self._feeder.ends[line][0]], len(_PALETTE))
            readings = {"{} kW": flow[:, line], "{}% of its rating": loading[:, line]}
            overloaded = shown(loading[:, line] > 100 + 1e-4)
            symbols.stroke(self._drawing, Layer.HALOS, route, None, stroke_width=width + 8, display=overloaded, **HALO)
            symbols.stroke(
                self._drawing,
                Layer.LINKS,
                route,
                Tip(f"{self._feeder.lines[line].kind.capitalize()} {name}", readings),
                stroke=choose(colour, *_PALETTE, colours.FAINT),
                stroke_width=choose(on, max(width * 0.42, 1), width),
                stroke_dasharray=choose(on, "4 4", "none"),
                data_line=name,
                data_state=choose(np.where(damaged[:, line], 2, on), "open", "closed", "damaged"),
            )
            self._panel.space.trace(route)
            if damaged[:, line].any():
                size = max(self.radius * 0.75, 3.5)
                symbols.cross(self._drawing, middle(route), size, shown(damaged[:, line]))
                self._panel.space.take(middle(route), 2 * size + 3, 2 * size + 3)

    def _buses(self) -> None:
        demand, served, voltage = (self._day.by_step("buses", name) for name in ("demand_kw", "served_kw", "vm_pu"))
        low, high = self._day.scenario.settings.grid.voltage_pu
        outside = np.maximum(low - self._day.range_pu[0], self._day.range_pu[1] - high) > 1e-6
        filled = np.where(self._colours > 0, np.nan_to_num(share(served, demand), nan=1).clip(0, 1), 1)
        for index, bus in enumerate(self._feeder.buses):
            at, colour, radius = self._panel.places[index], self._colour(index), self._radius(index)
            readings = self._phases(index) or {"{} pu": voltage[:, index]}
            readings |= {"{} kW served": served[:, index], "{} kW due": demand[:, index]}
            halo = {"fill": "none", "stroke_width": 6, "display": shown(outside[:, index])} | HALO
            symbols.dot(self._drawing, Layer.HALOS, at, radius + 3, None, **halo)
            tip = Tip(f"Bus {bus.id}, priority {self._day.scenario.priority[index]:g}", readings)
            island = each(np.nan_to_num(self._slacks[:, index], nan=-1), self._island_name)
            data = {"data_bus": bus.id, "data_island": island}
            symbols.bus(self._drawing, at, radius, bus.id in self._critical, colour, filled[:, index], tip, **data)
            self._panel.space.take(at, 2 * radius + 2, 2 * radius + 2)

    def _source(
        self, kind: str, bus: BusId, name: str | None, tip: Tip, out: Bools, filled: Floats | None = None
    ) -> None:
        index, beside = self._feeder.bus_index[bus], 0 if filled is None else symbols.GAUGE
        centre = self._panel.attach(index, self._radius(index), wider=beside)
        at = centre - beside / 2
        if filled is not None:
            symbols.gauge(self._drawing, centre + symbols.BADGE / 2 + 1, filled, tip)
        colour = choose(np.where(out, len(_PALETTE), self._colours[:, index]), *_PALETTE, colours.FAINT)
        symbols.source(self._drawing, kind, at, colour, tip)
        symbols.cross(self._drawing, at, 5, shown(out))
        if name:
            gap = (symbols.BADGE + beside) / 2 + 2.5
            self._names.append((centre, name, gap, centre.real < self._panel.places[index].real))

    def _phases(self, bus: int) -> dict[str, Floats]:
        if (vm_pu := self._day.phase_pu) is None or not (phases := self._feeder.phases):
            return {}
        return {f"{{}} pu on phase {each + 1}": vm_pu[:, bus, each] for each in np.flatnonzero(phases.present[bus])}

    def _island_name(self, slack: float) -> str:
        return "dark" if slack < 0 else str(self._feeder.buses[int(slack)].id)

    def _colour(self, bus: int) -> Varying:
        return choose(self._colours[:, bus], *_PALETTE)

    def _radius(self, bus: int) -> float:
        if self._feeder.buses[bus].id in self._critical:
            return self.radius * 1.15 + 0.5
        return self.radius * (1 if self._feeder.buses[bus].load_kw > 0 else 0.6)


def _filled(day: Day, kind: Kind[Any]) -> list[Floats | None]:
    """Return how full each device is after each grid step, or None if it has no stock.

    A tank has no size, so it is full at the most that it ever held.
    """
    devices = day.scenario.devices(kind)
    for reading in kind.readings:
        if reading.stock:
            held = day.stock(kind, reading)
            full = np.array([each.energy_kwh for each in devices]) if kind is BATTERIES else held.max(axis=0)
            shares = np.nan_to_num(share(held[1:], full))
            return [own if np.isfinite(size) else None for own, size in zip(shares.T, full, strict=True)]
    return [None] * len(devices)


def island_colours(slacks: Floats) -> Ints:
    """Return a colour from 1 up by grid step and bus, or 0 where it is dark.

    An island goes by its slack bus, which keeps its colour all day and shares it only if it must.
    """
    codes = np.zeros(slacks.shape, np.intp)
    in_use = np.zeros((len(slacks), len(colours.ISLANDS)))
    for slack, _ in Counter(slacks[np.isfinite(slacks)].tolist()).most_common():
        members = slacks == slack
        alive = members.any(axis=1)
        colour = int(np.lexsort((in_use.sum(axis=0), in_use[alive].sum(axis=0)))[0])
        in_use[alive, colour] += 1
        codes[members] = colour + 1
    return codes
