"""The policy file: an archive of arrays with a JSON header."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from controller.exact.policy import SwitchingPolicy
from controller.rddp.archives import DAMAGE, read_arrays, write_arrays
from controller.rddp.policy import AnyPolicy, Policy, TrainingReport
from controller.rddp.policy_arrays import READERS, to_arrays
from scenarios.errors import InputError, bad_input

FORMAT = 1
_MEND = "Make one with `twin train SCENARIO --out FILE`."


def write_policy(policy: AnyPolicy, path: Path) -> None:
    """Write the file whole or not at all."""
    header: dict[str, Any] = {
        "format": FORMAT,
        "method": policy.method,
        "digests": dict(policy.digests),
        "state_names": policy.state_names,
        "report": dataclasses.asdict(policy.report),
    }
    if isinstance(policy, SwitchingPolicy):
        header["depth"] = policy.depth
    write_arrays(path, {"header": json.dumps(header), **to_arrays(policy)})


def read_policy(path: Path) -> Policy:
    """Return a policy of the method `rddp`. Raises `InputError`."""
    policy = read_any_policy(path)
    if not isinstance(policy, Policy):
        raise bad_input(path, "", f"this policy was trained by {policy.method}, and one by rddp is needed", _MEND)
    return policy


def read_any_policy(path: Path) -> AnyPolicy:
    """Return a policy of whichever method. Raises `InputError`."""
    try:
        arrays = read_arrays(path)
        header = json.loads(str(arrays["header"]))
        for key, known in (("format", (FORMAT,)), ("method", tuple(READERS))):
            if header[key] not in known:
                mend = "Upgrade v2g-twin, or train the policy again."
                raise bad_input(path, "", f"policy {key} {header[key]!r} is not known to this release", mend)
        common = {
            "method": header["method"],
            "digests": dict(header["digests"]),
            "state_names": tuple(header["state_names"]),
            "report": TrainingReport(**header["report"]),
        }
        return READERS[header["method"]](arrays, header, common)
    except InputError:
        raise
    except OSError as error:
        raise bad_input(path, "", f"the policy cannot be read ({error.strerror or error})", _MEND) from None
    except DAMAGE:
        raise bad_input(path, "", "this is not a policy file, or it is damaged", _MEND) from None


def is_policy(path: Path) -> bool:
    try:
        read_any_policy(path)
    except InputError:
        return False
    return True
