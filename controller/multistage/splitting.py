"""Split a state that limits a stage from both sides into a floor and a ceiling.

More of the floor and less of the ceiling can then cost nothing, so one point of a hull covers the whole range between.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from controller.multistage.hull import Slopes
from controller.multistage.stage import Columns, Stage, Vector


def split_stage(stage: Stage, states: Columns) -> Stage:
    """Each of `states` keeps the rows that more of it loosens. Its ceiling, a new last state, takes the others."""
    columns, width = stage.incoming[states], len(stage.cost)
    entries = sparse.coo_array(stage.matrix)
    rows, places = entries.coords[0], entries.coords[1].copy()
    tightens = np.isfinite(np.where(entries.data > 0, stage.row_high[rows], stage.row_low[rows]))
    for number, column in enumerate(columns):
        own = places == column
        if stage.cost[column] or np.isfinite(stage.row_high - stage.row_low)[rows[own]].any():
            raise ValueError("only a state that costs nothing and stands in one-sided rows can be split")
        places[own & tightens] = width + number
    longer = {
        name: np.append(each := getattr(stage, name), each[columns]) for name in ("cost", "low", "high", "integer")
    }
    return replace(
        stage,
        matrix=sparse.csr_array((entries.data, (rows, places)), shape=(len(stage.row_low), width + len(columns))),
        incoming=np.append(stage.incoming, width + np.arange(len(columns))),
        outgoing=np.append(stage.outgoing, stage.outgoing[states]),
        **longer,
    )


def split_slopes(slopes: Slopes, states: Columns) -> Slopes:
    up = np.append(slopes.up, slopes.up[states])
    up[states] = 0
    return Slopes(up, np.append(slopes.down, np.zeros(len(states))))


def split_state(state: Vector, states: Columns) -> Vector:
    return np.append(state, state[states])
