"""The built-in controllers, by name."""

from collections.abc import Mapping
from pathlib import Path

from controller.interface import Controller, Progress, silent
from controller.methods.hold import Hold
from controller.options import checked
from scenarios.errors import bad_input, suggest
from scenarios.scenario import Scenario

BUILT_IN = {
    "rddp": "Follows a policy trained by robust dual dynamic programming; trains and caches one if given none",
    "hold": "Does nothing: no switching, no planned shedding, no V2G",
    "greedy": "Plans the present period alone",
    "mpc": "Plans the next four hours on their forecasts, anew in each period",
    "affine": "Steers by robust linear decision rules; trains and caches them if given none",
    "sddip": "Follows a policy trained for the expected cost on a lattice; trains and caches one if given none",
    "oracle": "Is shown the day's weather and demand beforehand, and plans all of it",
}
_TRAINED = ("rddp", "affine", "sddip")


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
    own = checked(name, options or {})
    if policy_file and name not in _TRAINED:
        raise bad_input(
            policy_file, "--policy", f"the controller '{name}' uses no policy", "Leave it out, or use rddp."
        )
    if policy_file and options:
        cause = "options shape a training, and this policy is already trained"
        raise bad_input(policy_file, "--option", cause, "Give them to `twin train`, or leave --policy out.")
    if name == "hold":
        return Hold()
    # The planners' libraries are slow to import.
    from controller import planners

    return (
        planners.from_file(name, scenario, policy_file)
        if policy_file
        else planners.from_cache(name, scenario, own, progress)
    )
