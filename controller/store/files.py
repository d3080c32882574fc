"""The policy file: NumPy's zip of arrays, with a JSON header and no pickle, written whole or not at all."""

import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from controller.model.configuration import Configuration
from controller.multistage.integer_cuts import MOST_DEPTH
from controller.multistage.lattice import Lattice
from controller.multistage.program import STATUSES, Cuts, Statuses
from controller.multistage.rules import Rule, Signal
from controller.planning.day_ahead import DayAhead
from controller.planning.topology.schedule import Schedule
from controller.store.policy import (
    METHODS,
    AffinePolicy,
    AnyPolicy,
    LatticePolicy,
    Policy,
    ScheduledPolicy,
    SwitchingPolicy,
    TrainingReport,
)
from scenarios.errors import InputError, bad_input
from scenarios.files import write_whole

DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)
"""What reading an archive, or using its arrays, raises if it is not the one expected."""


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, **arrays)
    write_whole(path, archive.getvalue())


def read_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


Arrays = Mapping[str, Any]


def to_arrays(policy: AnyPolicy) -> dict[str, Any]:
    arrays = day_arrays(policy) if isinstance(policy, DayAhead) else {"price_per_kwh": policy.price_per_kwh}
    if isinstance(policy, Policy | SwitchingPolicy):
        arrays |= _cut_arrays(policy.cuts, len(policy.state_names))
    if isinstance(policy, ScheduledPolicy) and policy.starts:
        arrays |= start_arrays(policy.starts)
    if isinstance(policy, LatticePolicy):
        lattice = policy.lattice
        arrays |= _cut_arrays([cuts for own in policy.cuts for cuts in own], len(policy.state_names)) | {
            "node_counts": [len(points) for points in lattice.points],
            "node_points": np.concatenate(lattice.points),
            "node_chances": np.concatenate([np.zeros(0), *(step.ravel() for step in lattice.chances)]),
            "node_units": lattice.units,
        }
    if isinstance(policy, AffinePolicy):
        signals = [(period, *signal) for period, rule in enumerate(policy.states) for signal in rule.gains]
        gains = [gain for rule in policy.states for gain in rule.gains.values()]
        arrays |= {
            "rule_constants": np.array([rule.constant for rule in policy.states]),
            "rule_signals": np.array(signals, np.int64).reshape(len(signals), 3),
            "rule_gains": np.array(gains).reshape(len(gains), len(policy.state_names)),
            "rule_slopes": policy.slopes,
        }
    return arrays


def day_arrays(day_ahead: DayAhead) -> dict[str, Any]:
    return {
        "closed": np.array([each.closed for each in day_ahead.schedule.configurations], bool),
        "committed": np.array([each.committed for each in day_ahead.schedule.configurations], bool),
        "losses": day_ahead.schedule.losses,
        "price_per_kwh": day_ahead.price_per_kwh,
    }


def read_day(arrays: Arrays) -> DayAhead:
    prices = _table(arrays, "price_per_kwh")
    _require(len(prices))
    closed, committed, losses = (_table(arrays, name, len(prices)) for name in ("closed", "committed", "losses"))
    states = zip(closed.tolist(), committed.tolist(), strict=True)
    return DayAhead(
        schedule=Schedule(tuple(Configuration(*map(tuple, each)) for each in states), losses), price_per_kwh=prices
    )


def _rddp(arrays: Arrays, header: Arrays, common: Arrays) -> AnyPolicy:
    day = read_day(arrays)
    cuts = _cuts(arrays, len(day.price_per_kwh), len(header["state_names"]))
    return Policy(cuts=cuts, starts=read_starts(arrays, len(cuts)), **vars(day), **common)


def start_arrays(starts: tuple[Statuses, ...]) -> dict[str, Any]:
    return {"start_sizes": list(map(len, starts)), "start_statuses": np.concatenate(starts)}


def read_starts(arrays: Arrays, periods: int) -> tuple[Statuses, ...]:
    """A policy decides without them too, only more slowly."""
    if "start_sizes" not in arrays:
        return ()
    sizes, statuses = arrays["start_sizes"], arrays["start_statuses"]
    _require(sizes.shape == (periods,) and statuses.shape == (sizes.sum(),) and statuses.dtype == np.int8)
    _require(0 <= statuses.min() <= statuses.max() < len(STATUSES))
    return tuple(np.split(statuses, np.cumsum(sizes)[:-1]))


