"""What `sddip` and `affine` train."""

from dataclasses import dataclass

import numpy as np

from controller.model.stage_model import StageModel
from controller.multistage.cuts import Cuts
from controller.multistage.lattice import Lattice
from controller.multistage.rules import Rule
from controller.rddp.policy import ScheduledPolicy
from scenarios.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticePolicy(ScheduledPolicy):
    method: str = "sddip"
    lattice: Lattice
    cuts: tuple[tuple[Cuts, ...], ...]
    """By period but the last, and node of the next period: the cost from there on."""

    @property
    def fingerprint(self) -> str:
        lattice, cuts = self.lattice, (each for own in self.cuts for each in own)
        arrays = (*lattice.points, *lattice.chances, lattice.units)
        return self._hash(self.schedule.configurations, cuts, *arrays, *self.starts)

    def fits(self, model: StageModel) -> bool:
        return super().fits(model) and self.lattice.units.shape[1] == len(model.uncertainty(0).centre)


@dataclass(frozen=True, eq=False, kw_only=True)
class AffinePolicy(ScheduledPolicy):
    method: str = "affine"
    states: tuple[Rule, ...]
    """By period: the rule for the state that it leaves."""
    slopes: Floats
    """By period and entry of that state: what one more adds to the rules' later cost."""

    @property
    def fingerprint(self) -> str:
        arrays = (np.array([rule.constant, *rule.gains.values()]) for rule in self.states)
        return self._hash(self.schedule.configurations, (), self.slopes, *arrays, *self.starts)

    def fits(self, model: StageModel) -> bool:
        inputs = len(model.uncertainty(0).centre)
        return super().fits(model) and all(signal.coordinate < inputs for rule in self.states for signal in rule.gains)
