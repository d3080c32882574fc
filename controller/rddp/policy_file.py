"""The policy file: NumPy's zip of arrays with a JSON header. It holds no pickle."""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from controller.model.configuration import Configuration
from controller.multistage.cuts import Cuts
from controller.rddp.policy import Policy, TrainingReport
from controller.rddp.schedule import Schedule
from scenarios.errors import InputError, bad_input

FORMAT = 1
_MEND = "Make one with `twin train SCENARIO --out FILE`."
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def write_policy(policy: Policy, path: Path) -> None:
    """Write the file whole or not at all."""
    header = {
        "format": FORMAT,
        "method": "rddp",
        "digests": dict(policy.digests),
        "state_names": policy.state_names,
        "report": dataclasses.asdict(policy.report),
    }
    configurations = policy.schedule.configurations
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as file:
            np.savez_compressed(
                file,
                header=json.dumps(header),
                closed=np.array([each.closed for each in configurations], bool),
                committed=np.array([each.committed for each in configurations], bool),
                losses=policy.schedule.losses,
                price_per_kwh=policy.price_per_kwh,
                cut_counts=[len(cuts.intercepts) for cuts in policy.cuts],
                cut_intercepts=np.concatenate([cuts.intercepts for cuts in policy.cuts]),
                cut_slopes=np.concatenate([cuts.slopes for cuts in policy.cuts]),
            )
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read_policy(path: Path) -> Policy:
    """Raises `InputError`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["format"] != FORMAT:
                mend = "Upgrade v2g-twin, or train the policy again."
                raise bad_input(path, "", f"policy format {header['format']!r} is not known to this release", mend)
            return _policy(header, arrays)
    except InputError:
        raise
    except OSError as error:
        raise bad_input(path, "", f"the policy cannot be read ({error.strerror or error})", _MEND) from None
    except _DAMAGE:
        raise bad_input(path, "", "this is not a policy file, or it is damaged", _MEND) from None


def _policy(header: dict[str, Any], arrays: Any) -> Policy:
    _check_arrays(arrays, len(header["state_names"]))
    ends = np.cumsum(arrays["cut_counts"])[:-1]
    states = zip(arrays["closed"].tolist(), arrays["committed"].tolist(), strict=True)
    return Policy(
        digests=header["digests"],
        state_names=tuple(header["state_names"]),
        schedule=Schedule(tuple(Configuration(*map(tuple, state)) for state in states), arrays["losses"]),
        price_per_kwh=arrays["price_per_kwh"],
        cuts=tuple(map(Cuts, np.split(arrays["cut_intercepts"], ends), np.split(arrays["cut_slopes"], ends))),
        report=TrainingReport(**header["report"]),
    )


def _check_arrays(arrays: Any, states: int) -> None:
    counts = arrays["cut_counts"]
    rows = dict.fromkeys(("closed", "committed", "losses", "price_per_kwh"), len(counts))
    rows |= dict.fromkeys(("cut_intercepts", "cut_slopes"), counts.sum())
    whole = all(len(arrays[name]) == count and np.isfinite(arrays[name]).all() for name, count in rows.items())
    if not whole or arrays["cut_slopes"].shape[1] != states:
        raise ValueError("the arrays do not fit together")


def is_policy(path: Path) -> bool:
    try:
        read_policy(path)
    except InputError:
        return False
    return True
