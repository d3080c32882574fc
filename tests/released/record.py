"""The frozen record of release 9bc496d: short stormy days, and the interfaces that programs rely on.

It is the one place where expected values are the twin's own output. The plant must keep its results, but a planner may
find another plan that is as good. So the planners' actions are recorded too, and played back to the plant.
`python -m tests.released.record` writes the plant's figures anew, which only a corrected result justifies.
"""

import json
import warnings
from dataclasses import fields
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from twin.remote.messages import read_action

PATH = Path(__file__).with_name("9bc496d.json")
ACTIONS = json.loads(PATH.with_stem("9bc496d-actions").read_text())
CASES = ("ieee33", "city91")
CONTROLLERS = ("hold", "greedy", "mpc", "rddp", "affine", "sddip", "oracle")
SOLVERS = ("pandapower", "pgm")
TABLES = ("periods", "buses", "lines", "generators", "renewables", "stations", "roads")
_TARGETS = {"ieee33": ("23-24", "1-8", "dg9", "north"), "city91": ("61-62", "6-7", "dg17", "campus")}
OPTIONS = {"sddip": {"nodes": 2, "samples": 4}, "affine": {"window_periods": 3}}
_NOT_FIGURES = ("provenance", "decision_seconds", "wall_seconds")


@cache
def stormy(case):
    """Six periods of the evening, with surprises, announcements, and an event of every element."""
    line, road, generator, station = _TARGETS[case]
    events = [
        {"at": 15, "kind": "line_damage", "target": line},
        {"at": 15, "kind": "road_closure", "target": road},
        {"at": 30, "kind": "generator_outage", "target": generator, "announced": True},
        {"at": 45, "kind": "station_outage", "target": station},
        {"at": 45, "kind": "line_repair", "target": line, "announced": 30},
        {"at": 60, "kind": "generator_return", "target": generator, "announced": True},
        {"at": 75, "kind": "substation_return"},
    ]
    return twin.load(case, {"time.start": "17:00", "time.periods": 6, "planning.training_passes": 2, "events": events})


class Replay(twin.Controller):
    def __init__(self, actions):
        self.actions = actions

    def act(self, observation):
        return read_action(self.actions[observation.period])


def day(case, controller, solver):
    """The summary's figures, the events, and two sums of each column: plain, and weighted by the row's number."""
    played = controller if controller == "hold" else Replay(ACTIONS[f"{case} {controller}"])
    result = twin.run(stormy(case), played, seed=1, grid_solver=solver)
    summary = {key: value for key, value in result.summary.items() if key not in _NOT_FIGURES}
    figures = pd.json_normalize(summary).iloc[0].to_dict()
    for name in TABLES:
        table = getattr(result, name).select_dtypes(["number", "bool"]).astype(float).fillna(-1)
        figures |= {f"{name}.{column}": _sums(table[column]) for column in table}
    figures["events"] = [f"{minute:g} {kind} {target}" for minute, kind, target, _ in result.events.to_numpy()]
    return json.loads(json.dumps(figures, default=lambda value: value.item()))


def environment(case):
    """Gymnasium's names, and the day that one sequence of actions leads to."""
    env = twin.make_env(stormy(case))
    random, vectors, rewards, ended = np.random.default_rng(0), [env.reset(seed=1)[0]], [], False
    while not ended:
        vector, reward, ended, _, _ = env.step(random.uniform(-1, 1, env.action_space.shape))
        vectors.append(vector)
        rewards.append(reward)
    return {
        "id": env.spec.id,
        "observation_names": " ".join(env.observation_names),
        "action_names": " ".join(env.action_names),
        "observations": [figure for vector in vectors for figure in _sums(vector.astype(float))],
        "rewards": rewards,
    }


def names():
    """What `twin` exports, and the fields of its dataclasses that the manual documents."""
    kinds = (
        "Action",
        "Announcement",
        "Forecast",
        "Observation",
        "Plan",
        "Positions",
        "Result",
        "StationReading",
        "Trial",
    )
    return {"twin": list(twin.__all__)} | {kind: [each.name for each in fields(getattr(twin, kind))] for kind in kinds}


def _sums(values):
    return [float(f"{total:.10g}") for total in (np.sum(values), np.linspace(0, 1, len(values)) @ values)]


if __name__ == "__main__":
    warnings.simplefilter("error")
    record = json.loads(PATH.read_text()) | {f"{case} gymnasium": environment(case) for case in CASES}
    for case, controller, solver in product(CASES, CONTROLLERS, SOLVERS):
        record[f"{case} {controller} {solver}"] |= day(case, controller, solver)
    rows = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in record.items())
    PATH.write_text("{\n" + ",\n".join(rows) + "\n}\n")
