"""A trained policy, and the scenario that it belongs to."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.multistage.cuts import Cuts
from controller.rddp.schedule import Schedule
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


@dataclass(frozen=True, eq=False, kw_only=True)
class CutPolicy:
    """What the policies of all methods hold."""

    digests: Mapping[str, str]
    """Those of `trained_on` for its scenario."""
    state_names: tuple[str, ...]
    price_per_kwh: Floats
    """By period and station."""
    cuts: tuple[Cuts, ...]
    """By period: the cost after it."""
    report: TrainingReport

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the parts in which `scenario` is not the one that was trained on."""
        digests = trained_on(scenario)
        return sorted(part for part in {*digests, *self.digests} if digests.get(part) != self.digests.get(part))

    def _hash(self, own: object) -> str:
        """Return a hash of all that decides: prices, cuts, and what is the method's `own`."""
        digest = hashlib.sha256(repr(own).encode())
        for array in (self.price_per_kwh, *(part for cuts in self.cuts for part in (cuts.intercepts, cuts.slopes))):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


@dataclass(frozen=True, eq=False, kw_only=True)
class Policy(CutPolicy):
    schedule: Schedule

    @property
    def fingerprint(self) -> str:
        return self._hash(self.schedule.configurations)


def trained_on(scenario: Scenario) -> dict[str, str]:
    """Return a digest of each part of a scenario that shapes a policy."""
    settings = scenario.settings
    tables = {}
    for name, keys in _NO_PART_OF_A_POLICY.items():
        if table := getattr(settings, name):
            tables[name] = table.model_copy(update={key: type(table).model_fields[key].default for key in keys})
    return replace(scenario, settings=settings.model_copy(update=tables)).digests
