"""SimBench's 60 MV and LV grids and CIGRE MV, unedited: beside `runpp`, and as damaged islands under `greedy`."""

import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import simbench

import twin
from benchmarks.measuring import print_table
from tests.nets import islanded, save, scenario_in

GRIDS = [
    *(f"MV-{name}" for name in ("rural", "semiurb", "urban", "comm")),
    *(f"LV-{name}" for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")),
]


def networks() -> Iterator[tuple[str, Any]]:
    yield "CIGRE MV", pandapower.networks.create_cigre_network_mv(with_der="all")
    for grid, scenario, switches in product(GRIDS, range(3), ("sw", "no_sw")):
        yield (code := f"1-{grid}--{scenario}-{switches}"), simbench.get_simbench_net(code)


def row(name: str, net: Any, folder: Path) -> list[str]:
    save(net, folder / "net.json")
    pp.runpp(net, numba=False)
    # As published, some grids overload their transformer, which runpp does not trip.
    intact = scenario_in(folder, format=2, periods=1, protection={"enabled": False})
    buses = twin.run(intact, "hold").buses.query("minute == 0").set_index("bus")
    error_pu = (buses["vm_pu"] - net.res_bus["vm_pu"]).abs().max(skipna=False)
    started = time.process_time()
    summary = twin.run(scenario_in(folder, format=2, **islanded(intact.feeder)), "greedy").summary
    counts = (summary["rejected_actions"], summary["protection_trips"], sum(summary["violations"].values()))
    seconds = math.ceil(time.process_time() - started)
    return [name, f"{error_pu:.0e}", *map(str, counts), f"{summary['load_served']['all']:.0%}", str(seconds)]


def report() -> None:
    header = ["Grid", "From runpp (pu)", "Refusals", "Trips", "Violations", "Served", "Seconds"]
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        print_table(header, (row(name, net, Path(folder)) for name, net in networks()))
