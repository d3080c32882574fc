"""Turn the tables of a pandapower network into a feeder. What is not modelled is refused or reported."""

import math
from collections.abc import Iterator

from scenarios import limits
from scenarios.equipment import Line, Machine, StaticGenerator, Substation
from scenarios.feeder import Feeder
from scenarios.pandapower_export import ZIP_COLUMNS
from scenarios.readers.grid.pandapower.branches import read_lines
from scenarios.readers.grid.pandapower.storage import read_storage
from scenarios.readers.grid.pandapower.tables import (
    CONVERT,
    MODELLED,
    SAVE_AGAIN,
    UNMODELLED,
    Buses,
    Element,
    Net,
    stated,
)
from scenarios.time_series import LoadPart, TimeSeries

_ASSUMED_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "tdpf": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
}


def to_feeder(net: Net) -> Feeder:
    net.check_size(limits.BUSES, "bus")
    net.check_size(limits.LINES, "line", "trafo", "trafo3w", "impedance")
    _check_the_rest(net)
    hertz = net.parameters.get("f_hz")
    if not isinstance(hertz, int | float) or not 1 < hertz < 1e4:
        raise net.refuse("the network does not give a frequency such as 50 in its parameter f_hz", SAVE_AGAIN)
    buses = Buses(net)
    lines, stubs = read_lines(buses, hertz)
    machines = [*_machines(buses), *_extended_wards(buses, lines)]
    if not limits.LINES.allows(len(lines)):
        raise net.refuse(limits.LINES.cause(len(lines)), limits.LINES.mend)
    batteries, fixed = read_storage(buses)
    _add_shunts(buses)
    sgens, loads = _add_loads(buses, fixed)
    series = TimeSeries(tuple(net.series), loads) if net.series else None
    sources = (_substations(buses), sgens, tuple(machines), tuple(batteries))
    feeder = Feeder(buses.finished(), tuple(lines), *sources, tuple(stubs), buses.stated_band_pu, time_series=series)
    dependent = {bus.id for bus in feeder.buses if bus.zip_shares}
    what = (
        "static generators keep their power whatever the voltage, though runpp lets them follow the loads of their bus"
    )
    net.report([each.name for each in sgens if each.bus in dependent], what)
    return feeder


def _add_shunts(buses: Buses) -> None:
    for shunt, bus in buses.connected("shunt"):
        if shunt.flag("step_dependency_table", False):
            raise shunt.unmodelled("takes its values from a table of steps", "Give those of its present step instead.")
        rated_kv = buses.kv[bus] if shunt.values.get("vn_kv") is None else shunt.positive("vn_kv")
        buses.shunt_kva[bus] += shunt.kva() * shunt.amount("step") * (buses.kv[bus] / rated_kv) ** 2
    for ward, bus in (*buses.connected("ward"), *buses.connected("xward")):
        buses.shunt_kva[bus] += ward.kva("pz_mw", "qz_mvar")


def _add_loads(
    buses: Buses, storage: list[tuple[Element, int]]
) -> tuple[tuple[StaticGenerator, ...], tuple[LoadPart, ...]]:
    """Add up the loads of each bus. Return whatever feeds in active power, be it a load or not, and what was added."""
    sgens, loads = [], []
    for element, bus, drawn_kva, scaling in _drawn(buses, storage):
        if drawn_kva.real < 0:
            sgens.append(
                StaticGenerator(f"{element.table}:{element.index}", bus, -drawn_kva.real, -drawn_kva.imag, scaling)
            )
        elif kva := drawn_kva * scaling:
            buses.load_kva[bus] += kva
            loads.append(LoadPart(str(element), bus, kva, _profile(element)))
    return tuple(sgens), tuple(loads)


def _profile(element: Element) -> str:
    """A workbook gives a name such as 1 as a number. An `sgen` names a time series of another table."""
    name = element.values.get("profile") if element.table == "load" else None
    text = f"{name:.15g}" if isinstance(name, float) else str(name).strip()
    return "" if text in ("None", "nan") else text


def _substations(buses: Buses) -> tuple[Substation, ...]:
    """A `gen` that is a slack supplies without limit in pandapower, just as an external grid does."""
    slacks = [(gen, bus) for gen, bus in buses.connected("gen") if gen.flag("slack", False)]
    what = (
        "a slack generator counts as a substation, so any limits of it are dropped. To keep them, set "
        'grid.substation = "lost" and add a [[generators]] entry at its bus'
    )
    buses.net.report([gen for gen, _ in slacks], what)
    found: dict[int, Substation] = {}
    for source, bus in (*buses.connected("ext_grid"), *slacks):
        most_mw = stated(source, "max_p_mw") if source.table == "ext_grid" else None
        substation = Substation(bus, _held_pu(source), source.optional("va_degree", 0.0), most_mw and 1e3 * most_mw)
        if found.setdefault(bus, substation).vm_pu != substation.vm_pu:
            raise source.error(f"holds bus {bus} at another voltage than a second source there", "Give both the same.")
    return tuple(found.values())


def _held_pu(source: Element) -> float:
    if not 0.5 <= (vm_pu := source.number("vm_pu")) <= 1.5:
        raise source.error(f"has vm_pu = {vm_pu:g}", "Give it per unit, near 1.")
    return vm_pu


