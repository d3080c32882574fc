"""The policy file and the cache."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import twin
from controller import registry
from controller.methods.rddp.training import train
from controller.planning.training import Terms
from controller.registry import TRAINABLE, read_policy
from controller.store.policy import write_policy
from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from tests.builders import CASES

FORMAT_1 = Path(__file__).parent / "format_1"


def cache_path(scenario):
    return TRAINABLE["rddp"].cache_path(scenario, {})


@pytest.fixture(scope="module")
def ramp():
    return load(CASES / "ramp.toml")


@pytest.fixture
def policy_file(ramp, tmp_path):
    write_policy(train(ramp), tmp_path / "ramp.npz")
    return tmp_path / "ramp.npz"


def test_a_policy_comes_back_from_its_file_unchanged(tmp_path):
    policy = train(load(FORMAT_1 / "case.toml"))
    write_policy(policy, tmp_path / "a.policy")
    read = read_policy(tmp_path / "a.policy")
    assert (read.digests, read.state_names, read.report) == (policy.digests, policy.state_names, policy.report)
    assert read.schedule.configurations == policy.schedule.configurations
    assert np.array_equal(read.schedule.losses, policy.schedule.losses)
    assert np.array_equal(read.price_per_kwh, policy.price_per_kwh)
    assert [cuts.slopes.tolist() for cuts in read.cuts] == [cuts.slopes.tolist() for cuts in policy.cuts]
    assert [cuts.intercepts.tolist() for cuts in read.cuts] == [cuts.intercepts.tolist() for cuts in policy.cuts]
    assert [path.name for path in tmp_path.iterdir()] == ["a.policy"]


def test_a_policy_of_format_1_still_drives_its_scenario():
    """The file is frozen: every later release must run it as it is."""
    summary = twin.run(FORMAT_1 / "case.toml", policy=FORMAT_1 / "trained.npz").summary
    assert summary["rejected_actions"] == 0
    assert summary["energy_kwh"]["v2g"] > 0


@pytest.mark.parametrize("method", ["sddip", "affine"])
def test_a_baselines_policy_of_format_1_still_drives_its_scenario(method):
    """These files are frozen too."""
    summary = twin.run(FORMAT_1 / "case.toml", method, policy=FORMAT_1 / f"{method}.npz").summary
    assert summary["rejected_actions"] == 0
    assert summary["energy_kwh"]["v2g"] > 0


@pytest.mark.parametrize("method", ["sddip", "affine"])
def test_a_baselines_policy_comes_back_from_its_file_unchanged(ramp, tmp_path, method):
    entry = TRAINABLE[method]
    policy = registry.code(entry.train)(ramp, entry.checked_options({}), Terms())
    write_policy(policy, tmp_path / "a.policy")
    read = read_policy(tmp_path / "a.policy")
    assert (type(read), read.fingerprint, read.report) == (type(policy), policy.fingerprint, policy.report)
    if method == "affine":
        assert [list(rule.gains) for rule in read.states] == [list(rule.gains) for rule in policy.states]


@pytest.mark.parametrize(
    ("method", "name", "change"),
    [
        ("sddip", "node_chances", lambda chances: chances / 2),
        ("sddip", "node_chances", lambda chances: chances[1:]),
        ("sddip", "node_counts", lambda counts: counts[::-1]),
        ("sddip", "node_points", lambda points: points[:, 1:]),
        ("sddip", "node_units", lambda units: units * 0),
        ("sddip", "cut_counts", lambda counts: counts[1:]),
        ("affine", "rule_signals", lambda signals: signals + np.array([0, 99, 0])),
        ("affine", "rule_signals", lambda signals: signals + np.array([0, 0, 9])),
        ("affine", "rule_gains", lambda gains: gains[1:]),
        ("affine", "rule_slopes", lambda slopes: slopes * np.nan),
        ("affine", "closed", lambda closed: np.hstack([closed, closed])),
    ],
)
def test_a_baselines_damaged_policy_is_bad_input(tmp_path, method, name, change):
    path = Path(shutil.copy(FORMAT_1 / f"{method}.npz", tmp_path))
    rewritten(path, **{name: change})
    with pytest.raises(InputError, match=rf"{method}\.npz.*twin train"):
        registry.build(method, load(FORMAT_1 / "case.toml"), path)


def test_a_policy_for_another_scenario_is_refused_with_what_differs(policy_file):
    other = load(CASES / "ramp.toml", {"generators.diesel.p_max_kw": 900, "grid.load_profile": 1})
    with pytest.raises(InputError, match="differs in: generators, loads"):
        registry.build("rddp", other, policy_file)


def test_keys_that_only_matter_in_a_run_keep_the_policy(ramp, policy_file):
    keys = {"costs.emergency_factor": 1, "planning.lookahead_periods": 1, "time.grid_step_minutes": 15}
    assert read_policy(policy_file).differences(load(CASES / "ramp.toml", keys)) == []
    assert cache_path(load(CASES / "ramp.toml", keys)) == cache_path(ramp)


@pytest.mark.parametrize("key", ["planning.training_passes", "costs.curtail_per_kwh", "uncertainty.budget"])
def test_whatever_shapes_a_policy_has_its_own_place_in_the_cache(ramp, key):
    assert cache_path(load(CASES / "ramp.toml", {key: 3})) != cache_path(ramp)


@pytest.mark.parametrize("source", ["controller/multistage/passes.py", "scenarios/devices/generators.py"])
def test_a_change_to_the_source_leaves_the_cached_policy_behind(ramp, monkeypatch, source):
    before, read = cache_path(ramp), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.match(source))
    assert cache_path(ramp) != before


def rewritten(path, **changes):
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {name: change(arrays[name]) for name, change in changes.items()})


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_text("format = 1"),
        lambda path: path.write_bytes(path.read_bytes()[:900]),
        lambda path: np.savez(path, other=np.zeros(3)),
        lambda path: rewritten(path, losses=lambda _: np.array([object()])),
        lambda path: rewritten(path, losses=lambda losses: losses[:2]),
        lambda path: rewritten(path, cut_slopes=lambda slopes: slopes * np.nan),
        lambda path: path.unlink(),
    ],
    ids=["empty", "text", "cut short", "other arrays", "pickle", "rows missing", "not a number", "missing"],
)
def test_a_damaged_policy_is_bad_input(policy_file, damage):
    damage(policy_file)
    with pytest.raises(InputError, match=r"ramp\.npz.*twin train"):
        read_policy(policy_file)


def test_a_policy_of_a_later_format_asks_for_an_upgrade(policy_file):
    rewritten(policy_file, header=lambda header: json.dumps(json.loads(str(header)) | {"format": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        read_policy(policy_file)


def test_the_cache_trains_once_and_again_only_if_its_file_is_damaged(ramp, tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "new"))

    def trains():
        tasks = []
        registry.build("rddp", ramp, progress=lambda task, *_: tasks.append(task))
        return bool(tasks)

    assert [trains(), trains()] == [True, False]
    cache_path(ramp).write_bytes(b"spoilt")
    assert [trains(), trains()] == [True, False]


def test_a_cache_that_cannot_be_written_costs_only_a_warning(ramp, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(InputWarning, match="TWIN_CACHE"):
        assert registry.build("rddp", ramp).policy.report.lower_bound == pytest.approx(1960)
