"""A feeder's equipment as a pandapower network. `Feeder.to_pandapower` says what becomes of each part."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from scenarios.equipment import BASE_KVA, SWITCH_PU, Bus, BusId, Line, Machine, StaticGenerator, Storage, Substation

ZIP_COLUMNS = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
"""What pandapower calls the `zip_shares`."""

_HERTZ = 50.0
_OF_BUSES = {"buses", "elements", "from_buses", "to_buses", "hv_buses", "lv_buses"}
_UNLIMITED = 99999.0
"""What pandapower's own networks give as the rating of a line that has none."""
_IDEAL_TRANSFORMER_PU = 1e-4
"""pandapower has no transformer without an impedance, and `runpp` does not converge with a smaller one."""


def pandapower_net(
    buses: Sequence[Bus],
    lines: dict[str, Line],
    substations: Iterable[Substation],
    sources: Iterable[StaticGenerator | Machine],
    storage: Iterable[Storage],
) -> Any:
    import pandapower as pp

    net = pp.create_empty_network(f_hz=_HERTZ, sn_mva=BASE_KVA / 1e3)
    kv = {bus.id: bus.kv or 1.0 for bus in buses}
    index = {bus: place if isinstance(bus, str) else bus for place, bus in enumerate(kv)}
    pp.create_buses(net, len(kv), list(kv.values()), index=list(index.values()), name=list(map(str, kv)))
    net.bus["geo"] = [bus.position and json.dumps({"coordinates": bus.position, "type": "Point"}) for bus in buses]
    for substation in substations:
        pp.create_ext_grid(net, index[substation.bus], substation.vm_pu, substation.va_degree)
    shunt_kva = {bus.id: complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses}
    rows: defaultdict[Callable[..., Any], list[dict[str, Any]]] = defaultdict(list)
    for name, line in lines.items():
        admittance = complex(line.g_pu, line.b_pu)
        is_transformer = line.kind == "transformer" or line.ratio != 1 or line.shift_degree != 0
        is_switch = not is_transformer and (line.kind == "switch" or math.hypot(line.r_pu, line.x_pu) < SWITCH_PU)
        if is_switch or (is_transformer and line.b_pu > 0):
            # pandapower's switches and transformers have no capacitance, so it becomes a shunt at each end.
            half_kva = line.closed * BASE_KVA * admittance.conjugate() / 2
            shunt_kva[line.from_bus] += half_kva / line.ratio**2
            shunt_kva[line.to_bus] += half_kva
            admittance = 0j
        if is_switch:
            rows[pp.create_switches].append(_switch_row(line, kv) | {"name": name})
        elif is_transformer:
            rows[pp.create_transformers_from_parameters].append(_trafo_row(line, admittance, kv) | {"name": name})
        else:
            rows[pp.create_lines_from_parameters].append(_line_row(line, kv) | {"name": name})
    rows[pp.create_loads] = [_load_row(bus) for bus in buses if bus.load_kw or bus.load_kvar]
    rows[pp.create_shunts] = [_power_row(bus, kva) | {"vn_kv": kv[bus]} for bus, kva in shunt_kva.items() if kva]
    for source in sources:
        if isinstance(source, Machine) and source.vm_pu:
            row = _sgen_row(source) | {"vm_pu": source.vm_pu}
            rows[pp.create_gens].append({column: value for column, value in row.items() if column != "q_mvar"})
        else:
            rows[pp.create_sgens].append(_sgen_row(source))
    rows[pp.create_storages] = list(map(_storage_row, storage))
    for create, table in rows.items():
        if table:  # One call for each table, as adding the rows one by one takes seconds.
            columns = {column: [row[column] for row in table] for column in table[0]}
            create(net, **columns | {name: [index[bus] for bus in columns[name]] for name in _OF_BUSES & {*columns}})
    return net


def _power_row(bus: BusId, kva: complex) -> dict[str, Any]:
    return {"buses": bus, "p_mw": kva.real / 1e3, "q_mvar": kva.imag / 1e3}


def _load_row(bus: Bus) -> dict[str, Any]:
    percents = (100 * share for share in bus.zip_shares or (0, 0, 0, 0))
    return _power_row(bus.id, complex(bus.load_kw, bus.load_kvar)) | dict(zip(ZIP_COLUMNS, percents, strict=True))


