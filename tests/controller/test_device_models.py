"""What every kind of device, and every planning state, owes the planning model."""

import numpy as np
import pytest

from controller.model.configuration import Configuration
from controller.model.parts import StateKind
from controller.model.stage import StageModel
from controller.multistage.program import Program
from scenarios.devices import KINDS
from scenarios.loading import load


@pytest.fixture(scope="module")
def model():
    return StageModel(load("ieee33", {"time.periods": 2}))


def test_every_state_has_a_name_a_start_and_bounds_for_each_of_its_columns(model):
    stage, bounds = model.stage(0, np.zeros(4)), model.lipschitz_bounds(1)
    vectors = (stage.incoming, stage.outgoing, model.initial_state(), bounds.up, bounds.down)
    assert {len(each) for each in vectors} == {len(set(model.state_names()))}


def test_the_ramps_are_the_generators_outputs(model):
    ramps = model.state_entries(StateKind.RAMP)
    assert model.stage(0, np.zeros(4)).outgoing[ramps].tolist() == model.columns["generator_kw"].tolist()


def test_every_kind_sets_each_of_its_levers_for_each_device(model):
    start = Configuration.initial(model.scenario)
    stage = model.configured(model.stage(0, np.zeros(4)), start, start)
    solved = model.by_variable(Program(stage, "a period").solve().values)
    solved |= {"bus_voltage_pu": np.ones(33)} | dict.fromkeys(
        ("invitations", "price_per_kwh", "secure_kw"), np.zeros(4)
    )
    for kind, devices in zip(KINDS, model.devices, strict=True):
        sizes = {name: len(settings) for name, settings in devices.levers(solved).items()}
        assert sizes == {lever.name: len(model.scenario.devices(kind)) for lever in kind.levers}


def test_each_slack_is_named(model):
    assert len(model.slack_names()) == len(model.slacks) == len(model.scenario.settings.generators) + 3 * 33
