"""How signals and the scenario are spelt in JSON."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest

import twin
from scenarios.devices import LEVERS
from tests.builders import build, town
from tests.twin.scripted import Scripted
from twin.remote.description import describe
from twin.remote.messages import RemoteError, read_action, to_json

REPOSITORY = Path(__file__).parents[2]


def sent(value):
    return json.loads(json.dumps(value, allow_nan=False))


def test_what_json_lacks_has_a_spelling():
    value = {7: np.array([[1.5, np.inf], [-np.inf, np.nan]]), (1, 3): {"b", "a"}, "n": (np.int64(2), np.True_, None)}
    assert sent(to_json(value)) == {
        "7": [[1.5, "Infinity"], ["-Infinity", "NaN"]],
        "1-3": ["a", "b"],
        "n": [2, True, None],
    }


def test_every_field_of_an_action_survives_the_journey():
    action = twin.Action(
        open_lines=["1-2"],
        close_lines=["Infinity"],
        generator_kw={"7": 0.1 + 0.2},
        generator_kvar={"1-3": -5},
        voltage_pu={"diesel": 1.02},
        renewable_limit_kw={"wind": math.inf},
        load_share={0: 0.5, 12: 1},
        route_shares={(1, 3): [0.25, 0.75]},
        ev_route_shares={(-1, -3): [1]},
        v2g_invitations={"square": math.inf},
        price_per_kwh={"square": 0.8},
        station_limit_kw={"square": 40},
        crew_targets={"7": "1-2", "west": None},
        plan=twin.Plan(**dict.fromkeys(twin.Plan.__dataclass_fields__, 1.0)),
    )
    assert read_action(sent(to_json(action))) == action
    assert {name for name, value in vars(action).items() if not value} <= {lever.name for _, lever in LEVERS}


def test_only_one_spelling_of_a_key_is_read_so_that_two_cannot_collide():
    assert read_action({"load_share": {"2": 0, "02": 1, "2.0": 1}}).load_share == {2: 0, "02": 1, "2.0": 1}


def test_a_plan_must_be_whole():
    with pytest.raises(RemoteError, match="its plan lacks shed_kw, generators_kw"):
        read_action({"plan": {"served_kw": 1}})


def test_an_observation_is_sent_with_all_its_fields(tmp_path):
    twin.run(build(tmp_path, **town(periods=2)), controller := Scripted())
    message = sent(to_json(controller.seen[1]))
    assert list(message) == [field.name for field in dataclasses.fields(twin.Observation)]
    assert (message["load_kw"], message["closed_lines"]) == ({"1": 0, "2": 1000}, ["1-2"])
    assert message["levers"]["route_shares"] == {"1-3": [1]}
    assert message["levers"]["station_limit_kw"] == {"square": "Infinity"}


def test_the_description_gives_the_equipment_and_the_manual_names_all_its_keys(tmp_path):
    site = {"name": "wind", "bus": 2, "capacity_kw": 200, "forecast": 0.5}
    description = sent(describe(build(tmp_path, **town(renewables=[site], grid={"substation": "available"}))))
    assert (description["buses"][1]["load_kw"], description["generators"][0]["q_max_kvar"]) == (1000, 375)
    assert (description["routes"][0]["nodes"], description["routes"][0]["minutes"]) == ([1, 2, 3], [0, 15, 30])
    own = ("buses", "lines", "substations", "roads", "pairs", "routes")
    manual = (REPOSITORY / "docs/reference/remote-protocol.md").read_text()
    names = [*description, *(key for part in own for key in description[part][0])]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_description_is_the_same_whatever_the_profiles_and_the_history():
    scenario = twin.load(REPOSITORY / "tests" / "scenarios" / "format_1" / "every_key.toml")
    past = {"history": ("past.csv",), "history_weather": "replay", "history_date": "2020-11-30"}
    settings = scenario.settings.model_copy(
        update={"uncertainty": scenario.settings.uncertainty.model_copy(update=past)}
    )
    unsendable = ("load_factor", "renewable_kw", "demand_factor", "files", "renewable_history", "traffic_history")
    other = dataclasses.replace(scenario, settings=settings, **dict.fromkeys(unsendable, object()))
    assert sent(describe(other)) == describe(scenario)
