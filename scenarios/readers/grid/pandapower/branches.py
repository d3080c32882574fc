"""All that joins two buses: lines, transformers, impedances and bus switches, in that order."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

from scenarios.equipment import BASE_KVA, RATIOS, Line, Stub
from scenarios.errors import InputError
from scenarios.readers.grid.pandapower.tables import Buses, Element, stated

_SIDES = ("hv", "mv", "lv")
_CHANGERS = ("Ratio", "Symmetrical", "Ideal", "Tabular", None)
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": tuple(f"{side}_bus" for side in _SIDES),
    "impedance": ("from_bus", "to_bus"),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NO_RATING_KA = 1000.0
_SWITCH_R_TO_X = 2.0
"""pandapower's default for a switch with an impedance."""
_Switches = dict[int, bool]
"""By the bus at which an element has switches: whether all of them are closed."""


def read_lines(buses: Buses, hertz: float) -> tuple[list[Line], list[Stub]]:
    """Return every branch as a line, and those that are open at one end. Star points and shunts go to `buses`."""
    net = buses.net
    elements = {(table, each.index): each for table in _ENDS for each in net.elements(table)}
    switches, couplers = _switches(buses, elements)
    lists_switches = bool(switches or couplers)
    lines: list[Line] = []
    stubs, read, unusable = [], [], []
    for key, element in elements.items():
        in_service = element.flag("in_service")
        try:
            ends = buses.ends(element, *_ENDS[element.table])
            found = [_plausible(element, line) for line in _lines(buses, element, ends, hertz)] if ends else []
        except InputError:
            if in_service:
                raise
            unusable.append(element)
            continue
        read += [element] * bool(ends)
        if in_service and not ends and element.table == "line":
            _add_dead_end(buses, element, switches[key], hertz)
        for line in found:
            own = {bus: closed for bus, closed in switches[key].items() if bus in (line.from_bus, line.to_bus)}
            opened = [bus for bus, closed in own.items() if not closed]
            stub = _stub(buses, line, len(lines), opened[0]) if in_service and len(opened) == 1 else None
            stubs += [stub] if stub else []
            bare = replace(line, g_pu=0.0, b_pu=0.0) if stub else line
            has_switch = bool(own) or not lists_switches
            lines.append(replace(bare, closed=in_service and not opened, has_switch=has_switch))
    net.report(unusable, "branches out of service that cannot be modelled are left out, so nobody can close them")
    _report(buses, read)
    return [*lines, *couplers], stubs


def _plausible(element: Element, line: Line) -> Line:
    if not RATIOS[0] <= line.ratio <= RATIOS[1]:
        cause = f"has rated voltages that are {line.ratio:.3g} times the ratio of its buses' vn_kv"
        raise element.error(cause, "Check its voltages, and which bus is on which side.")
    return line


def _report(buses: Buses, branches: list[Element]) -> None:
    def mismatched(line: Element) -> bool:
        return not math.isclose(*(buses.kv[line.reference(end)] for end in _ENDS["line"]), rel_tol=1e-3)

    idle_taps = [each for each in branches if each.table in ("trafo", "trafo3w") and _has_idle_tap(each)]
    buses.net.report(idle_taps, "a tap without a tap_changer_type counts as neutral, as in pandapower")
    what = "a line joins two nominal voltages, and is taken to have that of its from_bus"
    buses.net.report([each for each in branches if each.table == "line" and mismatched(each)], what)
    derated = [each for each in branches if 0 < (stated(each, "max_loading_percent") or 100) < 100]
    buses.net.report(derated, "a max_loading_percent below 100 is dropped. To keep it, give it as the factor df")


@dataclass(frozen=True)
class _Plate:
    """The data of two windings. The impedance and the no-load power are shares of the rated values."""

    kva: float
    hv_kv: float
    lv_kv: float
    impedance: complex
    no_load: complex
    shift_degree: float
    hv_tap: complex = 1
    """The factor by which the taps change that winding's voltage, as is the next."""
    lv_tap: complex = 1
    hv_share: complex = 0.5 + 0.5j
    """The shares of the resistance and of the reactance that lie before the magnetising branch."""


def _two_windings(buses: Buses, element: Element, hv: int, lv: int) -> Line:
    kva = 1e3 * element.positive("sn_mva")
    plate = _Plate(
        kva=kva * element.positive("parallel"),
        hv_kv=element.positive("vn_hv_kv"),
        lv_kv=element.positive("vn_lv_kv"),
        impedance=_short_circuit(element, ""),
        no_load=_no_load(element, kva),
        shift_degree=element.number("shift_degree"),
        hv_tap=_tap(element, "hv", "tap") * _tap(element, "hv", "tap2"),
        lv_tap=_tap(element, "lv", "tap") * _tap(element, "lv", "tap2"),
        hv_share=complex(*(element.optional(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))),
    )
    return _pi_section(buses, plate, hv, lv, element.positive("df"))


def _three_windings(buses: Buses, element: Element, ends: list[int]) -> Iterator[Line]:
    """Yield a transformer for each winding, in the order of `_SIDES`. They meet at a new bus, the star point."""
    if element.flag("tap_at_star_point", False) and any(_tap(element, side, "tap") != 1 for side in _SIDES):
        raise element.unmodelled("has its tap at the star point", "Give the tap at the terminal.")
    star, kva = buses.add_beside(ends[0]), [1e3 * element.positive(f"sn_{side}_mva") for side in _SIDES]
    # Each short-circuit voltage is between a winding and the next, on the smaller of their ratings.
    between = [_short_circuit(element, f"_{side}") / min(kva[k], kva[(k + 1) % 3]) for k, side in enumerate(_SIDES)]
    loss_side = element.choice("loss_side", *_SIDES, None) or "hv"
    for k, side in enumerate(_SIDES):
        plate = _Plate(
            kva=kva[k],
            hv_kv=element.positive("vn_hv_kv"),
            lv_kv=element.positive(f"vn_{side}_kv"),
            impedance=kva[k] * (sum(between) / 2 - between[(k + 1) % 3]),
            no_load=_no_load(element, kva[k]) if side == loss_side else 0,
            shift_degree=element.number(f"shift_{side}_degree") if k else 0.0,
        )
        if k:
            yield _pi_section(buses, replace(plate, lv_tap=_tap(element, side, "tap")), star, ends[k])
        else:
            yield _pi_section(buses, replace(plate, hv_tap=_tap(element, side, "tap")), ends[0], star)


