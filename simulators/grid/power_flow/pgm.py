"""Node voltages by power-grid-model."""

import contextlib
from typing import Any

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import IterationDiverge, SparseMatrixError  # type: ignore[attr-defined]

from scenarios.arrays import Complexes, Floats
from simulators.grid.power_flow.ac import MOST_ITERATIONS, TOLERANCE_PU, Network
from simulators.grid.power_flow.interface import NotConvergedError

# At 1 kV and 1 MVA an ohm and a siemens are each one per unit.
_VOLTS = 1e3
_WATTS = 1e6
_STIFF_VA = 1e30
"""A source's short-circuit power. It has no ideal source, and this one's impedance is lost in rounding."""
_WANTED: Any = {ComponentType.node: None}
_METHODS = (
    (CalculationMethod.iterative_current, TOLERANCE_PU / 100, 200),
    (CalculationMethod.newton_raphson, TOLERANCE_PU, MOST_ITERATIONS),
)
"""Its Newton's method starts from a guess that takes infeed for a negative impedance. Under strong infeed that fails,
or finds the collapsed solution. Iterating currents finds only the stable one, but is slow close to collapse."""


class PgmModel:
    def __init__(self, network: Network) -> None:
        nodes = np.arange(len(network.shunt))
        columns: dict[ComponentType, dict[str, Any]] = {
            ComponentType.node: {"u_rated": np.full(len(nodes), _VOLTS)},
            ComponentType.generic_branch: {
                "from_node": network.start,
                "to_node": network.end,
                "from_status": 1,
                "to_status": 1,
                "r1": network.impedance.real,
                "x1": network.impedance.imag,
                "g1": network.charging.real,
                "b1": network.charging.imag,
                "k": np.abs(network.tap),
                "theta": np.angle(network.tap),
            },
            ComponentType.shunt: {"node": nodes, "status": 1, "g1": network.shunt.real, "b1": network.shunt.imag},
            ComponentType.sym_load: {"node": nodes, "status": 1, "type": LoadGenType.const_power},
            ComponentType.source: {"node": nodes[: network.slacks], "status": 1, "u_ref": 1.0, "sk": _STIFF_VA},
        }
        tables, used = {}, 0
        for kind, values in columns.items():
            rows = len(next(iter(values.values())))
            table = tables[kind] = initialize_array(DatasetType.input, kind, rows)
            table["id"] = used + np.arange(rows)
            used += rows
            for name, column in values.items():
                table[name] = column
        self._model = PowerGridModel(tables)
        self._loads, self._sources = (
            initialize_array(DatasetType.update, kind, len(tables[kind]))
            for kind in (ComponentType.sym_load, ComponentType.source)
        )
        self._loads["id"], self._sources["id"] = (
            tables[ComponentType.sym_load]["id"],
            tables[ComponentType.source]["id"],
        )

    def solve(self, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        self._loads["p_specified"], self._loads["q_specified"] = _WATTS * drawn_pu.real, _WATTS * drawn_pu.imag
        changes = {ComponentType.sym_load: self._loads}
        if np.count_nonzero(self._sources["u_ref"] != held_pu):
            self._sources["u_ref"], changes[ComponentType.source] = held_pu, self._sources
        self._model.update(update_data=changes)
        for method, tolerance_pu, iterations in _METHODS:
            with contextlib.suppress(IterationDiverge, SparseMatrixError):
                nodes = self._model.calculate_power_flow(
                    calculation_method=method,
                    error_tolerance=tolerance_pu,
                    max_iterations=iterations,
                    output_component_types=_WANTED,
                )[ComponentType.node]
                voltage: Complexes = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
                if np.isfinite(voltage).all():
                    voltage[: len(held_pu)] = held_pu
                    return voltage
        raise NotConvergedError
