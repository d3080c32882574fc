"""The built-in controllers and the ways to train a policy, each declared once.

To add one, write its file in methods/ and its entry in `METHODS`. An entry only names its code, and the functions here
import what they need when they are called, so that `twin --help`, `twin list` and `twin check` wait for no solver.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.errors import bad_input, suggest

if TYPE_CHECKING:
    from controller.interface import Controller, Options, Progress
    from controller.store.policy import Policy
    from scenarios.scenario import Scenario


@dataclass(frozen=True)
class Method:
    """A controller that is built directly has `build`. One that follows a policy has `train` and `policy`.

    Code is named as "module:attribute", within `controller.methods`.
    """

    name: str
    description: str
    options: str = ""
    """Its subclass of `Options`, if it takes any."""
    build: str = ""
    """A function of the scenario, the options and a `Progress` that returns the controller."""
    train: str = ""
    """A function of the scenario, the options and the `Terms` that returns the policy."""
    train_with_bounds: str = ""
    """What `twin train` calls in place of `train`, where the bounds take work that a run does not need."""
    policy: str = ""
    """Its subclass of `Policy`, which reads the policy's file and makes the controller that follows it."""
    followed_by: str = ""
    """The controller that runs its policies, if it is only a way to train and no controller has its name."""
    plans: bool = True
    """Whether it prepares anything for its scenario."""
    objective: str = "worst-case cost"
    """What the bounds of its training hold for."""
    iterates: bool = True
    """Whether a gap, a time limit and `planning.training_passes` can bear on its policy."""
    resumes: bool = False
    """Whether a training that was stopped goes on from a checkpoint."""
    slopes: tuple[str, ...] = ("proven",)
    """The kinds of Lipschitz bound that its upper bound can rest on."""

    @property
    def controller(self) -> str:
        return self.followed_by or self.name

    def checked_options(self, given: Mapping[str, object]) -> Options:
        """Return the options, with defaults for those that are not given. Raises `InputError`."""
        from controller.interface import Options

        kind: type[Options] = code(self.options) if self.options else Options
        return kind.checked(self.name, given)

    def cache_path(self, scenario: Scenario, options: Options) -> Path:
        """Return where the cache keeps the policy that a run would train."""
        from controller.store.cache import cache_path

        passes = scenario.settings.planning.passes(scenario.time.periods) if self.iterates else None
        return cache_path(f"{self.controller}.policy", code(self.policy).trained_on(scenario), dict(options), passes)


METHODS = (
    Method(
        "rddp",
        "Follows a policy trained by robust dual dynamic programming; trains and caches one if given none",
        train="rddp.training:train",
        train_with_bounds="rddp.bounds:train_with_bounds",
        policy="rddp.training:CutPolicy",
        resumes=True,
        slopes=("proven", "adaptive"),
    ),
    Method(
        "rddp-exact",
        "Trains over all topologies, with Lagrangian cuts",
        train="exact.training:train",
        policy="exact.policy:SwitchingPolicy",
        followed_by="rddp",
    ),
    Method(
        "rddp-relaxed",
        "Trains over all topologies, with Benders cuts on the relaxation",
        train="exact.training:train_relaxed",
        policy="exact.policy:SwitchingPolicy",
        followed_by="rddp",
    ),
    Method("hold", "Does nothing: no switching, no planned shedding, no V2G", build="hold:build", plans=False),
    Method("greedy", "Plans the present period alone", build="mpc:build_greedy"),
    Method(
        "mpc",
        "Plans the next four hours on their forecasts, anew in each period",
        options="mpc:MpcOptions",
        build="mpc:build",
    ),
    Method(
        "mpc-guided",
        "Like mpc, with fuel and batteries steered by a plan of the whole outage that is made again each hour",
        options="mpc:GuidedOptions",
        build="mpc:build_guided",
    ),
    Method(
        "affine",
        "Steers by robust linear decision rules; trains and caches them if given none",
        options="affine:AffineOptions",
        train="affine:train",
        policy="affine:AffinePolicy",
        iterates=False,
    ),
    Method(
        "sddip",
        "Follows a policy trained for the expected cost on a lattice; trains and caches one if given none",
        options="sddip:SddipOptions",
        train="sddip:train",
        policy="sddip:LatticePolicy",
        objective="expected cost on the lattice",
    ),
    Method("oracle", "Is shown the day's weather and demand beforehand, and plans all of it", build="oracle:build"),
)
BUILT_IN = {each.name: each for each in METHODS if not each.followed_by}
"""What `--controller` can name."""
TRAINABLE = {each.name: each for each in METHODS if each.train}
"""What `--method` can name."""