def _switching(arrays: Arrays, header: Arrays, common: Arrays) -> AnyPolicy:
    depth, prices = header["depth"], _table(arrays, "price_per_kwh")
    _require(depth is None or (isinstance(depth, int) and 0 <= depth <= MOST_DEPTH))
    _require(arrays["cut_slopes"].shape[1] >= len(header["state_names"]))
    return SwitchingPolicy(depth=depth, cuts=_cuts(arrays, len(prices)), price_per_kwh=prices, **common)


def _sddip(arrays: Arrays, header: Arrays, common: Arrays) -> AnyPolicy:
    day, counts = read_day(arrays), arrays["node_counts"].tolist()
    _require(len(counts) == len(day.price_per_kwh) and counts[0] == min(counts) == 1)
    units, shapes = _table(arrays, "node_units", len(counts)), list(pairwise(counts))
    points = np.split(_table(arrays, "node_points", sum(counts), units.shape[1]), np.cumsum(counts)[:-1])
    *steps, rest = np.split(arrays["node_chances"], np.cumsum([now * later for now, later in shapes], dtype=int))
    chances = tuple(map(np.reshape, steps, shapes))
    _require(
        not len(rest)
        and (units > 0).all()
        and all(np.allclose(abs(step).sum(axis=1), 1) and step.min() >= 0 for step in chances)
    )
    listed = iter(_cuts(arrays, sum(counts[1:]), len(header["state_names"])))
    cuts = tuple(tuple(next(listed) for _ in range(count)) for count in counts[1:])
    lattice, starts = Lattice(tuple(points), chances, units), read_starts(arrays, len(counts))
    return LatticePolicy(lattice=lattice, cuts=cuts, starts=starts, **vars(day), **common)


def _affine(arrays: Arrays, header: Arrays, common: Arrays) -> AnyPolicy:
    day, states = read_day(arrays), len(header["state_names"])
    constants, slopes = (
        _table(arrays, name, len(day.price_per_kwh), states) for name in ("rule_constants", "rule_slopes")
    )
    signals = _table(arrays, "rule_signals", None, 3)
    gains: list[dict[Signal, Any]] = [{} for _ in constants]
    for (period, seen, coordinate), gain in zip(
        signals.tolist(), _table(arrays, "rule_gains", len(signals), states), strict=True
    ):
        _require(0 <= seen <= period and coordinate >= 0 and isinstance(coordinate, int))
        gains[period][Signal(seen, coordinate)] = gain
    rules, starts = tuple(map(Rule, constants, gains)), read_starts(arrays, len(constants))
    return AffinePolicy(states=rules, slopes=slopes, starts=starts, **vars(day), **common)


READERS: dict[str, Callable[[Arrays, Arrays, Arrays], AnyPolicy]] = {
    "rddp": _rddp,
    **dict.fromkeys(METHODS, _switching),
    "sddip": _sddip,
    "affine": _affine,
}
"""By method. Each takes the arrays, the header, and the fields that all policies have."""


def _cut_arrays(cuts: Sequence[Cuts], states: int) -> dict[str, Any]:
    listed = cuts or [Cuts.none(states)]
    return {
        "cut_counts": np.array([len(each.intercepts) for each in cuts], np.int64),
        "cut_intercepts": np.concatenate([each.intercepts for each in listed]),
        "cut_slopes": np.concatenate([each.slopes for each in listed]),
    }


def _cuts(arrays: Arrays, sets: int, states: int | None = None) -> tuple[Cuts, ...]:
    counts, intercepts = arrays["cut_counts"], arrays["cut_intercepts"]
    slopes, ends = _table(arrays, "cut_slopes", counts.sum(), states), np.cumsum(counts)
    _require(
        counts.shape == (sets,)
        and (counts >= 0).all()
        and intercepts.shape == (len(slopes),)
        and np.isfinite(intercepts).all()
    )
    return tuple(map(Cuts, np.split(intercepts, ends)[:-1], np.split(slopes, ends)[:-1]))


def _table(arrays: Arrays, name: str, rows: int | None = None, columns: int | None = None) -> Any:
    table = arrays[name]
    _require(
        table.ndim == 2
        and rows in (None, len(table))
        and columns in (None, table.shape[1])
        and np.isfinite(table).all()
    )
    return table


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the arrays do not fit together")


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
