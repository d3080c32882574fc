"""A policy that holds no schedule: its cuts price the switches too."""

from dataclasses import dataclass

from controller.multistage.cuts import Cuts
from controller.rddp.policy import AnyPolicy

METHODS = ("rddp-exact", "rddp-relaxed")


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingPolicy(AnyPolicy):
    cuts: tuple[Cuts, ...]
    """By period: the cost after it, over the state and then its digits."""
    depth: int | None
    """The digits of each continuous state. It is None where no state is binarised."""

    @property
    def fingerprint(self) -> str:
        return self._hash((self.method, self.depth), self.cuts)