def _sgen_row(source: StaticGenerator | Machine) -> dict[str, Any]:
    if isinstance(source, Machine):
        most_kvar = math.nan if source.q_max_kvar is None else source.q_max_kvar
        kvar, scaling, bounds = source.kvar, 1.0, (source.p_min_kw, source.p_max_kw, -most_kvar, most_kvar)
    else:
        kvar, scaling, bounds = source.kvar, source.scaling, (math.nan,) * 4
    row = {"name": source.name, "scaling": scaling, "controllable": isinstance(source, Machine)}
    columns = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    row |= {column: bound / 1e3 for column, bound in zip(columns, bounds, strict=True)}
    return _power_row(source.bus, complex(source.kw, kvar)) | row


def _storage_row(unit: Storage) -> dict[str, Any]:
    return _power_row(unit.bus, -complex(unit.kw, unit.kvar)) | {
        "name": unit.name,
        "min_p_mw": -unit.p_max_kw / 1e3,
        "max_p_mw": unit.p_max_kw / 1e3,
        "min_q_mvar": -unit.q_max_kvar / 1e3,
        "max_q_mvar": unit.q_max_kvar / 1e3,
        "min_e_mwh": unit.min_kwh / 1e3,
        "max_e_mwh": unit.energy_kwh / 1e3,
        "soc_percent": math.nan if unit.charge_share is None else 100 * unit.charge_share,
        "efficiency_percent": math.nan if unit.efficiency is None else 100 * unit.efficiency,
    }


def _base_ohm(kv: float) -> float:
    return kv**2 * 1e3 / BASE_KVA


def _rating_ka(line: Line, kv: float) -> float:
    return line.rating_kva / (1e3 * math.sqrt(3) * kv) if line.rating_kva else _UNLIMITED


def _series_pu(line: Line) -> complex:
    """`runpp` starts from a DC flow, which divides by the reactance."""
    return complex(line.r_pu, line.x_pu or (SWITCH_PU if line.r_pu else _IDEAL_TRANSFORMER_PU))


def _switch_row(line: Line, kv: dict[BusId, float]) -> dict[str, Any]:
    impedance_pu = math.hypot(line.r_pu, line.x_pu)
    return {
        "buses": line.from_bus,
        "elements": line.to_bus,
        "et": "b",
        "closed": line.closed,
        "z_ohm": impedance_pu * _base_ohm(kv[line.from_bus]) * (impedance_pu >= SWITCH_PU),
        "in_ka": _rating_ka(line, kv[line.from_bus]),
    }


def _line_row(line: Line, kv: dict[BusId, float]) -> dict[str, Any]:
    base_ohm = _base_ohm(kv[line.from_bus])
    return {
        "from_buses": line.from_bus,
        "to_buses": line.to_bus,
        "length_km": 1.0,
        "r_ohm_per_km": line.r_pu * base_ohm,
        "x_ohm_per_km": _series_pu(line).imag * base_ohm,
        "c_nf_per_km": 1e9 * line.b_pu / base_ohm / (2 * math.pi * _HERTZ),
        "g_us_per_km": 1e6 * line.g_pu / base_ohm,
        "max_i_ka": _rating_ka(line, kv[line.from_bus]),
        "in_service": line.closed,
    }


def _trafo_row(line: Line, admittance: complex, kv: dict[BusId, float]) -> dict[str, Any]:
    """pandapower models a transformer as a T, so this is the T that equals the line's pi section."""
    kva, pi_over_t = line.rating_kva or BASE_KVA, 1 + _series_pu(line) * admittance / 4
    short_circuit, no_load = _series_pu(line) / pi_over_t * kva / BASE_KVA, admittance * pi_over_t * BASE_KVA / kva
    return {
        "hv_buses": line.from_bus,
        "lv_buses": line.to_bus,
        "sn_mva": kva / 1e3,
        "df": 1.0 if line.rating_kva else _UNLIMITED,
        "vn_hv_kv": kv[line.from_bus],
        "vn_lv_kv": kv[line.to_bus],
        "vkr_percent": 100 * short_circuit.real,
        "vk_percent": 100 * math.copysign(abs(short_circuit), short_circuit.imag),
        "pfe_kw": no_load.real * kva,
        "i0_percent": 100 * abs(no_load),
        "shift_degree": line.shift_degree,
        "tap_changer_type": "Ratio",
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": (line.ratio > 1) - (line.ratio < 1),
        "tap_step_percent": 100 * abs(line.ratio - 1),
        "in_service": line.closed,
    }
