"""The trained policy of each method, and the scenario that it belongs to."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.model.stage import StageModel
from controller.multistage.bounds import relative_gap
from controller.multistage.lattice import Lattice
from controller.multistage.program import Cuts, Statuses
from controller.multistage.rules import Rule
from controller.planning.day_ahead import DayAhead
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_NO_PART_OF_A_POLICY = {
    "time": ("grid_step_minutes",),
    "roads": ("wave_speed_share", "step_seconds"),
    "uncertainty": ("persistence", "history_weather", "history_date"),
    "costs": ("emergency_factor",),
    "planning": ("lookahead_periods", "training_passes"),
}
"""Keys that may differ between training a policy and using it."""
_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class TrainingReport:
    """What `twin train --json` prints. Bounds are in $."""

    lower_bound: float
    upper_bound: float | None = None
    gap: float | None = None
    certified: bool = False
    scope: str = "planned-topology"
    lower_bound_all_topologies: float | None = None
    """From the relaxation of all switching, where `scope` is narrower."""
    slack_cost: float
    """The penalties for limits that cannot be kept, along the worst path found. The bound includes such costs."""
    iterations: int
    seconds: float
    stopped_by: str

    @classmethod
    def between(cls, lower: float, upper: float | None, **others: Any) -> "TrainingReport":
        """Return a report of both bounds and their gap."""
        if upper is not None and -_ROUNDING < relative_gap(lower, upper) < 0:
            upper = lower  # Bounds that have met can cross by the solver's tolerance.
        gap = None if upper is None else relative_gap(lower, upper)
        return cls(lower_bound=lower, upper_bound=upper, gap=gap, **others)


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyPolicy(ABC):
    """What the policies of all methods hold."""

    method: str
    digests: Mapping[str, str]
    """Those of `trained_on` for its scenario and method."""
    state_names: tuple[str, ...]
    price_per_kwh: Floats
    """By period and station."""
    report: TrainingReport

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of all that decides."""

    def provenance(self) -> dict[str, str | int]:
        return {
            "method": self.method,
            "fingerprint": self.fingerprint,
            "iterations": self.report.iterations,
            "stopped_by": self.report.stopped_by,
        }

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the parts in which `scenario` is not the one that was trained on."""
        digests = trained_on(scenario, self.method)
        return sorted(part for part in {*digests, *self.digests} if digests.get(part) != self.digests.get(part))

    def _hash(self, own: object, cuts: Iterable[Cuts], *arrays: Floats | Statuses) -> str:
        """Return a hash of the prices and of what the method adds."""
        digest = hashlib.sha256(repr(own).encode())
        for array in (self.price_per_kwh, *(part for each in cuts for part in (each.intercepts, each.slopes)), *arrays):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduledPolicy(AnyPolicy, DayAhead):
    """One that was trained on a schedule of topologies."""

    starts: tuple[Statuses, ...] = ()
    """By period, if there are any: a basis for its lookahead. It can change only which of equal plans is found."""

    def fits(self, model: StageModel) -> bool:
        """Return whether it was trained for the model's scenario, and its arrays have the sizes that this needs."""
        scenario, first = model.scenario, self.schedule.configurations[0]
        feeder, settings = scenario.feeder, scenario.settings
        sizes = (*self.price_per_kwh.shape, self.schedule.losses.shape[1], len(first.closed), len(first.committed))
        needed = (
            scenario.time.periods,
            len(settings.stations),
            2 * len(feeder.buses),
            len(feeder.lines),
            len(settings.generators),
        )
        return sizes == needed and list(self.state_names) == model.state_names() and not self.differences(scenario)


@dataclass(frozen=True, eq=False, kw_only=True)
class Policy(ScheduledPolicy):
    method: str = "rddp"
    cuts: tuple[Cuts, ...]
    """By period: the cost after it."""

    @property
    def fingerprint(self) -> str:
        return self._hash(self.schedule.configurations, self.cuts, *self.starts)


def trained_on(scenario: Scenario, method: str = "rddp") -> dict[str, str]:
    """Return a digest of each part of a scenario that shapes a policy. No surprise does."""
    scenario = scenario.foreseen()
    settings = scenario.settings
    tables = {}
    for name, keys in _NO_PART_OF_A_POLICY.items():
        if table := getattr(settings, name):
            tables[name] = table.model_copy(update={key: type(table).model_fields[key].default for key in keys})
    digests = replace(scenario, settings=settings.model_copy(update=tables)).digests
    # Only a lattice knows that errors persist.
    return digests | ({"uncertainty.persistence": repr(settings.uncertainty.persistence)} if method == "sddip" else {})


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
