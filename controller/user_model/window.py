"""The periods of a user's model as matrices, with what the built-in planners add only after a solve.

Two things come from a *reference plan*, which holds the lines and has no V2G: the share of the load that is lost in the
lines, and how much slack the measured state cannot do without.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.model.lindistflow import FLOWS
from controller.model.parts import NEGLIGIBLE, Solved
from controller.model.stage import StageModel
from controller.model.uncertainty import forecast_points
from controller.multistage.program import Program, SolveError
from controller.multistage.stage import chain
from controller.planning.margins.losses import estimate_losses
from controller.planning.margins.pick_up import PickUp
from controller.user_model.period import Period
from controller.user_model.situation import Situation
from controller.user_model.switching import HOLD, with_switching
from scenarios.arrays import Floats
from scenarios.errors import bad_input
from scenarios.scenario import Scenario

_MOST_LOST = 0.2
"""As a share of the load. Where an island loses more, that is from flows which do not go to its loads."""
_REFERENCE_GAP = 0.01


@dataclass(frozen=True)
class Window:
    situation: Situation
    periods: list[Period]
    """Each slack is bounded by what the reference plan needs of it, which is almost always 0."""
    pick_up: PickUp
    """What the first period's loads draw besides: cold load, and the load of attached simulators."""

    @classmethod
    def of(cls, situation: Situation, switching: str) -> "Window":
        """Raises `InputError` if no plan can start from the observation."""
        scenario, slacks = situation.scenario, situation.grid.slacks
        held, _ = _observed_periods(situation, situation.grid, HOLD)
        shares = [np.zeros(2 * len(scenario.feeder.buses))] * len(held)
        if scenario.settings.planning.margins:
            tidied = [replace(each, stage=situation.grid.tidied(each.stage)) for each in held]
            plans = zip(held, _solved(tidied), strict=True)
            shares = [_lost_shares(scenario.during(each.number), each.by_variable(plan)) for each, plan in plans]
        needed = _solved([_paying_only_slack(each, situation.grid) for each in _completed(situation, held, shares)])
        periods, pick_up = _observed_periods(situation, situation.model, switching)
        periods = _completed(situation, periods, shares)
        for period, plan in zip(periods, needed, strict=True):
            period.stage.high[situation.model.slacks] = np.where(plan[slacks] > 1e-9, plan[slacks] + NEGLIGIBLE, 0)
        return cls(situation, periods, pick_up)

    def __deepcopy__(self, memo: object) -> "Window":
        """Nothing changes it, so the clones of a Pyomo model share it."""
        return self

    def demand_kw(self, period: Period) -> Floats:
        """Return what each bus wants. In the first period that includes what attached simulators last added."""
        scenario, seen = self.situation.scenario, self.situation.observation
        extra_kw = [seen.extra_load_kw.get(bus, 0.0) * (period is self.periods[0]) for bus in scenario.feeder.bus_index]
        demand_kw: Floats = scenario.feeder.load_kva.real * load_factors(scenario, period) + extra_kw
        return demand_kw

    def relaxed_limits(self) -> tuple[str, ...]:
        """Return the limits that no plan with the lines held can keep, in words."""
        model = self.situation.model
        allowed = np.max([each.stage.high[model.slacks] for each in self.periods], axis=0)
        names = (name for name, most in zip(model.slack_names(), allowed, strict=True) if most > 2 * NEGLIGIBLE)
        return tuple(dict.fromkeys(names))


def load_factors(scenario: Scenario, period: Period) -> Floats:
    """Return the multiple of its nominal load that each bus wants."""
    return period.stage.low[period.columns["load_factor"]][scenario.load_profiles.of_bus]


def no_load_kw(scenario: Scenario) -> Floats:
    """Return what the stage loses for each entry of `live`: a line's iron losses at the top of the band."""
    kva = scenario.feeder.no_load_kva
    lost_kw: Floats = kva[(kva != 0) & scenario.settings.planning.margins].real
    return lost_kw * scenario.settings.grid.voltage_pu[1] ** 2


