"""A policy that holds no schedule: its cuts price the switches too."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from controller.multistage.cuts import Cuts
from controller.rddp.policy import TrainingReport, trained_on
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

METHODS = ("rddp-exact", "rddp-relaxed")


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingPolicy:
    method: str
    digests: Mapping[str, str]
    """Those of `trained_on` for its scenario."""
    state_names: tuple[str, ...]
    depth: int | None
    """The digits of each continuous state. It is None where no state is binarised."""
    price_per_kwh: Floats
    """By period and station."""
    cuts: tuple[Cuts, ...]
    """By period: the cost after it, over the state and then its digits."""
    report: TrainingReport

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides: digits, prices and cuts."""
        digest = hashlib.sha256(repr((self.method, self.depth)).encode())
        for array in (self.price_per_kwh, *(part for cuts in self.cuts for part in (cuts.intercepts, cuts.slopes))):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the parts in which `scenario` is not the one that was trained on."""
        digests = trained_on(scenario)
        return sorted(part for part in {*digests, *self.digests} if digests.get(part) != self.digests.get(part))
