"""With `evaluation.private_seed` nothing that a plug-in is handed names the day. Format 1 stays as released."""

import pickle

import numpy as np
import pytest

import twin
from simulators.weather import WeatherSimulator
from tests.builders import build, write
from tests.histories import history_text, with_history
from tests.twin.command_line import command, plug_in
from tests.twin.test_foresight import ERRORS, Keeper
from tests.twin.test_remote import ShedAndInvite, listening  # noqa: F401 (a fixture)

WINDY = {
    "periods": 2,
    "time": {"grid_step_minutes": 15},
    "renewables": [{"name": "wind", "bus": 2, "capacity_kw": 300, "forecast": 0.5}],
    "uncertainty": {"renewable_std": 0.2},
}
BOTH_FORMATS = pytest.mark.parametrize(("format", "leaks"), [(1, True), (2, False)])


def run(scenario, controller, seed):
    return twin.run(scenario, controller, seed=seed, grid_solver="pgm")


def wind(result):
    return result.renewables.available_kw.tolist()


def rebuilt(scenario, seed):
    return [WeatherSimulator(scenario, seed).step(period).renewable_kw[0] for period in range(2)]


@BOTH_FORMATS
def test_the_seed_of_reset_rebuilds_the_day_only_in_format_1(tmp_path, format, leaks):
    result = run(build(tmp_path, format=format, **WINDY), cheat := Keeper(), 3)
    assert (rebuilt(cheat.scenario, cheat.seed) == pytest.approx(wind(result))) == leaks
    assert wind(result) == pytest.approx(rebuilt(build(tmp_path, **WINDY), 3))
    assert (result.summary["provenance"]["seed"], result.summary["provenance"]["controller_seed"]) == (3, cheat.seed)


def test_the_private_seed_repeats_and_tells_no_more_than_the_first_observation(tmp_path):
    def given(seed, **keys):
        parts = WINDY | {"uncertainty": WINDY["uncertainty"] | keys}
        run(build(tmp_path, format=2, **parts), controller := Keeper(), seed)
        return controller.seed

    first, second = given(0), given(1)
    assert given(0) == first != second
    assert 0 <= min(first, second) <= max(first, second) < 2**31
    assert given(0, day={"wind": [0.1, 0.5]}) == given(1, day={"wind": [0.1, -0.5]})


@BOTH_FORMATS
def test_trying_small_seeds_in_roll_outs_gives_the_day_away_only_in_format_1(tmp_path, format, leaks):
    class Trying(Keeper):
        def reset(self, scenario, seed):
            self.days, self.refused = {}, []
            for guess in (0, 1):
                try:
                    self.days[guess] = run(scenario, "hold", guess)
                except twin.InputError:
                    self.refused.append(guess)

    result = run(scenario := build(tmp_path, format=format, **WINDY), cheat := Trying(), 1)
    assert cheat.refused == [1] * leaks
    assert wind(result) not in map(wind, cheat.days.values())
    roll_out = cheat.days[0]
    assert wind(roll_out) == pytest.approx(rebuilt(scenario, roll_out.summary["provenance"]["seed"]))
    assert roll_out.summary["provenance"]["seed"] == (0 if leaks else 10**16)


def test_a_roll_out_in_a_scenario_of_format_1_or_in_an_environment_meets_another_day_too(tmp_path):
    released = build(tmp_path / "released", **WINDY)

    class Trying(Keeper):
        def reset(self, scenario, seed):
            with twin.make_env(released) as env:
                self.first_kw = env.reset(seed=0)[1]["observation"].renewable_kw["wind"]

    result = run(build(tmp_path, format=2, **WINDY), cheat := Trying(), 0)
    assert cheat.first_kw != pytest.approx(wind(result)[0])


@BOTH_FORMATS
def test_the_gaps_in_the_lent_history_depend_on_the_seed_only_in_format_1(tmp_path, format, leaks):
    with_history(tmp_path, history_text(ERRORS, "ab"), time={"grid_step_minutes": 360}, history_weather="replay")
    scenario, gaps = twin.load(tmp_path / "case.toml", {"format": format}), []
    for seed in (3, 4):
        run(scenario, controller := Keeper(), seed)
        gaps.append(np.isnan(controller.scenario.renewable_history.errors).all(axis=(1, 2)).nonzero()[0].tolist())
    assert gaps == ([[3], [4]] if leaks else [list(range(40))] * 2)
    assert controller.scenario.digests == scenario.digests


def test_a_history_with_held_out_days_is_lent_with_all_its_fitted_days(tmp_path):
    with_history(tmp_path, history_text(ERRORS, "ab"), time={"grid_step_minutes": 360}, history_held_out=0.2)
    run(twin.load(tmp_path / "case.toml", {"format": 2}), controller := Keeper(), 3)
    assert controller.scenario.renewable_history.errors[:32] == pytest.approx(ERRORS[:32])


@BOTH_FORMATS
def test_the_folder_of_a_saved_run_shows_in_the_lent_scenario_only_in_format_1(tmp_path, format, leaks):
    run(build(tmp_path, format=format, **WINDY), "hold", 3).save(folder := tmp_path / "case-hold-seed3", report=False)
    run(folder / "scenario.resolved.toml", controller := Keeper(), 3)
    assert (b"seed3" in pickle.dumps(controller.scenario)) == leaks


@BOTH_FORMATS
def test_an_agent_and_a_remote_controller_get_the_same_seed_as_a_class(tmp_path, listening, format, leaks):  # noqa: F811
    class Told(ShedAndInvite):
        def init(self, *arguments, **keywords):
            meta = super().init(*arguments, **keywords)
            model = meta["models"]["Controller"]
            return meta | {"models": {"Controller": model | {"params": [*model["params"], "seed"]}}}

        def create(self, num, model, seed, **others):
            self.seed = seed
            return super().create(num, model, **others)

    scenario = build(tmp_path, format=format, **WINDY)
    run(scenario, local := Keeper(), 3)
    run(scenario, twin.RemoteController(connect=listening(remote := Told())), 3)
    with twin.make_env(scenario) as env:
        assert env.reset(seed=3)[1]["seed"] == remote.seed == local.seed
    assert (local.seed == 3) == leaks


@BOTH_FORMATS
def test_twin_check_hides_its_seed_too(case, format, leaks):
    body = (
        "def reset(self, scenario, seed):\n    assert seed != 0\ndef act(self, observation):\n    return twin.Action()"
    )
    path = write(case.parent, format=format, **WINDY)
    outcome = command("check", path, "--controller", plug_in("mine.py", body), status=int(leaks))
    assert ("reset raised AssertionError" in outcome.output) == leaks