def _observed_periods(situation: Situation, model: StageModel, switching: str) -> tuple[list[Period], PickUp]:
    """Return the planners' own stages, with the forecast, the measured state and the cold load filled in."""
    seen, stages = situation.observation, []
    for number, point in zip(situation.periods, forecast_points(model.scenario, seen.forecast), strict=False):
        stage = model.stage(number, situation.price_per_kwh)
        stages.append(stage.fixed(stage.uncertain, point).fixed(model.columns["choosing"], 1))
    first, stopped = stages[0].fixed(stages[0].incoming, model.measured_state(seen)), seen.tripped - seen.reconnecting
    for inverters in (each for each in model.devices if not each.kind.can_form_grid):
        first = first.fixed(model.columns[inverters.powers[0]][[name in stopped for name in inverters.names]], 0)
    pick_up = PickUp(model, seen, program := Program(first, "the first period"))
    low, high = program.bounds(np.arange(model.width))
    stages[0] = replace(program.stage, low=low, high=high)
    periods = [Period(number, stage, model.columns) for number, stage in zip(situation.periods, stages, strict=True)]
    return with_switching(situation, periods, switching), pick_up


def _completed(situation: Situation, periods: Sequence[Period], shares: Sequence[Floats]) -> list[Period]:
    scenario = situation.scenario
    done = [_one_way(scenario, _with_losses(each, lost)) for each, lost in zip(periods, shares, strict=True)]
    return [_in_blocks(scenario, each, each is done[0]) for each in done]


def _with_losses(period: Period, shares: Floats) -> Period:
    """The stage's `extra_kw` and `extra_kvar` become the losses, plus what the user adds in `own_kw` and `own_kvar`."""
    buses = len(period.columns["served"])
    period = period.with_variable("own_kw", buses, 0).with_variable("own_kvar", buses, 0)
    extra = period.named("extra_kw", "extra_kvar")
    period.stage.low[extra], period.stage.high[extra] = -np.inf, np.inf
    own, served = period.named("own_kw", "own_kvar"), period.named("served", "served")
    return period.with_rows(0, 0, (1, extra), (-1, own), (-shares, served))


def _one_way(scenario: Scenario, period: Period) -> Period:
    """Without the binary `charging`, a plan could burn a surplus by charging and discharging a battery at once."""
    p_max_kw = np.array([each.p_max_kw for each in scenario.settings.batteries])
    period = period.with_variable("charging", len(p_max_kw), 1, integer=True)
    columns = period.columns
    period = period.with_rows(-np.inf, 0, (1, columns["charge_kw"]), (-p_max_kw, columns["charging"]))
    return period.with_rows(-np.inf, p_max_kw, (1, columns["discharge_kw"]), (p_max_kw, columns["charging"]))


def _in_blocks(scenario: Scenario, period: Period, whole: bool) -> Period:
    count = scenario.settings.grid.load_blocks
    loaded = np.flatnonzero(scenario.feeder.load_kva) if count else np.zeros(0, np.intp)
    period = period.with_variable("blocks", len(loaded), count, integer=whole)
    factors = load_factors(scenario, period)[loaded]
    return period.with_rows(0, 0, (count, period.columns["served"][loaded]), (-factors, period.columns["blocks"]))


def _lost_shares(now: Scenario, plan: Solved) -> Floats:
    """Return the kW, then the kvar, that are lost for each unit of `served` at each bus.

    An island's losses are shared among the loads that it serves. So a bus that is shed or dark causes none, whatever a
    user makes of the plan. A bus that is dark in the reference plan takes the feeder's mean. What lines draw at no load
    is already in the stage.
    """
    idle = {**plan, **{name: np.zeros_like(plan[name]) for name in (*FLOWS, "served")}}
    lost = (estimate_losses(now, plan) - estimate_losses(now, idle)).reshape(2, -1)
    load_kw = now.feeder.load_kva.real.clip(0)
    served_kw, shares = load_kw * plan["served"], np.zeros_like(lost)
    for buses in (list(range(len(load_kw))), *now.feeder.islands(plan["closed"] > 0.5)):
        if served_kw[buses].sum() > NEGLIGIBLE:
            shares[:, buses] = lost[:, buses].sum(axis=1, keepdims=True) / served_kw[buses].sum()
    return np.ravel(shares.clip(-_MOST_LOST, _MOST_LOST) * load_kw)


def _paying_only_slack(period: Period, model: StageModel) -> Period:
    cost = np.zeros(len(period.stage.cost))
    cost[model.slacks] = period.stage.cost[model.slacks]
    return replace(period, stage=replace(period.stage, cost=cost))


def _solved(periods: Sequence[Period]) -> list[Floats]:
    """Return the values of each period's columns."""
    program = Program(chain([each.stage for each in periods]), "the reference plan", mip_rel_gap=_REFERENCE_GAP)
    try:
        values = program.solve().values
    except SolveError as error:
        cause = f"no plan can start from it ({error})"
        raise bad_input("", "observation", cause, "Pass it as the run gave it, with that run's scenario.") from error
    return np.split(values, np.cumsum([len(each.stage.cost) for each in periods])[:-1])
