"""What a training keeps on disk, so that it can go on after Ctrl-C or a kill.

It lies in the cache under the fingerprint of the planner's code, so only the release that wrote it ever reads it.
"""

import contextlib
from pathlib import Path

import numpy as np

from controller.multistage.bounds import UpperBound
from controller.multistage.hull import Hull
from controller.rddp.archives import DAMAGE, read_arrays, write_arrays
from controller.rddp.policy import Policy
from controller.rddp.policy_file import read_policy, write_policy
from scenarios.arrays import Floats


class Checkpoint:
    """Losing one costs only time, so a checkpoint that cannot be read or written counts as none."""

    def __init__(self, stem: Path | None) -> None:
        self._stem = stem

    def save_passes(self, policy: Policy, worst: list[Floats]) -> None:
        if self._stem:
            with contextlib.suppress(OSError):
                self._stem.parent.mkdir(parents=True, exist_ok=True)
                write_policy(policy, self._path("cuts"))
                self._write("worst", worst=np.array(worst), fingerprint=np.array(policy.fingerprint))

    def passes(self) -> tuple[Policy, list[Floats]] | None:
        """Return the policy so far, and the worst point found for each period."""
        if arrays := self._read("worst"):
            with contextlib.suppress(ValueError):
                policy = read_policy(self._path("cuts"))
                if policy.fingerprint == str(arrays["fingerprint"]):
                    return policy, list(arrays["worst"])
        return None

    def save_bound(self, upper: UpperBound) -> None:
        if self._stem:
            with contextlib.suppress(OSError):
                self._write(
                    "bound",
                    value=np.array(upper.value),
                    counts=np.array([len(hull.values) for hull in upper.hulls]),
                    points=np.concatenate([hull.points for hull in upper.hulls]),
                    values=np.concatenate([hull.values for hull in upper.hulls]),
                    faced=np.array([(t, vertex) for t, each in enumerate(upper.faced) for vertex in each], np.intp),
                )

    def restore_bound(self, upper: UpperBound) -> None:
        if arrays := self._read("bound"):
            ends, faced = np.cumsum(arrays["counts"])[:-1], arrays["faced"].reshape(-1, 2)
            upper.value = float(arrays["value"])
            upper.hulls = list(map(Hull, np.split(arrays["points"], ends), np.split(arrays["values"], ends)))
            upper.faced = [faced[faced[:, 0] == t, 1].tolist() for t in range(len(upper.hulls))]

    def discard(self) -> None:
        for part in ("worst", "cuts", "bound") if self._stem else ():
            with contextlib.suppress(OSError):
                self._path(part).unlink()

    def _path(self, part: str) -> Path:
        return Path(f"{self._stem}.{part}.checkpoint")

    def _write(self, part: str, **arrays: np.ndarray) -> None:
        write_arrays(self._path(part), arrays)

    def _read(self, part: str) -> dict[str, np.ndarray]:
        if self._stem:
            with contextlib.suppress(OSError, *DAMAGE):
                return read_arrays(self._path(part))
        return {}