def _has_idle_tap(element: Element) -> bool:
    """Whether a tap stands off neutral but has no type, in which case pandapower 3 ignores it."""
    return bool(_steps(element, "tap")) and _changer(element, "tap") is None


def _pi_section(buses: Buses, plate: _Plate, hv: int, lv: int, derating: float = 1.0) -> Line:
    hv_pu, lv_pu = plate.hv_kv / buses.kv[hv], plate.lv_kv / buses.kv[lv]
    turns = hv_pu * plate.hv_tap / (lv_pu * plate.lv_tap)
    base = abs(lv_pu * plate.lv_tap) ** 2 * BASE_KVA / plate.kva
    series, shunt = plate.impedance * base, plate.no_load.conjugate() / base
    before = complex(series.real * plate.hv_share.real, series.imag * plate.hv_share.imag)
    coupling = before * (series - before) * shunt
    if series + coupling:
        series, shunt = series + coupling, shunt * series / (series + coupling)
    # A line's loading is its larger current, and a transformer's that of the winding nearer to its rated current.
    ratio = abs(turns)
    rating_kva = derating * plate.kva * max(1 / ratio, 1) / max(hv_pu / ratio, lv_pu)
    shift_degree = plate.shift_degree + math.degrees(cmath.phase(turns))
    return Line(
        hv, lv, series.real, series.imag, shunt.imag, rating_kva, True, ratio, shift_degree, shunt.real, "transformer"
    )


def _short_circuit(element: Element, winding: str) -> complex:
    whole, resistive = element.number(f"vk{winding}_percent"), element.amount(f"vkr{winding}_percent")
    if resistive > abs(whole):
        raise element.error(f"has vkr{winding}_percent above vk{winding}_percent", "The first is a part of the second.")
    return complex(resistive, math.copysign(math.sqrt(whole**2 - resistive**2), whole)) / 100


def _no_load(element: Element, kva: float) -> complex:
    active, apparent = element.amount("pfe_kw") / kva, element.number("i0_percent") / 100
    return complex(active, math.sqrt(max(apparent**2 - active**2, 0)))


def _steps(element: Element, tap: str) -> float:
    position, neutral = element.optional(f"{tap}_pos", None), element.optional(f"{tap}_neutral", None)
    return 0.0 if position is None or neutral is None else position - neutral


def _changer(element: Element, tap: str) -> str | None:
    if f"{tap}_changer_type" in element.values:
        return element.choice(f"{tap}_changer_type", *_CHANGERS)
    return "Ideal" if element.flag(f"{tap}_phase_shifter", False) else "Ratio"  # As pandapower 2 wrote it.


def _tap(element: Element, side: str, tap: str) -> complex:
    changer, steps = _changer(element, tap), _steps(element, tap)
    tabulated = element.flag("tap_dependency_table", False) or element.flag("tap_dependent_impedance", False)
    if tabulated or changer == "Tabular":
        raise element.unmodelled("takes its values from a table of taps", "Give those of its present tap instead.")
    sides = _SIDES if element.table == "trafo3w" else ("hv", "lv")
    if not steps or changer is None or element.choice(f"{tap}_side", *sides) != side:
        return 1
    share = steps * element.optional(f"{tap}_step_percent", 0.0) / 100
    angle = math.radians(element.optional(f"{tap}_step_degree", 0.0))
    if not abs(share) < 1:
        raise element.error(f"has a tap that changes its voltage by {share:.0%}", f"Check {tap}_pos and the step.")
    if changer != "Ideal":
        return 1 + cmath.rect(share, angle)
    if share and angle:
        raise element.error("is an ideal phase shifter with a step in both percent and degrees", "Give one of them.")
    return cmath.rect(1, steps * angle + 2 * math.asin(share / 2))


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


def _stub(buses: Buses, line: Line, index: int, open_end: int) -> Stub | None:
    """A line that is open at one end only still draws from the other. That becomes a shunt at the bus there."""
    half = complex(line.g_pu, line.b_pu) / 2
    if not half or not (divider := 1 + complex(line.r_pu, line.x_pu) * half):
        return None
    bus, ratio = (line.to_bus, 1.0) if open_end == line.from_bus else (line.from_bus, line.ratio)
    buses.shunt_kva[int(bus)] += (kva := BASE_KVA * (half + half / divider).conjugate() / ratio**2)
    return Stub(index, bus, kva, 2 * half)


def _add_dead_end(buses: Buses, element: Element, switches: _Switches, hertz: float) -> None:
    """A line to a bus that is out of service stays live from its other end, as in pandapower."""
    for live, dead in permutations(map(element.reference, _ENDS["line"])):
        if live in buses.kv and switches.get(live, True):
            _stub(buses, _line(buses, element, live, dead, hertz), -1, dead)


def _lines(buses: Buses, element: Element, ends: list[int], hertz: float) -> Iterator[Line]:
    if element.table == "trafo3w":
        yield from _three_windings(buses, element, ends)
    elif element.table == "trafo":
        yield _two_windings(buses, element, *ends)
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
