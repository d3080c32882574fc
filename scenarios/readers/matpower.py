"""MATPOWER case files, format version 2."""

import math
import warnings
from collections.abc import Iterator

from scenarios.errors import InputWarning
from scenarios.feeder import BASE_KVA, Bus, Feeder, Line, Substation
from scenarios.readers.matlab import Workspace
from scenarios.readers.text import LARGEST, TextFile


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
_REFERENCE, _ISOLATED = 3, 4
_MOST_FEEDER_KW = 1e6

Row = dict[str, float]


def read_matpower(file: TextFile) -> Feeder:
    """Read the case as it stands after its last statement, so with any conversion of units applied."""
    case = Workspace(file, _COLUMN_NAMES)
    base = case.values.get(f"{case.result}.baseMVA")
    if base is None or base.size != 1 or not 1 / LARGEST < base.item() < LARGEST:
        raise file.error(None, "it sets no mpc.baseMVA above 0", "Name a MATPOWER case file of format version 2.")
    buses: dict[int, Bus] = {}
    references = set()
    for line, row in _rows(file, case, "bus", _BUS, "BUS_I BUS_TYPE PD QD GS BS"):
        bus = _bus(file, line, row)
        if bus.id in buses:
            raise file.error(line, f"bus {bus.id} is listed twice", "Give each bus its own number.")
        buses[bus.id] = bus
        if row["BUS_TYPE"] == _REFERENCE:
            references.add(bus.id)
    if not buses:
        raise file.error(None, "mpc.bus is empty", "List the buses.")
    substations = _substations(file, case, references)
    branches = _rows(file, case, "branch", _BRANCH, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS")
    lines = tuple(_line(file, line, row, buses, base.item()) for line, row in branches)
    if (name := f"{case.result}.dcline") in case.values and case.values[name].size:
        raise file.error(case.row_lines[name][0], "this release does not model DC lines", f"Remove {name}.")
    if (load_kw := sum(bus.load_kw for bus in buses.values())) > _MOST_FEEDER_KW:
        message = f"{file.path}: the loads come to {load_kw / 1e3:,.0f} MW; if they are listed in kW, convert them"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Feeder(tuple(buses.values()), lines, substations)


def _substations(file: TextFile, case: Workspace, references: set[int]) -> tuple[Substation, ...]:
    """As in MATPOWER, a reference bus is a source only while a generator at it is in service."""
    set_points_pu = {}
    for line, row in _rows(file, case, "gen", _GEN, "GEN_BUS VG GEN_STATUS"):
        if row["GEN_STATUS"] <= 0:
            continue
        if row["GEN_BUS"] not in references:
            cause = f"the generator at bus {row['GEN_BUS']:g} is not at a reference bus, so it is no substation"
            raise file.error(line, cause, "Set its status to 0, and list it under [[generators]] in the scenario.")
        if not 0.5 <= row["VG"] <= 1.5:
            raise file.error(line, f"the voltage set-point is {row['VG']:g}", "Give it per unit, near 1.")
        set_points_pu[int(row["GEN_BUS"])] = row["VG"]
    return tuple(Substation(*entry) for entry in sorted(set_points_pu.items()))


def _rows(file: TextFile, case: Workspace, field: str, columns: dict[str, int], used: str) -> Iterator[tuple[int, Row]]:
    name = f"{case.result}.{field}"
    if name not in case.values:
        raise file.error(None, f"it sets no {name}", "Name a MATPOWER case file of format version 2.")
    needed = max(columns[column] for column in used.split())
    for line, values in zip(case.row_lines[name], case.values[name].tolist(), strict=True):
        if len(values) < needed:
            raise file.error(line, f"{name} has {len(values)} columns", f"Give at least {needed}.")
        row = {column: values[columns[column] - 1] for column in used.split()}
        for column, value in row.items():
            if not abs(value) <= LARGEST and not (column == "RATE_A" and value == math.inf):
                raise file.error(line, f"{column} comes to {value}", "Check the value and the conversions of units.")
        yield line, row


def _bus(file: TextFile, line: int, row: Row) -> Bus:
    if row["BUS_I"] < 0 or not row["BUS_I"].is_integer():
        raise file.error(line, f"{row['BUS_I']:g} is not a bus number", "Write a whole number.")
    if row["BUS_TYPE"] not in (1, 2, _REFERENCE, _ISOLATED):
        raise file.error(line, f"{row['BUS_TYPE']:g} is not a bus type", "Write 1 for a load bus, 3 for a substation.")
    if row["BUS_TYPE"] == _ISOLATED:
        raise file.error(line, f"bus {row['BUS_I']:g} is out of service (type 4)", "Remove it and its branches.")
    if row["PD"] < 0:
        mend = "Set it to 0, and list the source under [[renewables]] or [[generators]] in the scenario."
        raise file.error(line, f"the load at bus {row['BUS_I']:g} is negative", mend)
    return Bus(int(row["BUS_I"]), row["PD"] * 1e3, row["QD"] * 1e3, row["GS"] * 1e3, -row["BS"] * 1e3)


def _line(file: TextFile, line: int, row: Row, buses: dict[int, Bus], base_mva: float) -> Line:
    name = f"branch {row['F_BUS']:g}-{row['T_BUS']:g}"
    if row["F_BUS"] not in buses or row["T_BUS"] not in buses or row["F_BUS"] == row["T_BUS"]:
        raise file.error(line, f"{name} does not join two buses of mpc.bus", "Correct its ends.")
    if row["TAP"] not in (0, 1) or row["SHIFT"]:
        cause = f"{name} has an off-nominal ratio or a phase shift, which this release does not model"
        raise file.error(line, cause, "Start the feeder at the transformer's secondary side.")
    if row["BR_R"] < 0 or row["BR_R"] == row["BR_X"] == 0:
        raise file.error(line, f"{name} has no impedance, or a negative resistance", "Give it a small positive one.")
    if row["RATE_A"] < 0:
        raise file.error(line, f"{name} has a negative rating", "Give it in MVA, or 0 for no limit.")
    rebase = BASE_KVA / (base_mva * 1e3)
    rating_kva = row["RATE_A"] * 1e3 if 0 < row["RATE_A"] < math.inf else None
    impedances = (row["BR_R"] * rebase, row["BR_X"] * rebase, row["BR_B"] / rebase)
    return Line(int(row["F_BUS"]), int(row["T_BUS"]), *impedances, rating_kva, closed=row["BR_STATUS"] > 0)
