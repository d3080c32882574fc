"""The built-in controllers, by name."""

from collections.abc import Mapping
from pathlib import Path

from controller.hold import Hold
from controller.interface import Controller
from controller.progress import Progress, silent
from scenarios.errors import bad_input, suggest
from scenarios.scenario import Scenario

BUILT_IN = {
    "rddp": "Follows a policy trained by robust dual dynamic programming; trains and caches one if given none",
    "hold": "Does nothing: no switching, no planned shedding, no V2G",
}


def check_name(name: str) -> None:
    if name not in BUILT_IN:
        raise bad_input("", "--controller", f"there is no controller '{name}'", suggest(name, BUILT_IN))


def build(
    name: str,
    scenario: Scenario,
    policy_file: Path | None = None,
    progress: Progress = silent,
    options: Mapping[str, object] | None = None,
) -> Controller:
    """Return the controller called `name`, with its policy read, found in the cache or trained. Raises `InputError`."""
    check_name(name)
    for key in options or {}:
        raise bad_input("", "--option", f"the controller '{name}' has no option '{key}'", "Leave it out.")
    if name == "hold":
        if policy_file:
            raise bad_input(
                policy_file, "--policy", "the controller 'hold' uses no policy", "Leave it out, or use rddp."
            )
        return Hold()
    # The planner's libraries are slow to import, and only this controller needs them.
    from controller.exact.online import FreeSwitching
    from controller.exact.policy import SwitchingPolicy
    from controller.rddp.cache import cached_policy
    from controller.rddp.online import Rddp
    from controller.rddp.policy_file import read_any_policy

    if policy_file is None:
        return Rddp(cached_policy(scenario, progress))
    policy = read_any_policy(policy_file)
    if parts := policy.differences(scenario):
        cause = f"this policy was trained for a scenario that differs in: {', '.join(parts)}"
        raise bad_input(policy_file, "--policy", cause, "Train one for this scenario, or leave --policy out.")
    if not isinstance(policy, SwitchingPolicy):
        return Rddp(policy)
    controller = FreeSwitching(policy)
    if not controller.fits(scenario):
        cause = "the cuts of this policy do not fit the scenario's states"
        raise bad_input(policy_file, "--policy", cause, "Train it again with `twin train SCENARIO --out FILE`.")
    return controller
