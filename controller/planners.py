"""Set up the built-in controllers that plan."""

import math
from pathlib import Path

from controller.interface import Controller, Progress
from controller.methods import affine, sddip
from controller.methods.exact.online import FreeSwitching
from controller.methods.mpc import Rolling, cached_starts
from controller.methods.oracle import Oracle
from controller.methods.rddp.online import Rddp
from controller.methods.terms import Terms
from controller.options import AffineOptions, MpcOptions, NoOptions, SddipOptions
from controller.store.cache import cache_path, cached, cached_day_ahead, cached_policy
from controller.store.files import read_any_policy, write_policy
from controller.store.policy import AffinePolicy, AnyPolicy, LatticePolicy, Policy, SwitchingPolicy
from scenarios.errors import bad_input
from scenarios.scenario import Scenario


def from_cache(name: str, scenario: Scenario, options: NoOptions, progress: Progress) -> Controller:
    """What the controller needs and the cache lacks is made now."""
    if name == "rddp":
        return Rddp(cached_policy(scenario, progress))
    if isinstance(options, AffineOptions | SddipOptions):
        path, own = cache_path(scenario, name, options.model_dump()), options
        return _following(
            cached(path, read_any_policy, lambda: train_rival(scenario, own, Terms(progress)), write_policy, progress)
        )
    day_ahead = cached_day_ahead(scenario, progress)
    if name == "oracle":
        return Oracle(day_ahead, scenario.foreseen())
    periods, rehearsed = 1, True
    if isinstance(options, MpcOptions):
        periods = max(1, math.ceil(options.horizon_hours / scenario.time.period_hours - 1e-9))
        rehearsed = options.rehearsed
    return Rolling(day_ahead, periods, cached_starts(scenario, day_ahead, periods, progress) if rehearsed else ())


def from_file(name: str, scenario: Scenario, path: Path) -> Controller:
    """Raises `InputError` unless the file holds a policy for this controller and scenario."""
    policy = read_any_policy(path)
    if (own := policy.method.partition("-")[0]) != name:
        cause = f"this policy was trained by {policy.method}, not for '{name}'"
        raise bad_input(path, "--policy", cause, f"Run it with --controller {own}.")
    if parts := policy.differences(scenario):
        cause = f"this policy was trained for a scenario that differs in: {', '.join(parts)}"
        raise bad_input(path, "--policy", cause, "Train one for this scenario, or leave --policy out.")
    controller = _following(policy)
    if not controller.fits(scenario):
        cause = "the arrays of this policy do not fit the scenario's states"
        raise bad_input(path, "--policy", cause, "Train it again with `twin train SCENARIO --out FILE`.")
    return controller


def train_rival(scenario: Scenario, options: AffineOptions | SddipOptions, terms: Terms) -> AnyPolicy:
    if isinstance(options, AffineOptions):
        return affine.train(scenario, options, terms)
    return sddip.train(scenario, options, terms)


def _following(policy: AnyPolicy) -> Rddp | FreeSwitching | affine.Affine | sddip.Sddip:
    match policy:
        case Policy():
            return Rddp(policy)
        case SwitchingPolicy():
            return FreeSwitching(policy)
        case AffinePolicy():
            return affine.Affine(policy)
        case LatticePolicy():
            return sddip.Sddip(policy)
    raise TypeError(f"no controller follows {type(policy).__name__}")
