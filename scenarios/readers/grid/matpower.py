"""MATPOWER case files, format version 2."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from scenarios import limits
from scenarios.equipment import BASE_KVA, RATIOS, Bus, Line, Machine, StaticGenerator, Substation, tightest
from scenarios.errors import warn, warn_of
from scenarios.feeder import Feeder
from scenarios.readers.grid.matlab import Workspace
from scenarios.readers.text import LARGEST, TextFile

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_MOST_FEEDER_KW = 1e6
_Row = dict[str, float]


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


_BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
_GEN = _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
_BRANCH = _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
_COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE") | _BUS,
    "idx_gen": _GEN,
    "idx_brch": _BRANCH | _numbered("PF QF PT QT MU_SF MU_ST", 14) | _numbered("ANGMIN ANGMAX", 12),
}


def read_matpower(file: TextFile) -> Feeder:
    """Read the case as it stands after its last statement, so with any conversion of units applied."""
    limits.CASE_BYTES.check(len(file.text), file.path)
    case = Workspace(file, _COLUMN_NAMES)
    base = case.values.get(f"{case.result}.baseMVA")
    if base is None or base.size != 1 or not 1 / LARGEST < base.item() < LARGEST:
        raise file.error(None, "it sets no mpc.baseMVA above 0", "Name a MATPOWER case file of format version 2.")
    for field, limit in (("bus", limits.BUSES), ("branch", limits.LINES)):
        limit.check(len(case.values.get(f"{case.result}.{field}", ())), file.path)
    listed = _bus_rows(file, case)
    buses = {number: row for number, row in listed.items() if row["BUS_TYPE"] != _ISOLATED}
    if not buses:
        raise file.error(None, "mpc.bus has no bus in service", "List the buses.")
    substations, machines = _sources(file, case, listed)
    branches = _rows(file, case, "branch", _BRANCH, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS")
    lines = [_line(file, line, row, listed, base.item()) for line, row in branches]
    if (name := f"{case.result}.dcline") in case.values and case.values[name].size:
        raise file.error(case.row_lines[name][0], "this release does not model DC lines", f"Remove {name}.")
    if (load_kw := 1e3 * sum(row["PD"] for row in buses.values())) > _MOST_FEEDER_KW:
        warn(f"{file.path}: the loads come to {load_kw / 1e3:,.0f} MW; if they are listed in kW, convert them")
    isolated = (f"bus {number}" for number in listed if number not in buses)
    warn_of(file.path, isolated, "buses out of service (type 4) are left out, with all on them")
    places = _positions(file, case)
    return Feeder(
        buses=tuple(replace(_bus(number, row), position=places.get(number)) for number, row in buses.items()),
        lines=tuple(line for line in lines if line.from_bus in buses and line.to_bus in buses),
        substations=substations,
        static_generators=tuple(
            StaticGenerator(f"load:{number}", number, -1e3 * row["PD"], -1e3 * row["QD"])
            for number, row in buses.items()
            if row["PD"] < 0
        ),
        machines=machines,
        stated_band_pu=tightest((row.get("VMIN"), row.get("VMAX")) for row in buses.values() if row["BUS_TYPE"] == 1),
    )


def _sources(
    file: TextFile, case: Workspace, buses: dict[int, _Row]
) -> tuple[tuple[Substation, ...], tuple[Machine, ...]]:
    """As in MATPOWER, a reference bus is a source only while a generator at it is in service."""
    set_points_pu, machines = {}, []
    limits_kw: defaultdict[int, float] = defaultdict(float)
    rows = _rows(file, case, "gen", _GEN, "GEN_BUS VG GEN_STATUS", "PG QMAX PMAX PMIN")
    for number, (line, row) in enumerate(rows, start=1):
        if row["GEN_STATUS"] <= 0:
            continue
        if (bus := row["GEN_BUS"]) not in buses:
            raise file.error(line, f"the generator's bus {bus:g} is not in mpc.bus", "Correct its bus.")
        if (kind := buses[int(bus)]["BUS_TYPE"]) == _REFERENCE:
            if not 0.5 <= row["VG"] <= 1.5:
                raise file.error(line, f"the voltage set-point is {row['VG']:g}", "Give it per unit, near 1.")
            set_points_pu[int(bus)] = row["VG"]
            limits_kw[int(bus)] += 1e3 * (row.get("PMAX") or math.inf)
        elif kind != _ISOLATED:
            machine = _machine(file, line, row, f"gen:{number}")
            machines.append(replace(machine, vm_pu=row["VG"]) if kind == _PV and 0.5 <= row["VG"] <= 1.5 else machine)
    substations = (
        Substation(bus, pu, buses[bus].get("VA") or 0.0, limits_kw[bus]) for bus, pu in sorted(set_points_pu.items())
    )
    return tuple(substations), tuple(machines)


def _machine(file: TextFile, line: int, row: _Row, name: str) -> Machine:
    most_mw, least_mw = row.get("PMAX", row["PG"]), row.get("PMIN", 0.0)
    if row["PG"] < 0 or most_mw <= 0 > least_mw:
        cause = f"the generator at bus {row['GEN_BUS']:g} draws power, which this release does not model"
        raise file.error(line, cause, "Set its status to 0, and add what it draws to the bus's load.")
    if not math.isfinite(row["PG"] + most_mw):
        raise file.error(
            line, f"the generator at bus {row['GEN_BUS']:g} has no finite power", "Give PG and PMAX in MW."
        )
    most_kvar = 1e3 * row["QMAX"] if math.isfinite(row["QMAX"]) else None
    return Machine(name, int(row["GEN_BUS"]), 1e3 * row["PG"], 1e3 * least_mw, 1e3 * max(most_mw, row["PG"]), most_kvar)


def _positions(file: TextFile, case: Workspace) -> dict[float, tuple[float, float]]:
    """The format has no coordinates, but it allows further fields."""
    if f"{case.result}.bus_xy" not in case.values:
        return {}
    rows = _rows(file, case, "bus_xy", _numbered("BUS_I X Y"), "BUS_I X Y")
    return {row["BUS_I"]: (row["X"], row["Y"]) for _, row in rows}


def _rows(
    file: TextFile, case: Workspace, field: str, columns: dict[str, int], used: str, optional: str = ""
) -> Iterator[tuple[int, _Row]]:
    """The `optional` columns may be absent or infinite."""
    name = f"{case.result}.{field}"
    if name not in case.values:
        raise file.error(None, f"it sets no {name}", "Name a MATPOWER case file of format version 2.")
    needed, unlimited = max(columns[column] for column in used.split()), {"RATE_A", *optional.split()}
    present = [column for column in f"{used} {optional}".split() if columns[column] <= case.values[name].shape[1]]
    for line, values in zip(case.row_lines[name], case.values[name].tolist(), strict=True):
        if len(values) < needed:
            raise file.error(line, f"{name} has {len(values)} columns", f"Give at least {needed}.")
        row = {column: values[columns[column] - 1] for column in present}
        for column, value in row.items():
            if not abs(value) <= LARGEST and not (column in unlimited and math.isinf(value)):
                raise file.error(line, f"{column} comes to {value}", "Check the value and the conversions of units.")
        yield line, row


def _bus_rows(file: TextFile, case: Workspace) -> dict[int, _Row]:
    buses: dict[int, _Row] = {}
    for line, row in _rows(file, case, "bus", _BUS, "BUS_I BUS_TYPE PD QD GS BS", "VA BASE_KV VMAX VMIN"):
        if row["BUS_I"] < 0 or not row["BUS_I"].is_integer():
            raise file.error(line, f"{row['BUS_I']:g} is not a bus number", "Write a whole number.")
        if row["BUS_TYPE"] not in (1, _PV, _REFERENCE, _ISOLATED):
            mend = "Write 1 for a load bus, 3 for a substation."
            raise file.error(line, f"{row['BUS_TYPE']:g} is not a bus type", mend)
        if (number := int(row["BUS_I"])) in buses:
            raise file.error(line, f"bus {number} is listed twice", "Give each bus its own number.")
        buses[number] = row
    return buses


def _bus(number: int, row: _Row) -> Bus:
    """A negative load is a static generator, and takes its reactive power with it."""
    load = (row["PD"] * 1e3, row["QD"] * 1e3) if row["PD"] >= 0 else (0.0, 0.0)
    kv = row["BASE_KV"] if 0 < row.get("BASE_KV", 0) < math.inf else None
    return Bus(number, *load, row["GS"] * 1e3, -row["BS"] * 1e3, kv)


def _line(file: TextFile, line: int, row: _Row, buses: dict[int, _Row], base_mva: float) -> Line:
    name = f"branch {row['F_BUS']:g}-{row['T_BUS']:g}"
    if row["F_BUS"] not in buses or row["T_BUS"] not in buses or row["F_BUS"] == row["T_BUS"]:
        raise file.error(line, f"{name} does not join two buses of mpc.bus", "Correct its ends.")
    if row["TAP"] and not RATIOS[0] <= row["TAP"] <= RATIOS[1]:
        raise file.error(line, f"{name} has a ratio of {row['TAP']:g}", "Give it per unit, near 1, or 0 for a line.")
    if row["BR_R"] < 0:
        raise file.error(line, f"{name} has a negative resistance", "Give 0 or more.")
    if row["RATE_A"] < 0:
        raise file.error(line, f"{name} has a negative rating", "Give it in MVA, or 0 for no limit.")
    start, end, rebase = int(row["F_BUS"]), int(row["T_BUS"]), BASE_KVA / (base_mva * 1e3)
    transforms = row["TAP"] or row["SHIFT"] or buses[start].get("BASE_KV") != buses[end].get("BASE_KV")
    return Line(
        start,
        end,
        r_pu=row["BR_R"] * rebase,
        x_pu=row["BR_X"] * rebase,
        b_pu=row["BR_B"] / rebase,
        rating_kva=row["RATE_A"] * 1e3 if 0 < row["RATE_A"] < math.inf else None,
        closed=row["BR_STATUS"] > 0,
        ratio=row["TAP"] or 1.0,
        shift_degree=row["SHIFT"],
        kind="transformer" if transforms else "line" if row["BR_R"] or row["BR_X"] else "switch",
    )
