"""Estimate the losses of a plan from its flows, which the linear model itself leaves out."""

import numpy as np

from controller.model.flows import VOLTAGE_UNIT
from controller.model.stage_model import StageModel
from scenarios.arrays import Floats
from scenarios.feeder import BASE_KVA


def estimate_losses(model: StageModel, values: Floats) -> Floats:
    """Return `extra_kw`, then `extra_kvar`: half of each line's loss at either end. Both are 0 without margins."""
    feeder, columns = model.scenario.feeder, model.columns
    drawn = np.zeros(len(feeder.buses), complex)
    if model.scenario.settings.planning.margins and feeder.lines:
        ends = np.array(feeder.ends)
        kw = values[columns["forward_kw"]] - values[columns["backward_kw"]]
        kvar = values[columns["forward_kvar"]] - values[columns["backward_kvar"]]
        at_start, at_end = values[columns["voltage"]][ends].T / VOLTAGE_UNIT
        squared_pu = (at_start / np.array([line.ratio for line in feeder.lines]) ** 2 + at_end) / 2
        impedance = np.array([complex(line.r_pu, line.x_pu) for line in feeder.lines])
        live = values[columns["closed"]] * values[columns["energised"]][ends[:, 0]]
        no_load_kva = BASE_KVA * np.array([complex(line.g_pu, -line.b_pu) for line in feeder.lines]) * squared_pu
        lost = live * (impedance * (kw**2 + kvar**2) / (BASE_KVA * squared_pu) + no_load_kva)
        np.add.at(drawn, ends.ravel(), np.repeat(lost / 2, 2))
    return np.concatenate([drawn.real, drawn.imag])
