"""Networks made with pandapower, saved as it saves them, and solved by its own `runpp`."""

import copy
import functools
import warnings

import pandapower as pp
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs

from scenarios.errors import InputWarning
from tests.builders import build


def quietly(function, *arguments, **options):
    """pandapower warns of its own use of pandas."""
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def transformer(net, hv, lv, **keys):
    plate = {"sn_mva": 0.63, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vkr_percent": 1.2, "vk_percent": 6}
    return pp.create_transformer_from_parameters(net, hv, lv, **plate | {"pfe_kw": 1.5, "i0_percent": 0.8} | keys)


def cable(net, start, end, km=2, **keys):
    return pp.create_line_from_parameters(net, start, end, km, 0.3, 0.12, 250, 0.25, **keys)


def taps(side, position, **keys):
    usual = {"tap_side": side, "tap_neutral": 0, "tap_pos": position, "tap_step_percent": 1.5}
    return usual | {"tap_changer_type": "Ratio"} | keys


def district():
    """110 kV at bus 0, 20 kV at 1 to 5, 0.4 kV at 7. Line 2-5 is a tie, and 1-2 a closed bus switch."""
    return copy.deepcopy(quietly(_district))


@functools.cache
def _district():
    net = pp.create_empty_network(f_hz=60, sn_mva=10, add_stdtypes=False)
    for bus, kv in {0: 110, 1: 20, 2: 20, 3: 20, 4: 20, 5: 20, 7: 0.4}.items():
        pp.create_bus(net, kv, index=bus, geodata=(7 + bus / 8, 48 - bus / 4))
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    transformer(net, 0, 1, sn_mva=16, vn_hv_kv=110, vn_lv_kv=20, pfe_kw=20, shift_degree=150, **taps("hv", -1))
    transformer(net, 4, 7, vn_lv_kv=0.41, shift_degree=150, parallel=2, df=0.9, **taps("lv", -1))
    pp.create_switch(net, 1, 2, "b")
    for start, end in ((2, 3), (3, 4), (4, 5)):
        cable(net, start, end, g_us_per_km=0.5)
    pp.create_switch(net, 4, 2, "l")
    pp.create_switch(net, 5, cable(net, 2, 5, km=6), "l", closed=False)
    pp.create_load(net, 3, 2, 0.6, scaling=0.75)
    pp.create_load(net, 3, 0.4, 0.1)
    pp.create_load(net, 5, 1, 0.3)
    pp.create_load(net, 7, 0.5, 0.2)
    pp.create_sgen(net, 4, 0.8, -0.2, scaling=0.5)
    pp.create_shunt(net, 3, -0.1, p_mw=0.001, vn_kv=21, step=2, max_step=3)
    return net


def solved(net):
    quietly(pp.runpp, net, numba=False, calculate_voltage_angles=True)
    return net


def save(net, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        quietly(pp.to_json, net, str(path))
    else:  # As `to_excel` does, which insists on another library to write with.
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            for name, table in quietly(to_dict_of_dfs, net, include_empty_tables=False).items():
                table.to_excel(writer, sheet_name=name)
    return path


def scenario_of(net, folder, name="net.json", grid=None, **tables):
    """Save `net` and load a scenario in which its substations supply it. What loading reports is let pass."""
    save(net, folder / name)
    return scenario_in(folder, name, grid, **tables)


def scenario_in(folder, name="net.json", grid=None, **tables):
    """Load such a scenario for a network that is already in `folder`."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return build(folder, grid={"network": name, "substation": "available"} | (grid or {}), **tables)


def islanded(feeder):
    """The tables of an outage on any feeder that a transformer supplies.

    The substation is lost, and the middle one of the closed lines is damaged. A generator behind the first transformer
    can carry a third of the load.
    """
    named = list(zip(feeder.line_names, feeder.lines, strict=True))
    lines = [name for name, line in named if line.closed and line.kind == "line"]
    bus = next(line.to_bus for line in feeder.lines if line.kind == "transformer")
    generator = {"name": "diesel", "bus": bus, "p_max_kw": sum(each.load_kw for each in feeder.buses) / 3}
    return {"grid": {"substation": "lost", "damaged_lines": [lines[len(lines) // 2]]}, "generators": [generator]}
