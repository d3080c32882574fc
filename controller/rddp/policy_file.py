"""The policy file: NumPy's zip of arrays with a JSON header. It holds no pickle."""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from controller.exact.policy import METHODS, SwitchingPolicy
from controller.model.configuration import Configuration
from controller.multistage.binarising import MOST_DEPTH
from controller.multistage.cuts import Cuts
from controller.rddp.policy import Policy, TrainingReport
from controller.rddp.schedule import Schedule
from scenarios.errors import InputError, bad_input

FORMAT = 1
_MEND = "Make one with `twin train SCENARIO --out FILE`."
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def write_policy(policy: Policy | SwitchingPolicy, path: Path) -> None:
    """Write the file whole or not at all."""
    header: dict[str, Any] = {
        "format": FORMAT,
        "method": "rddp",
        "digests": dict(policy.digests),
        "state_names": policy.state_names,
        "report": dataclasses.asdict(policy.report),
    }
    schedule: dict[str, Any] = {}
    if isinstance(policy, SwitchingPolicy):
        header |= {"method": policy.method, "depth": policy.depth}
    else:
        schedule = {
            "closed": np.array([each.closed for each in policy.schedule.configurations], bool),
            "committed": np.array([each.committed for each in policy.schedule.configurations], bool),
            "losses": policy.schedule.losses,
        }
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as file:
            np.savez_compressed(
                file,
                header=json.dumps(header),
                **schedule,
                price_per_kwh=policy.price_per_kwh,
                cut_counts=[len(cuts.intercepts) for cuts in policy.cuts],
                cut_intercepts=np.concatenate([cuts.intercepts for cuts in policy.cuts]),
                cut_slopes=np.concatenate([cuts.slopes for cuts in policy.cuts]),
            )
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read_policy(path: Path) -> Policy:
    """Return a policy of the method `rddp`. Raises `InputError`."""
    policy = read_any_policy(path)
    if not isinstance(policy, Policy):
        raise bad_input(path, "", f"this policy was trained by {policy.method}, and one by rddp is needed", _MEND)
    return policy


def read_any_policy(path: Path) -> Policy | SwitchingPolicy:
    """Return a policy of whichever method. Raises `InputError`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            for key, known in (("format", (FORMAT,)), ("method", ("rddp", *METHODS))):
                if header[key] not in known:
                    mend = "Upgrade v2g-twin, or train the policy again."
                    raise bad_input(path, "", f"policy {key} {header[key]!r} is not known to this release", mend)
            return _policy(header, arrays) if header["method"] == "rddp" else _switching_policy(header, arrays)
    except InputError:
        raise
    except OSError as error:
        raise bad_input(path, "", f"the policy cannot be read ({error.strerror or error})", _MEND) from None
    except _DAMAGE:
        raise bad_input(path, "", "this is not a policy file, or it is damaged", _MEND) from None


def _policy(header: dict[str, Any], arrays: Any) -> Policy:
    _check_arrays(arrays, "closed", "committed", "losses")
    if arrays["cut_slopes"].shape[1] != len(header["state_names"]):
        raise ValueError("the cuts do not fit the state")
    states = zip(arrays["closed"].tolist(), arrays["committed"].tolist(), strict=True)
    schedule = Schedule(tuple(Configuration(*map(tuple, state)) for state in states), arrays["losses"])
    return Policy(schedule=schedule, **_common(header, arrays))


def _switching_policy(header: dict[str, Any], arrays: Any) -> SwitchingPolicy:
    _check_arrays(arrays)
    depth = header["depth"]
    if not (depth is None or (isinstance(depth, int) and 0 <= depth <= MOST_DEPTH)):
        raise ValueError("the depth is not a count of digits")
    if arrays["cut_slopes"].shape[1] < len(header["state_names"]):
        raise ValueError("the cuts do not fit the state")
    return SwitchingPolicy(method=header["method"], depth=depth, **_common(header, arrays))


def _common(header: dict[str, Any], arrays: Any) -> dict[str, Any]:
    ends = np.cumsum(arrays["cut_counts"])[:-1]
    return {
        "digests": header["digests"],
        "state_names": tuple(header["state_names"]),
        "price_per_kwh": arrays["price_per_kwh"],
        "cuts": tuple(map(Cuts, np.split(arrays["cut_intercepts"], ends), np.split(arrays["cut_slopes"], ends))),
        "report": TrainingReport(**header["report"]),
    }


def _check_arrays(arrays: Any, *by_period: str) -> None:
    counts = arrays["cut_counts"]
    rows = dict.fromkeys((*by_period, "price_per_kwh"), len(counts))
    rows |= dict.fromkeys(("cut_intercepts", "cut_slopes"), counts.sum())
    if not all(len(arrays[name]) == count and np.isfinite(arrays[name]).all() for name, count in rows.items()):
        raise ValueError("the arrays do not fit together")


def is_policy(path: Path) -> bool:
    try:
        read_any_policy(path)
    except InputError:
        return False
    return True
