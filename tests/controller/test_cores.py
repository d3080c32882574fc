"""Training on all cores, and what is kept so that it need not be made again."""

from dataclasses import replace

import numpy as np
import pytest

import twin
from controller.methods.rddp.training import Training, train
from controller.model.compiler import Compiled
from controller.multistage import cores
from controller.multistage.passes import Trainer
from controller.multistage.program import Cuts, Program
from controller.planning.planner import Planner
from tests.builders import build, event, ranged, town
from tests.controller.test_multistage import BOUGHT, DEMAND, STOCK, interval, inventory, whole_tree


def test_the_policy_does_not_depend_on_the_number_of_cores(tmp_path, monkeypatch):
    profile = (0.8 + 0.4 * np.sin(np.arange(48) / 3)).round(2).tolist()
    parts = town(periods=48, grid={"load_profile": profile}, planning={"training_passes": 12})
    scenario, found = build(tmp_path, uncertainty={"demand_std": 0.3}, **parts), set()
    assert Training(scenario).parts == 3
    for count in (1, 4):
        monkeypatch.setattr(cores, "usable_cores", lambda count=count: count)
        found.add(train(scenario).fingerprint)
    assert len(found) == 1


@pytest.mark.parametrize("case", range(4))
def test_passes_in_parts_and_without_idle_cuts_rise_to_the_value_of_the_whole_tree(case):
    random = np.random.default_rng(case)
    prices, centres = random.uniform(1, 10, 7), random.uniform(2, 6, 7)
    exact = whole_tree(prices, [[centres[0]], *([centre - 2, centre + 2] for centre in centres[1:])])
    trainer, bounds = Trainer(list(map(inventory, prices)), [interval(each, 2) for each in centres], np.zeros(1)), []
    for _ in range(5):
        bounds += [trainer.run_pass(3) for _ in range(10)]
        trainer.restart(trainer.busy_cuts())
    assert (np.diff(bounds) >= -1e-6).all()
    assert bounds[-1] == pytest.approx(exact)


def test_a_cut_that_lies_under_another_everywhere_is_idle():
    trainer = Trainer([inventory(2), inventory(10)], [interval(1, 0), interval(5, 0)], np.zeros(1))
    trainer.restart([Cuts(np.array([-100.0, 60]), np.array([[0.0], [-10]])), Cuts.none(1)])
    trainer.lower_bound()
    assert trainer.busy_cuts()[0].intercepts.tolist() == [60]


def test_a_program_that_becomes_another_forgets_its_cuts_and_bounds():
    def posed(price, demand):
        return inventory(price).fixed(np.array([STOCK, DEMAND]), [0, demand])

    program = Program(posed(2, 1), "the first")
    program.add(Cuts(np.array([50.0]), np.zeros((1, 1))))
    program.fix(np.array([BOUGHT]), 0)
    assert program.value() == pytest.approx(20 + 50)
    halved = replace(stage := posed(7, 1.5), matrix=stage.matrix.multiply([1, 1, 0.5, 1, 1, 1]).tocsr())
    assert program.become(halved, "the second")
    assert program.value() == pytest.approx(7 * 3)
    assert not program.become(stage.substituted(np.array([DEMAND]), 1), "one of another pattern")


def test_no_model_is_compiled_in_a_decision_or_for_a_second_day(tmp_path, monkeypatch):
    lines = [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)]
    events = [
        event(1, "line_damage", "2-3"),
        event(3, "generator_outage", "diesel"),
        event(5, "generator_return", "diesel"),
    ]
    events.append(ranged(6, 7, "substation_return"))
    scenario = build(tmp_path, **town(loads={1: 0, 2: 100, 3: 300}, lines=lines, events=events))
    act = Planner.act

    def without_compiler(planner, observation):
        with monkeypatch.context() as patch:
            patch.delattr(Compiled, "__init__")
            return act(planner, observation)

    monkeypatch.setattr(Planner, "act", without_compiler)
    assert twin.run(scenario, "rddp").summary["switch_operations"] == 1
    monkeypatch.undo()
    quiet = build(tmp_path, **town())
    first = twin.run(quiet, "rddp").summary["cost"]
    monkeypatch.delattr(Compiled, "__init__")
    assert twin.run(quiet, "rddp").summary["cost"] == first
