"""How many passing EVs each station asks to stop."""

import math
from dataclasses import dataclass

import numpy as np

from controller.model.stage import StageModel
from controller.model.states import Inbound, Tracked
from scenarios.arrays import Floats
from simulators.signals import Observation, StationReading

_NOTHING = 1e-4
_SOONEST = 0.1
"""In periods. EVs that are all but there would else call for an endless pace."""


@dataclass(frozen=True)
class Forecourt:
    """What is known of a station at the start of a period."""

    reading: StationReading
    coming: Inbound
    """The EVs that have no other gate before it."""
    acceptance: float
    by_chance: bool
    """Whether single drivers come and choose. Ideal ones do as asked, and the model as a plant has none."""


def forecourts(model: StageModel, observation: Observation, inbound: Inbound, prices: Floats) -> list[Forecourt]:
    accepting, readings = model.behaviour.acceptance(prices).tolist(), observation.stations.values()
    by_chance = model.behaviour.wary and not isinstance(observation.positions, Tracked)
    return [
        Forecourt(reading, inbound.towards(model.sessions.gates(s)), accepting[s], by_chance)
        for s, reading in enumerate(readings)
    ]


def invitations(model: StageModel, values: Floats, courts: list[Forecourt]) -> Floats:
    """Invite as many as the plan stops. Where it wants more than come, or full plugs, leave room for chance."""
    stopping, free = values[model.columns["stopping"]], free_plugs(model, values)
    invited = np.where(stopping > _NOTHING, stopping, 0.0)
    for s in np.flatnonzero(invited).tolist():
        court, willing = courts[s], courts[s].acceptance * arriving(model, values, s)
        kept_full = model.behaviour.wary and free[s] < 0.5
        # An even pace turns away a bunch of EVs and then waits in vain, which only a queue can bridge.
        short_queue = court.reading.queued < math.sqrt(model.sessions.stations[s].plugs)
        if invited[s] >= willing - _NOTHING or (kept_full and short_queue):
            invited[s] = math.inf
        else:
            for_chance = math.sqrt(invited[s]) if kept_full else 0.0
            invited[s] = max(invited[s] + for_chance, _early_pace(court, willing - invited[s]))
    return invited


def arriving(model: StageModel, values: Floats, station: int) -> float:
    """Return how many EVs a plan expects to reach a station in its period."""
    gates = model.sessions.gates(station)
    return float(values[model.columns["passed"][gates]].sum() + values[model.columns["held"][gates]].sum())


def free_plugs(model: StageModel, values: Floats) -> Floats:
    """Return, by station, the plugs that a plan leaves free at the end of its period."""
    sessions, columns = model.sessions, model.columns
    staying, starting = values[columns["staying"]], values[columns["starting"]]
    return np.array(
        [
            station.plugs - staying[slots[0]] - sessions.staying(s, 0) * starting[s]
            for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True))
        ]
    )


def _early_pace(court: Forecourt, spare: float) -> float:
    """Return the least pace of invitations that lets no more than `spare` of the EVs under way go by."""
    order = np.argsort(court.coming.periods)
    periods, arrived = court.coming.periods[order], court.acceptance * np.cumsum(court.coming.vehicles[order])
    return float(((arrived - spare) / np.maximum(periods, _SOONEST))[periods < 1].max(initial=0))
