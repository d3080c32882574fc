"""The feeder: islands by colour, the load that is served, damaged and open lines, and the sources."""

from collections import Counter

import numpy as np

from scenarios.arrays import Floats, Ints
from twin.reports import colours
from twin.reports.charts import shortened
from twin.reports.day import Day, share
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Layer, Points, Tip, Varying, choose, each, shown
from twin.reports.replay.layout import middle
from twin.reports.replay.panel import Panel
from twin.results.summary import critical_buses

_PALETTE = (colours.DARK, *colours.ISLANDS)
HALO = {"stroke": colours.TROUBLE, "stroke_opacity": 0.4}


def island_colours(leaders: Floats) -> Ints:
    """Return 0 where dark, else a colour from 1 up. A leader keeps its colour, and shares it only if it must."""
    codes = np.zeros(leaders.shape, np.intp)
    in_use = np.zeros((len(leaders), len(colours.ISLANDS)))
    for leader, _ in Counter(leaders[np.isfinite(leaders)].tolist()).most_common():
        members = leaders == leader
        alive = members.any(axis=1)
        colour = int(np.lexsort((in_use.sum(axis=0), in_use[alive].sum(axis=0)))[0])
        in_use[alive, colour] += 1
        codes[members] = colour + 1
    return codes


class FeederMap:
    def __init__(self, day: Day, panel: Panel, routes: list[Points]) -> None:
        self._day, self._panel, self._drawing, self._feeder = day, panel, panel.drawing, day.scenario.feeder
        self._leaders = day.by_step("buses", "island")
        self._colours = island_colours(self._leaders)
        self.radius = float(np.clip(panel.spacing * 0.24, 1.6, 7))
        # Where all loads rank alike, none stands out.
        critical = set(critical_buses(day.scenario))
        self._critical = critical if len(critical) < sum(bus.load_kw > 0 for bus in self._feeder.buses) else set()
        self._names: list[tuple[complex, str, bool]] = []
        self._lines(routes)
        self._buses()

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
        outside = np.maximum(low - voltage, voltage - high) > 1e-6
        filled = np.where(self._colours > 0, np.nan_to_num(share(served, demand), nan=1).clip(0, 1), 1)
        for index, bus in enumerate(self._feeder.buses):
            at, colour, radius = self._panel.places[index], self._colour(index), self._radius(index)
            readings = {"{} pu": voltage[:, index], "{} kW served": served[:, index], "{} kW due": demand[:, index]}
            halo = {"fill": "none", "stroke_width": 6, "display": shown(outside[:, index])} | HALO
            symbols.dot(self._drawing, Layer.HALOS, at, radius + 3, None, **halo)
            tip = Tip(f"Bus {bus.id}, priority {self._day.scenario.priority[index]:g}", readings)
            island = each(np.nan_to_num(self._leaders[:, index], nan=-np.inf), _leader)
            data = {"data_bus": bus.id, "data_island": island}
            symbols.bus(self._drawing, at, radius, bus.id in self._critical, colour, filled[:, index], tip, **data)
            self._panel.space.take(at, 2 * radius + 2, 2 * radius + 2)

    def sources(self) -> None:
        day, settings, feeder = self._day, self._day.scenario.settings, self._feeder
        output, used, available = (
            day.by_step(*column)
            for column in (("generators", "p_kw"), ("renewables", "p_kw"), ("renewables", "available_kw"))
        )
        found: list[tuple[str, int, int, str, dict[str, Floats]]] = [
            *(("substation", n, each.bus, "substation", {}) for n, each in enumerate(feeder.substations)),
            *(
                ("generator", n, each.bus, each.name, {"{} kW": output[:, n]})
                for n, each in enumerate(settings.generators)
            ),
            *(
                ("renewable", n, each.bus, each.name, {"{} kW used": used[:, n], "{} kW available": available[:, n]})
                for n, each in enumerate(settings.renewables)
            ),
        ]
        out = {kind: day.out_of_service(kind) for kind in ("substation", "generator")}
        out["renewable"] = np.zeros(used.shape, bool)
        for kind, number, bus, name, readings in found:
            index, off = feeder.bus_index[bus], out[kind][:, number]
            tip = Tip(f"{shortened(name, 80)} at bus {bus}", readings)
            if kind == "renewable" and len(settings.renewables) > 24:
                spot = self._panel.places[index] + (1 - 1j) * (self.radius + 1.5)
                symbols.small_renewable(self._drawing, spot, self._colour(index), tip)
                continue
            at = self._panel.attach(index, self._radius(index))
            colour = choose(np.where(off, len(_PALETTE), self._colours[:, index]), *_PALETTE, colours.FAINT)
            symbols.source(self._drawing, kind, at, colour, tip)
            symbols.cross(self._drawing, at, 5, shown(off))
            if kind != "substation" or len(feeder.substations) == 1:
                self._names.append((at, name, at.real < self._panel.places[index].real))

    def labels(self) -> None:
        """The names of sources come first, then the numbers of critical buses, then the others while there is room."""
        for at, name, leftwards in self._names:
            self._panel.label(at, name, symbols.BADGE / 2 + 2.5, 12, leftwards)
        buses = self._feeder.buses
        for index in sorted(range(len(buses)), key=lambda index: buses[index].id not in self._critical):
            critical = buses[index].id in self._critical
            if self._panel.spacing >= 14 or (critical and len(self._critical) <= 40):
                style = {"font_weight": "bold"} if critical else {"fill": colours.MUTED}
                size = 11 if self._panel.spacing >= 24 else 9.5
                at = complex(self._panel.places[index])
                self._panel.label(at, str(buses[index].id), self._radius(index) + 2.5, size, True, **style)

    def _colour(self, bus: int) -> Varying:
        return choose(self._colours[:, bus], *_PALETTE)

    def _radius(self, bus: int) -> float:
        if self._feeder.buses[bus].id in self._critical:
            return self.radius * 1.15 + 0.5
        return self.radius * (1 if self._feeder.buses[bus].load_kw > 0 else 0.6)


def _leader(bus: float) -> str:
    return f"{bus:.0f}" if np.isfinite(bus) else "dark"
