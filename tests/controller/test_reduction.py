"""The reduced feeder, against the whole one solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import twin
from controller.model.configuration import Configuration
from controller.model.lindistflow import VOLTAGE_UNIT, voltage_band
from controller.model.reduction import TOLERANCE_PU, merged_buses
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import chain
from tests.builders import build, event
from tests.simulators.days import generator, renewable

REDUCED = {"whole_feeder_buses": 0, "training_passes": 2}


def random_feeder(folder, seed, **more):
    """Forty buses with weak lines, some ratings, a capacitor, two solar sites, a dark lateral and a tie."""
    random = np.random.default_rng(seed)
    loads = {bus: (random.uniform(0, 60), random.uniform(0, 30), 20 * (bus == 17)) for bus in range(1, 41)}
    lines = [
        (
            int(random.integers(max(bus - 4, 1), bus)),
            bus,
            *random.uniform(0.001, 0.03, 2).tolist(),
            150 * (bus % 9 == 0),
        )
        for bus in range(2, 41)
    ]
    lines.append((3, 38, 0.01, 0.01, 0, seed % 3 == 0))
    grid = {"damaged_lines": [f"{lines[38][0]}-40"], "load_priority": {"default": 0.2, "25": 1.0, "33": 0.5}}
    grid["substation"] = "available" if seed % 2 else "lost"
    parts = {"loads": loads, "lines": lines, "grid": grid, "planning": REDUCED, "periods": 6}
    parts["generators"] = [generator(2, 700, initial_kw=700), generator(12, 200, initial_kw=200)]
    parts["renewables"] = [renewable(bus, 120, forecast=0.9) for bus in (20, 31)]
    return build(folder, **parts | more)


def first_stage(model):
    start = Configuration.initial(model.scenario)
    stage = model.configured(model.stage(0, np.zeros(0)), start, start)
    return stage.fixed(stage.incoming, model.initial_state()), np.array(start.closed)


def optimum(stage):
    rows = LinearConstraint(stage.matrix, stage.row_low, stage.row_high)
    return milp(stage.cost, constraints=rows, bounds=(stage.low, stage.high)).fun


@pytest.mark.parametrize("seed", range(18))
def test_a_reduced_plan_keeps_the_whole_feeders_equations_and_all_but_keeps_its_limits(tmp_path, seed):
    model = StageModel(random_feeder(tmp_path, seed))
    whole, closed = first_stage(model)
    assert len(merged_buses(model.scenario, model.devices, closed).buses) >= 5
    solution = Program(model.reduced(whole), "the reduced stage").solve()
    equations, solved = whole.row_low == whole.row_high, model.by_variable(solution.values)
    assert (whole.matrix @ solution.values)[equations] == pytest.approx(whole.row_low[equations], abs=1e-6)
    low_pu, high_pu = voltage_band(model.scenario)
    voltage_pu = np.sqrt(solved["voltage"] / VOLTAGE_UNIT)
    assert low_pu - 1.1 * TOLERANCE_PU <= voltage_pu.min() <= voltage_pu.max() <= high_pu + 1.1 * TOLERANCE_PU
    kva = np.hypot(solved["forward_kw"] - solved["backward_kw"], solved["forward_kvar"] - solved["backward_kvar"])
    assert not (kva > model.scenario.feeder.ratings_kva).any()
    # It lies between the whole feeder and the same with a band that is wider by the tolerance.
    wider, voltages = whole.fixed(np.zeros(0, int), []), model.columns["voltage"]
    free = voltages[whole.low[voltages] < whole.high[voltages]]
    wider.low[free], wider.high[free] = (VOLTAGE_UNIT * pu**2 for pu in (low_pu - 0.005, high_pu + 0.005))
    assert optimum(wider) - 1e-4 <= solution.value <= optimum(whole) + 1e-4


def test_a_long_lateral_keeps_its_far_end_alone_and_sheds_by_the_voltage_law(tmp_path):
    """The squared voltage falls by 2 r P. Only the last of 20 buses has a load, behind 20 lines of 0.01 pu."""
    loads, lines = dict.fromkeys(range(1, 21), 0) | {21: 1000}, [(bus, bus + 1, 0.01, 0.01) for bus in range(1, 21)]
    keys = {"grid": {"substation": "available"}, "planning": REDUCED | {"margins": False}}
    model = StageModel(build(tmp_path, loads=loads, lines=lines, **keys))
    whole, closed = first_stage(model)
    assert sorted(merged_buses(model.scenario, model.devices, closed).buses) == list(range(1, 20))
    stages = chain([model.reduced(whole)] * 2)
    solved = model.by_variable(Program(stages, "two periods").solve().values[model.width :])
    assert solved["forward_kw"] == pytest.approx([1000 * (1 - 0.95**2) / (2 * 20 * 0.01)] * 20)
    assert solved["voltage"] / VOLTAGE_UNIT == pytest.approx(np.linspace(1, 0.95**2, 21))


def test_a_feeder_of_the_keys_size_stays_whole(tmp_path):
    model = StageModel(random_feeder(tmp_path, 1, planning={"whole_feeder_buses": 40}))
    whole, _ = first_stage(model)
    assert model.reduced(whole) is whole


@pytest.mark.parametrize(("controller", "options"), [("rddp", {}), ("mpc", {"horizon_hours": 1}), ("sddip", {})])
def test_a_day_that_is_planned_reduced_meets_a_surprise_as_well_as_one_planned_whole(tmp_path, controller, options):
    name = random_feeder(tmp_path, 2).feeder.line_names[20]
    days = [
        twin.run(
            random_feeder(tmp_path, 2, events=[event(1, "line_damage", name)], planning=keys),
            controller,
            options=options,
        ).summary
        for keys in (REDUCED, {"training_passes": 2})
    ]
    assert days[0]["cost"]["score"] == pytest.approx(days[1]["cost"]["score"], rel=0.01)
    assert days[0]["violations"] == days[1]["violations"]
    assert days[0]["rejected_actions"] == 0


def test_a_bound_says_that_it_is_for_the_reduced_feeder(tmp_path):
    assert "the reduced feeder" in twin.train(random_feeder(tmp_path, 2)).caveat
