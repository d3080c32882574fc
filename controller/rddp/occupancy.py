"""Foresee a station's power in each grid step of the coming period, from the EVs that are there or under way.

The stage knows only a period's mean. But EVs leave and come in bunches, so one step can be far lower.
"""

import numpy as np

from controller.model.stage_model import StageModel
from controller.rddp.invitations import Forecourt, arriving, invitations
from scenarios.arrays import Floats, Ints

_DRAWS = 64
_MOMENTS = 3
"""In each grid step."""


def sampled_kw(model: StageModel, values: Floats, courts: list[Forecourt]) -> Floats:
    """Return what may be on offer under a plan, by station, draw and grid step. Like inputs give like draws."""
    steps, random = model.scenario.time.steps_per_period, np.random.default_rng(0)
    times = (np.arange(steps * _MOMENTS) + 0.5) / (steps * _MOMENTS)
    offered_kw = []
    for s, (court, pace) in enumerate(zip(courts, invitations(model, values, courts), strict=True)):
        station = model.sessions.stations[s]
        plugged = _there(model, s, court, times, random)
        if pace:
            willing = _under_way(court, times, random) + _unseen(model, values, s, court, times, random)
            stopped = np.minimum(willing, np.ceil(pace * times))
            lasting = max(round(model.sessions.periods[s] * len(times)), 1)
            plugged = plugged + stopped
            plugged[:, lasting:] -= stopped[:, :-lasting]
        offered_kw.append(station.plug_kw * np.minimum(plugged, station.plugs))
    by_step: Floats = np.reshape(offered_kw, (len(courts), _DRAWS, steps, _MOMENTS)).mean(axis=3)
    return by_step


def _there(model: StageModel, station: int, court: Forecourt, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of those at the station are still there, by draw and time. Whoever waits may give up."""
    plugs = model.sessions.stations[station].plugs
    left = np.array(court.reading.minutes_left) / model.scenario.time.period_minutes
    free_at = np.sort(np.append(left, np.zeros(max(plugs - len(left), 0))))
    turns = free_at[np.minimum(np.arange(court.reading.queued), plugs - 1)]
    patient = random.random((_DRAWS, len(turns))) < model.behaviour.patience**turns
    there: Floats = (left[:, None] > times).sum(axis=0) + patient.sum(axis=1, keepdims=True, dtype=float)
    return there


def _under_way(court: Forecourt, times: Floats, random: np.random.Generator) -> Floats:
    """Return how many of the EVs that are seen coming have arrived and are willing, by draw and time."""
    soon = court.coming.periods < 1
    due = np.repeat(court.coming.periods[soon], court.coming.vehicles[soon].round().astype(np.intp))
    willing = random.random((_DRAWS, len(due))) < court.acceptance
    come: Floats = willing.astype(float) @ (due[:, None] <= times)
    return come


def _unseen(
    model: StageModel, values: Floats, station: int, court: Forecourt, times: Floats, random: np.random.Generator
) -> Ints:
    """The same for the plan's other arrivals: a Poisson stream, as late in the period as the plan has them."""
    sessions, columns = model.sessions, model.columns
    seen = court.coming.vehicles[court.coming.periods < 1].sum()
    count = court.acceptance * (arriving(model, values, station) - seen)
    if count < 1e-6:
        return np.zeros(len(times), np.intp)
    plug_time = values[columns["timely_kw"][station]] / sessions.stations[station].plug_kw
    plug_time -= values[columns["plugged"][sessions.slots[station][0]]]
    plug_time -= court.acceptance * values[columns["in_time"][sessions.in_time_slots[station][0]]]
    span = 1.0 if sessions.periods[station] < 1 else np.clip(2 * plug_time / count, 1e-3, 1)
    expected = count * np.clip((times - 1 + span) / span, 0, 1)
    return random.poisson(np.diff(expected, prepend=0), (_DRAWS, len(times))).cumsum(axis=1)
