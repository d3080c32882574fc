"""Turn the tables of a pandapower network into a feeder. What is not modelled is refused or reported."""

from scenarios import limits
from scenarios.feeder import Feeder
from scenarios.readers.pandapower_format import branches, injections
from scenarios.readers.pandapower_format.buses import Buses
from scenarios.readers.pandapower_format.tables import SAVE_AGAIN, Net

_READ = ("bus", "bus_geodata", "controller", *branches.TABLES, *injections.TABLES)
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
    lines = branches.branches(buses, hertz)
    if not limits.LINES.allows(len(lines)):
        raise net.refuse(limits.LINES.cause(len(lines)), limits.LINES.mend)
    injections.check_storage(buses)
    injections.add_shunts(buses)
    plants = injections.add_loads(buses)
    return Feeder(buses.finished(), lines, injections.substations(buses), plants, tuple(injections.machines(buses)))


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
