"""All that joins two buses: lines, transformers, impedances and bus switches, in that order."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from scenarios.feeder import BASE_KVA, RATIOS, Line
from scenarios.readers.pandapower_format.buses import Buses
from scenarios.readers.pandapower_format.tables import Element
from scenarios.readers.pandapower_format.transformers import SIDES, has_idle_tap, three_windings, two_windings

TABLES = ("line", "trafo", "trafo3w", "impedance", "switch")

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": tuple(f"{side}_bus" for side in SIDES),
    "impedance": ("from_bus", "to_bus"),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NO_RATING_KA = 1000.0
_SWITCH_R_TO_X = 2.0
"""pandapower's default for a switch with an impedance."""

_Switches = dict[int, bool]
"""By the bus at which an element has switches: whether all of them are closed."""


def branches(buses: Buses, hertz: float) -> tuple[Line, ...]:
    net = buses.net
    elements = {(table, each.index): each for table in _ENDS for each in net.elements(table)}
    switches, couplers = _switches(buses, elements)
    lists_switches = bool(switches or couplers)
    lines, idle_taps, mismatched = [], [], []
    for key, element in elements.items():
        if not (ends := buses.ends(element, *_ENDS[element.table])):
            continue
        for line in _lines(buses, element, ends, hertz):
            if not RATIOS[0] <= line.ratio <= RATIOS[1]:
                cause = f"has rated voltages that are {line.ratio:.3g} times the ratio of its buses' vn_kv"
                raise element.error(cause, "Check its voltages, and which bus is on which side.")
            own = {bus: closed for bus, closed in switches[key].items() if bus in (line.from_bus, line.to_bus)}
            has_switch = bool(own) or not lists_switches
            lines.append(_switched(buses, replace(line, has_switch=has_switch), own, element.flag("in_service")))
        if element.table == "line" and not math.isclose(*(buses.kv[bus] for bus in ends), rel_tol=1e-3):
            mismatched.append(element)
        if element.table.startswith("trafo") and has_idle_tap(element):
            idle_taps.append(element)
    net.report(idle_taps, "a tap without a tap_changer_type counts as neutral, as in pandapower")
    net.report(mismatched, "a line joins two nominal voltages, and is taken to have that of its from_bus")
    return (*lines, *couplers)


def _switches(
    buses: Buses, elements: dict[tuple[str, int], Element]
) -> tuple[defaultdict[tuple[str, int], _Switches], list[Line]]:
    """Return the switches on each element, and those between buses."""
    on_elements: defaultdict[tuple[str, int], _Switches] = defaultdict(dict)
    couplers = []
    for switch in buses.net.elements("switch"):
        if (kind := switch.choice("et", "b", *_SWITCHED)) == "b":
            couplers += [_coupler(buses, switch, *ends)] if (ends := buses.ends(switch, "bus", "element")) else []
            continue
        key, bus = (_SWITCHED[str(kind)], switch.reference("element")), switch.reference("bus")
        if key not in elements or bus not in map(elements[key].reference, _ENDS[key[0]]):
            raise switch.error(f"is on {key[0]} {key[1]} at bus {bus}, but none such ends there", "Correct the switch.")
        on_elements[key][bus] = switch.flag("closed") and on_elements[key].get(bus, True)
    return on_elements, couplers


def _switched(buses: Buses, line: Line, switches: _Switches, in_service: bool) -> Line:
    """A line that is open at one end only still draws from the other. That becomes a shunt at the bus there."""
    opened = [bus for bus, closed in switches.items() if not closed]
    half = complex(line.g_pu, line.b_pu) / 2
    if in_service and len(opened) == 1 and (divider := 1 + complex(line.r_pu, line.x_pu) * half):
        bus, ratio = (line.to_bus, 1.0) if opened == [line.from_bus] else (line.from_bus, line.ratio)
        buses.shunt_kva[bus] += BASE_KVA * (half + half / divider).conjugate() / ratio**2
        line = replace(line, g_pu=0.0, b_pu=0.0)
    return replace(line, closed=in_service and not opened)


def _lines(buses: Buses, element: Element, ends: list[int], hertz: float) -> Iterator[Line]:
    if element.table == "trafo3w":
        yield from three_windings(buses, element, ends)
    elif element.table == "trafo":
        yield two_windings(buses, element, *ends)
    elif element.table == "impedance":
        yield _impedance(element, *ends)
    else:
        yield _line(buses, element, ends[0], ends[1], hertz)


def _line(buses: Buses, element: Element, start: int, end: int, hertz: float) -> Line:
    base_ohm, km, parallel = buses.base_ohm(start), element.amount("length_km"), element.positive("parallel")
    series, shunt = km / parallel / base_ohm, km * parallel * base_ohm
    rating_kva = _rating_kva(buses, element, "max_i_ka", start)
    return Line(
        start,
        end,
        r_pu=element.amount("r_ohm_per_km") * series,
        x_pu=element.number("x_ohm_per_km") * series,
        b_pu=2 * math.pi * hertz * element.number("c_nf_per_km") * 1e-9 * shunt,
        g_pu=element.amount("g_us_per_km") * 1e-6 * shunt,
        rating_kva=rating_kva and rating_kva * element.positive("df") * parallel,
    )


def _impedance(element: Element, start: int, end: int) -> Line:
    forwards, backwards = (
        [element.amount(f"r{way}_pu"), element.number(f"x{way}_pu")]
        + [element.optional(f"{part}{way[0]}_pu", 0.0) for part in "gb"]
        for way in ("ft", "tf")
    )
    if forwards != backwards:
        raise element.unmodelled("differs between its two directions")
    (r, x, g, b), rebase = forwards, BASE_KVA / (1e3 * element.positive("sn_mva"))
    return Line(start, end, r * rebase, x * rebase, b_pu=2 * b / rebase, g_pu=2 * g / rebase)


def _coupler(buses: Buses, switch: Element, start: int, end: int) -> Line:
    if not math.isclose(buses.kv[start], buses.kv[end], rel_tol=1e-3):
        raise switch.error(f"joins {buses.kv[start]:g} kV to {buses.kv[end]:g} kV", "Correct its ends, or their vn_kv.")
    ohm = switch.amount("z_ohm") if switch.optional("z_ohm", 0.0) else 0.0
    x_pu = ohm / buses.base_ohm(start) / math.hypot(1, _SWITCH_R_TO_X)
    rating_kva = _rating_kva(buses, switch, "in_ka", start)
    return Line(start, end, _SWITCH_R_TO_X * x_pu, x_pu, 0.0, rating_kva, switch.flag("closed"), kind="switch")


def _rating_kva(buses: Buses, element: Element, column: str, bus: int) -> float | None:
    if element.table == "line" and column not in element.values:
        raise element.no_column(column)
    if not element.limit(column) or (ka := element.positive(column)) >= _NO_RATING_KA:
        return None
    return math.sqrt(3) * buses.kv[bus] * ka * 1e3
