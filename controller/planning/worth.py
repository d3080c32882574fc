"""What fuel and stored energy are worth over time, as a policy's cuts have it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.model.parts import NEGLIGIBLE
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import Columns, Stage
from controller.planning.horizons import Posing
from scenarios.arrays import Floats

_STEP = 0.5
"""In litres or kWh. Slopes are taken this far from a level and from its bounds, at which a dual may be a penalty."""
_PENALTY_SHARE = 0.1
"""A slope above this share of a slack's price is ten times the dearest real price or more, so it holds a penalty."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StockWorth:
    """The stocks on the day that follows the forecast. Both tables are NaN once the outage is sure to be over."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    hours: Floats
    """By period: when it begins, from the start of the run."""
    levels: Floats
    """By period and stock: what the plan has as the period begins."""
    per_unit: Floats
    """By period and stock: the $ that a unit saves at the margin, if the outage lasts that long.

    That is the next unit of an empty stock, and the last of a full one.
    It is NaN where the slope is a penalty for a limit that cannot be kept.
    """


def stock_worth(model: StageModel, stages: Sequence[Stage], posed: Posing) -> StockWorth | None:
    """Follow the cuts that `posed` adds through the day at its forecast, stage by stage. Without stocks return None."""
    if not len(stocks := model.stocks):
        return None
    levels, savings = _followed(stages[: int(np.count_nonzero(model.weights))], posed, model.initial_state(), stocks)
    over = np.full((len(stages) - len(levels), len(stocks)), np.nan)
    levels, worth = np.vstack([levels, over]), np.vstack([savings / model.weights[: len(savings), None], over])
    worth[np.abs(worth) > _PENALTY_SHARE * model.lipschitz_bounds(1).down[stocks]] = np.nan
    names, units = (tuple(each[stock] for stock in stocks) for each in (model.state_names(), model.state_units()))
    hours = model.scenario.time.period_hours * np.arange(len(stages), dtype=float)
    return StockWorth(names=names, units=units, hours=hours, levels=levels, per_unit=worth + 0.0)


def _followed(stages: Sequence[Stage], posed: Posing, state: Floats, stocks: Columns) -> tuple[Floats, Floats]:
    """Return, by stage and stock, the level and what a unit saves, in weighted terms.

    A cut that was made at an empty stock may be too steep in it. So where a stock stays empty, its cuts are not asked:
    a unit saves the most that it can save at once, in this period or in a later one.
    """
    levels, savings = np.zeros((2, len(stages) + 1, len(stocks)))
    stays_empty = np.zeros(levels.shape, bool)
    before, earlier = np.full(len(stocks), -np.inf), None
    for period, stage in enumerate(stages):
        program = posed(stage.fixed(stage.incoming, state), [stage], period)
        if earlier:
            program.start_as(earlier)
        values, incoming, outgoing = program.values(len(stage.cost)), stage.incoming[stocks], stage.outgoing[stocks]
        levels[period], state, earlier = state[stocks], stage.state(values), program
        state[stocks] += [_discarded(stage, values, column) for column in outgoing]
        stays_empty[period] = empty = np.maximum(levels[period], state[stocks]) < stage.low[incoming] + NEGLIGIBLE
        program.fix(outgoing[empty], state[stocks][empty])
        slopes = (_saving(program, stage, *each) for each in zip(incoming, levels[period], before, strict=True))
        savings[period] = before = np.fromiter(slopes, float)
    for period in reversed(range(len(stages))):
        np.maximum(savings[period], savings[period + 1], out=savings[period], where=stays_empty[period])
    return levels[:-1], savings[:-1]


def _saving(program: Program, stage: Stage, column: int, level: float, before: float) -> float:
    """Return what a unit of an incoming stock saves.

    Where the plan has just what it needs, a unit more saves less than a unit fewer costs, and any price between the
    two is a dual. The one nearest to that of the period `before` is the price at which the stock was kept until now.
    """
    low, high, columns = stage.low[column], stage.high[column], np.array([column])
    step, savings = min(_STEP, (high - low) / 2), []
    for beside in np.clip([level + step, level - step], low + step, high - step):
        program.fix(columns, beside)
        savings.append(-program.solve().slopes[column])
    program.fix(columns, level)
    return float(np.clip(before, min(savings), max(savings)))


def _discarded(stage: Stage, values: Floats, column: int) -> float:
    """Return how much more of a stock the same plan could leave. An LP may drop fuel for which the cuts see no use."""
    entries = stage.matrix[:, [column]].toarray().ravel()
    rows = np.flatnonzero(entries)
    room = np.where(entries > 0, stage.row_high, stage.row_low)[rows] - (stage.matrix @ values)[rows]
    return max(float((room / entries[rows]).min(initial=stage.high[column] - values[column])), 0.0)