def _machines(buses: Buses) -> Iterator[Machine]:
    lopsided = []
    for gen, bus in buses.connected("gen"):
        if not gen.flag("slack", False):
            kw = 1e3 * gen.amount("p_mw") * gen.amount("scaling")
            most_mw, most_mvar = gen.bound("max_p_mw"), gen.bound("max_q_mvar")
            most_kw = max(kw, 1e3 * (gen.amount("p_mw") if most_mw is None else most_mw))
            least_kw, least_mvar = 1e3 * (gen.bound("min_p_mw") or 0.0), stated(gen, "min_q_mvar")
            lopsided += [gen] * (least_mvar is not None and -least_mvar != most_mvar)
            vm_pu = _held_pu(gen) if gen.values.get("vm_pu") else None
            yield Machine(f"gen:{gen.index}", bus, kw, least_kw, most_kw, most_mvar and 1e3 * most_mvar, vm_pu=vm_pu)
    buses.net.report(lopsided, "a generator has one limit of reactive power for both ways, so min_q_mvar is dropped")


def _extended_wards(buses: Buses, lines: list[Line]) -> Iterator[Machine]:
    """Yield the voltage source within each, and add to `lines` the impedance behind which it lies."""
    for ward, bus in buses.connected("xward"):
        inner, base_ohm = buses.add_beside(bus), buses.base_ohm(bus)
        r_pu, x_pu = ward.amount("r_ohm") / base_ohm, ward.number("x_ohm") / base_ohm
        lines.append(Line(bus, inner, r_pu, x_pu, has_switch=False))
        yield Machine(f"xward:{ward.index}", inner, 0.0, 0.0, 0.0, None, vm_pu=_held_pu(ward))


def _zip_shares(load: Element) -> list[float]:
    """Before pandapower 3.1 one percentage served both the active and the reactive power."""
    shares = [load.optional(name, load.optional(f"{name[:7]}_percent", 0.0)) / 100 for name in ZIP_COLUMNS]
    if max(sum(shares[:2]), sum(shares[2:])) > 1 + 1e-9 or max(map(abs, shares)) > 100:
        raise load.error("has const_z and const_i percentages that pass 100 together", "Lower them.")
    return shares


def _drawn(buses: Buses, storage: list[tuple[Element, int]]) -> Iterator[tuple[Element, int, complex, float]]:
    """Yield each element that draws or feeds in a set power, with its bus, what it draws, and its scaling."""
    for load, bus in buses.connected("load"):
        buses.zip_shares[bus].append(_zip_shares(load))
        yield load, bus, load.kva(), load.amount("scaling")
    for sgen, bus in buses.connected("sgen"):
        yield sgen, bus, -sgen.kva(), sgen.amount("scaling")
    for unit, bus in storage:
        yield unit, bus, unit.kva(), unit.amount("scaling")
    for ward, bus in (*buses.connected("ward"), *buses.connected("xward")):
        yield ward, bus, ward.kva("ps_mw", "qs_mvar"), 1.0
    for motor, bus in buses.connected("motor"):
        kw = 1e3 * motor.amount("pn_mech_mw") * motor.amount("loading_percent") / motor.positive("efficiency_percent")
        if (cos_phi := motor.positive("cos_phi")) > 1:
            raise motor.error(f"has cos_phi = {cos_phi:g}", "Give a value of at most 1.")
        yield motor, bus, complex(kw, kw * math.tan(math.acos(cos_phi))), motor.amount("scaling")
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        unbalanced = list(buses.connected(table))
        buses.net.report([each for each, _ in unbalanced], "the flow is balanced, so the three phases are added up")
        for each, bus in unbalanced:
            phases = (each.kva(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
            yield each, bus, sign * sum(phases), each.amount("scaling")


def _check_the_rest(net: Net) -> None:
    if any(_is_of_version_1({*map(str, table.columns)}) for table in net.tables.values()):
        raise net.refuse("pandapower 1 wrote this network, which has kW for MW and other signs", CONVERT)
    for name in MODELLED:
        if name in net.parameters:
            raise net.refuse(f"'{name}' is not a table", SAVE_AGAIN)
    for element in (element for name in UNMODELLED for element in net.elements(name)):
        if element.flag("in_service", True):
            raise element.error(
                "is in service, but this release does not model such elements", "Take it out of service."
            )
    for name in net.own_tables:
        if (meant := name.lower().removesuffix("s")) in MODELLED and meant not in net.tables:
            raise net.refuse(f"it has a table '{name}', and none called '{meant}'", f"Rename it to '{meant}'.")
    net.report((f"{name:.40}" for name in net.own_tables), "tables that pandapower does not know are ignored")
    controllers = [each for each in net.elements("controller") if each.flag("in_service", True)]
    net.report(controllers, "pandapower's controllers are not run, so taps and set-points stay as saved")
    if isinstance(options := net.parameters.get("user_pf_options"), dict):
        unusual = [name for name, usual in _ASSUMED_OPTIONS.items() if options.get(name, usual) != usual]
        net.report(unusual, "the flow keeps pandapower's defaults, not the saved options")


def _is_of_version_1(columns: set[str]) -> bool:
    return {"p_kw", "sn_kva"} <= columns and "p_mw" not in columns