def build(
    name: str,
    scenario: Scenario,
    policy: Policy | Path | None = None,
    progress: Progress | None = None,
    options: Mapping[str, object] | None = None,
) -> Controller:
    """Return the controller called `name`, with its policy given, cached or trained now. Raises `InputError`."""
    from controller.interface import silent

    if name not in BUILT_IN:
        raise bad_input("", "--controller", f"there is no controller '{name}'", suggest(name, BUILT_IN))
    method = BUILT_IN[name]
    checked = method.checked_options(options or {})
    if policy is not None:
        return _given_policy(method, scenario, policy, with_options=bool(options)).controller()
    if scenario.storm and scenario.storm_is_announced and method.plans:
        from controller.methods.each_storm import ForEachStorm

        return ForEachStorm(partial(build, name, options=dict(options or {})))
    if method.train:
        return _cached_policy(method, scenario, checked, progress or silent).controller()
    controller: Controller = code(method.build)(scenario, checked, progress or silent)
    return controller


def read_policy(path: Path) -> Policy:
    """Return the policy in a file, of whichever method. Raises `InputError`."""
    from controller.store.policy import read_policy

    return read_policy(path, lambda method: code(TRAINABLE[method].policy) if method in TRAINABLE else None)


def code(reference: str) -> Any:
    """Import and return what an entry names."""
    return pkgutil.resolve_name(f"controller.methods.{reference}")


def _given_policy(method: Method, scenario: Scenario, given: Policy | Path, *, with_options: bool) -> Policy:
    """Return the policy, if it is one for this controller and scenario."""
    file = given if isinstance(given, Path) else ""
    if not method.train:
        raise bad_input(
            file, "--policy", f"the controller '{method.name}' uses no policy", "Leave it out, or use rddp."
        )
    if scenario.storm and scenario.storm_is_announced:
        cause = "storm.announced asks for a training for each seed's damage, so no one policy serves"
        raise bad_input(file, "--policy", cause, "Leave --policy out, or set storm.announced = false.")
    if with_options:
        cause = "options shape a training, and this policy is already trained"
        raise bad_input(file, "--option", cause, "Give them to `twin train`, or leave --policy out.")
    policy = read_policy(given) if isinstance(given, Path) else given
    if (follower := TRAINABLE[policy.method].controller) != method.name:
        cause = f"this policy was trained by {policy.method}, not for '{method.name}'"
        raise bad_input(file, "--policy", cause, f"Run it with --controller {follower}.")
    if parts := policy.differences(scenario):
        cause = f"this policy was trained for a scenario that differs in: {', '.join(parts)}"
        raise bad_input(file, "--policy", cause, "Train one for this scenario, or leave --policy out.")
    if not policy.fits(scenario):
        cause = "the arrays of this policy do not fit the scenario's states"
        raise bad_input(file, "--policy", cause, "Train it again with `twin train SCENARIO --out FILE`.")
    return policy


def _cached_policy(method: Method, scenario: Scenario, options: Options, progress: Progress) -> Policy:
    from controller.planning.training import Terms
    from controller.store.cache import cached
    from controller.store.policy import write_policy

    path, train = method.cache_path(scenario, options), code(method.train)
    return cached(
        path, read_policy, lambda: train(scenario, options, Terms(progress, checkpoint=path)), write_policy, progress
    )
