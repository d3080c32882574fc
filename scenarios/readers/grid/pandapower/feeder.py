"""Turn the tables of a pandapower network into a feeder. What is not modelled is refused or reported."""

import math
from collections.abc import Iterator

from scenarios import limits
from scenarios.equipment import Machine, StaticGenerator, Substation
from scenarios.feeder import Feeder
from scenarios.readers.grid.pandapower.branches import BRANCH_TABLES, read_lines
from scenarios.readers.grid.pandapower.storage import read_storage
from scenarios.readers.grid.pandapower.tables import SAVE_AGAIN, Buses, Element, Net

_READ = (
    *("bus", "bus_geodata", "controller", *BRANCH_TABLES),
    *("load", "motor", "ward", "shunt", "sgen", "gen", "ext_grid", "storage", "asymmetric_load", "asymmetric_sgen"),
)
_MARKS_OF_ELEMENTS = {"in_service", "bus", "from_bus", "hv_bus"}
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
    lines = read_lines(buses, hertz)
    if not limits.LINES.allows(len(lines)):
        raise net.refuse(limits.LINES.cause(len(lines)), limits.LINES.mend)
    batteries, fixed = read_storage(buses)
    _add_shunts(buses)
    sgens = _add_loads(buses, fixed)
    return Feeder(buses.finished(), lines, _substations(buses), sgens, tuple(_machines(buses)), tuple(batteries))


def _add_shunts(buses: Buses) -> None:
    for shunt, bus in buses.connected("shunt"):
        if shunt.flag("step_dependency_table", False):
            raise shunt.unmodelled("takes its values from a table of steps", "Give those of its present step instead.")
        rated_kv = buses.kv[bus] if shunt.values.get("vn_kv") is None else shunt.positive("vn_kv")
        buses.shunt_kva[bus] += shunt.kva() * shunt.amount("step") * (buses.kv[bus] / rated_kv) ** 2
    for ward, bus in buses.connected("ward"):
        buses.shunt_kva[bus] += ward.kva("pz_mw", "qz_mvar")


def _add_loads(buses: Buses, storage: list[tuple[Element, int]]) -> tuple[StaticGenerator, ...]:
    """Add up the loads of each bus, and return whatever feeds in active power, be it listed as a load or not."""
    sgens = []
    for element, bus, drawn_kva, scaling in _drawn(buses, storage):
        if drawn_kva.real < 0:
            sgens.append(
                StaticGenerator(f"{element.table}:{element.index}", bus, -drawn_kva.real, -drawn_kva.imag, scaling)
            )
        else:
            buses.load_kva[bus] += drawn_kva * scaling
    return tuple(sgens)


def _substations(buses: Buses) -> tuple[Substation, ...]:
    """A `gen` that is a slack supplies without limit in pandapower, just as an external grid does."""
    slacks = [(gen, bus) for gen, bus in buses.connected("gen") if gen.flag("slack", False)]
    buses.net.report([gen for gen, _ in slacks], "a slack generator counts as a substation")
    held_pu: dict[int, float] = {}
    for source, bus in (*buses.connected("ext_grid"), *slacks):
        if not 0.5 <= (vm_pu := source.number("vm_pu")) <= 1.5:
            raise source.error(f"has vm_pu = {vm_pu:g}", "Give it per unit, near 1.")
        if held_pu.setdefault(bus, vm_pu) != vm_pu:
            raise source.error(f"holds bus {bus} at another voltage than a second source there", "Give both the same.")
    return tuple(Substation(*entry) for entry in held_pu.items())


def _machines(buses: Buses) -> Iterator[Machine]:
    for gen, bus in buses.connected("gen"):
        if not gen.flag("slack", False):
            kw = 1e3 * gen.amount("p_mw") * gen.amount("scaling")
            most_mw, most_mvar = gen.bound("max_p_mw"), gen.bound("max_q_mvar")
            most_kw = max(kw, 1e3 * (gen.amount("p_mw") if most_mw is None else most_mw))
            least_kw = 1e3 * (gen.bound("min_p_mw") or 0.0)
            yield Machine(f"gen:{gen.index}", bus, kw, least_kw, most_kw, most_mvar and 1e3 * most_mvar)


def _drawn(buses: Buses, storage: list[tuple[Element, int]]) -> Iterator[tuple[Element, int, complex, float]]:
    """Yield each element of constant power with its bus, what it draws, and its scaling."""
    for load, bus in buses.connected("load"):
        if any(load.optional(column, 0.0) for column in load.values if column.startswith("const_")):
            raise load.unmodelled("is a voltage-dependent load", "Set its const_z and const_i percentages to 0.")
        yield load, bus, load.kva(), load.amount("scaling")
    for sgen, bus in buses.connected("sgen"):
        yield sgen, bus, -sgen.kva(), sgen.amount("scaling")
    for unit, bus in storage:
        yield unit, bus, unit.kva(), unit.amount("scaling")
    for ward, bus in buses.connected("ward"):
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
    for name in _READ:
        if name in net.parameters:
            raise net.refuse(f"'{name}' is not a table", SAVE_AGAIN)
    for name, table in net.tables.items():
        if name not in _READ and not _MARKS_OF_ELEMENTS.isdisjoint(map(str, table.columns)):
            for element in table.elements():
                if element.flag("in_service", True):
                    raise element.error(
                        "is in service, but this release does not model such elements", "Take it out of service."
                    )
    controllers = [each for each in net.elements("controller") if each.flag("in_service", True)]
    net.report(controllers, "pandapower's controllers are not run, so taps and set-points stay as saved")
    net.report(["profiles"] * ("profiles" in net.parameters), "the time series in the network are not used")
    if isinstance(options := net.parameters.get("user_pf_options"), dict):
        unusual = [name for name, usual in _ASSUMED_OPTIONS.items() if options.get(name, usual) != usual]
        net.report(unusual, "the flow keeps pandapower's defaults, not the saved options")
