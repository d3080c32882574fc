"""What the network itself draws under a plan, beyond what the linear model has."""

import numpy as np

from controller.model.devices.loads import drawn_factors
from controller.model.lindistflow import VOLTAGE_UNIT, expected_voltages_pu
from controller.model.parts import Solved
from scenarios.arrays import Complexes, Floats
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario


def estimate_losses(scenario: Scenario, solved: Solved, errors_pu: Floats | None = None) -> Floats:
    """Return `extra_kw`, then `extra_kvar`, for the `scenario` of the plan's period. Both are 0 without margins.

    Half of each line's loss and charging is drawn at either end. The model has each shunt and each load at 1 pu, so the
    rest of them is added here. `errors_pu` are those by which the islands' voltages will be set.
    """
    feeder = scenario.feeder
    drawn = np.zeros(len(feeder.buses), complex)
    if not scenario.settings.planning.margins:
        return np.concatenate([drawn.real, drawn.imag])
    ends, ratio = feeder.end_table, feeder.ratios

    def along_lines(squared_pu: Floats) -> Floats:
        mean: Floats = (squared_pu[ends[:, 0]] / ratio**2 + squared_pu[ends[:, 1]]) / 2
        return mean

    kw, kvar = solved["forward_kw"] - solved["backward_kw"], solved["forward_kvar"] - solved["backward_kvar"]
    lost = feeder.impedances_pu * (kw**2 + kvar**2) / (BASE_KVA * along_lines(solved["voltage"] / VOLTAGE_UNIT))
    charging, shunts = feeder.no_load_kva, feeder.shunt_kva(scenario.damaged)
    if charging.any() or shunts.any():
        squared_pu = expected_voltages_pu(scenario, solved, errors_pu) ** 2
        lost += charging * along_lines(squared_pu)
        drawn += shunts * (squared_pu - 1) * solved["energised"]
    drawn += load_change_kva(scenario, solved, errors_pu)
    np.add.at(drawn, ends.ravel(), np.repeat(solved["closed"] * solved["energised"][ends[:, 0]] * lost / 2, 2))
    return np.concatenate([drawn.real, drawn.imag])


def load_change_kva(scenario: Scenario, solved: Solved, errors_pu: Floats | None) -> Complexes:
    """Return, by bus, what the served load draws at its planned voltage beyond what it would at 1 pu."""
    feeder = scenario.feeder
    if feeder.zip_shares is None or not scenario.settings.planning.margins:
        return np.zeros(len(feeder.buses), complex)
    return feeder.load_change_kva(
        drawn_factors(solved) * feeder.load_kva, expected_voltages_pu(scenario, solved, errors_pu)
    )
