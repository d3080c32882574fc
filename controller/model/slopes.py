"""Proven limits on how fast the cost to come can rise with each state.

Each holds because a policy can shadow the one for the other state, and make up the difference at a known price.
"""

import numpy as np

from controller.model.stage_model import StageModel
from controller.multistage.hull import Slopes
from controller.multistage.stage import Stage


def proven_slopes(model: StageModel, stage: Stage, periods_left: int) -> Slopes:
    """Return the slopes of the state that `stage` leaves, with `periods_left` periods to come."""
    scenario, sessions = model.scenario, model.sessions
    settings, hours = scenario.settings, scenario.time.period_hours
    slack = stage.cost[model.columns["short_kw"]].max()
    # Power that a station lacks is drawn from the slacks, and forgoes a compensation that is less than they cost.
    plug = np.array([slack * each.plug_kw * (2 + each.kvar_per_kw) for each in settings.stations])
    # A session that does not start leaves its plug empty. An EV also counts as present in each period that it queues,
    # and as in time at each station on its way.
    session = plug * sessions.periods
    queueing = session + plug * periods_left
    ev = queueing.max(initial=0) + plug.sum()
    # An extra vehicle can wait at its next road for the rest of the day.
    waiting = settings.costs.travel_per_vehicle_hour * hours * periods_left
    # A generator that starts lower stays lower, short of power and of its minimum. A higher one overruns once.
    pairs = [(slack, 2 * slack * periods_left)] * len(settings.generators)
    for gate, slots in zip(model.network.gates, model.network.slots, strict=True):
        pairs += [(0 if gate.for_evs and not gate.steered else waiting, ev if gate.for_evs else 0)] * len(slots)
    for s, slots in enumerate(sessions.slots):
        least = min((share for lag in range(len(slots)) if (share := sessions.plugged(s, lag))), default=1)
        pairs += [(session[s] / least, plug[s])] * len(slots)
    for s, slots in enumerate(sessions.slots):
        least = min((share for lag in range(len(slots)) if (share := sessions.staying(s, lag))), default=1)
        pairs += [(session[s] / least, 0)] * len(slots)
    for s, slots in enumerate(sessions.in_time_slots):
        pairs += [(0, plug[s])] * len(slots)
    pairs += [(0, each) for each in queueing]  # Whoever queues may give up.
    up, down = np.array(pairs, float).reshape(-1, 2).T * bool(periods_left)
    return Slopes(up, down)
