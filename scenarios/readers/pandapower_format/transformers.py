"""Transformers as pi sections behind an ideal one, equal to the T circuit that pandapower solves by default."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scenarios.feeder import BASE_KVA, Line
from scenarios.readers.pandapower_format.buses import Buses
from scenarios.readers.pandapower_format.tables import Element

SIDES = ("hv", "mv", "lv")
_CHANGERS = ("Ratio", "Symmetrical", "Ideal", "Tabular", None)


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


def two_windings(buses: Buses, element: Element, hv: int, lv: int) -> Line:
    kva = 1e3 * element.positive("sn_mva")
    plate = _Plate(
        kva=kva * element.positive("parallel"),
        hv_kv=element.positive("vn_hv_kv"),
        lv_kv=element.positive("vn_lv_kv"),
        impedance=_impedance(element, ""),
        no_load=_no_load(element, kva),
        shift_degree=element.number("shift_degree"),
        hv_tap=_tap(element, "hv", "tap") * _tap(element, "hv", "tap2"),
        lv_tap=_tap(element, "lv", "tap") * _tap(element, "lv", "tap2"),
        hv_share=complex(*(element.optional(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))),
    )
    return _line(buses, plate, hv, lv, element.positive("df"))


def three_windings(buses: Buses, element: Element, ends: list[int]) -> Iterator[Line]:
    """Yield a transformer for each winding, in the order of `SIDES`. They meet at a new bus, the star point."""
    if element.flag("tap_at_star_point", False) and any(_tap(element, side, "tap") != 1 for side in SIDES):
        raise element.unmodelled("has its tap at the star point", "Give the tap at the terminal.")
    star, kva = buses.add_beside(ends[0]), [1e3 * element.positive(f"sn_{side}_mva") for side in SIDES]
    # Each short-circuit voltage is between a winding and the next, on the smaller of their ratings.
    between = [_impedance(element, f"_{side}") / min(kva[k], kva[(k + 1) % 3]) for k, side in enumerate(SIDES)]
    loss_side = element.choice("loss_side", *SIDES, None) or "hv"
    for k, side in enumerate(SIDES):
        plate = _Plate(
            kva=kva[k],
            hv_kv=element.positive("vn_hv_kv"),
            lv_kv=element.positive(f"vn_{side}_kv"),
            impedance=kva[k] * (sum(between) / 2 - between[(k + 1) % 3]),
            no_load=_no_load(element, kva[k]) if side == loss_side else 0,
            shift_degree=element.number(f"shift_{side}_degree") if k else 0.0,
        )
        if k:
            yield _line(buses, replace(plate, lv_tap=_tap(element, side, "tap")), star, ends[k])
        else:
            yield _line(buses, replace(plate, hv_tap=_tap(element, side, "tap")), ends[0], star)


def has_idle_tap(element: Element) -> bool:
    """Whether a tap stands off neutral but has no type, in which case pandapower 3 ignores it."""
    return bool(_steps(element, "tap")) and _changer(element, "tap") is None


def _line(buses: Buses, plate: _Plate, hv: int, lv: int, derating: float = 1.0) -> Line:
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


def _impedance(element: Element, winding: str) -> complex:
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
    sides = SIDES if element.table == "trafo3w" else ("hv", "lv")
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
