"""`twin.planning_model` and `twin.planned_action`: the planners' own model, for a user's controller to build on."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.model.uncertainty import uncertainty_set
from controller.planning.topology.schedule import least_pay
from controller.user_model.blocks import pyomo_model
from controller.user_model.situation import Situation
from controller.user_model.solution import first_action, window_of
from controller.user_model.switching import SWITCHING
from controller.user_model.window import Window
from scenarios.arrays import Floats
from scenarios.devices.kind import HUGE
from scenarios.errors import InputError, bad_input, suggest, warn
from scenarios.scenario import Scenario
from simulators.network_state import NetworkState
from simulators.signals import Action, Conditions, Forecast, Observation, initial_levers
from simulators.traffic.crews import Crews
from simulators.traffic.simulator import TrafficSimulator
from twin.arguments import AnyPath, check_choice, is_number, scenario_of, whole
from twin.cosim.observer import Observer
from twin.cosim.referee import Referee, shown
from twin.trial import check_fit

_BUILDING = threading.Lock()
"""Pyomo is not safe for threads, and the models of one scenario share its compiled stage."""


def planning_model(
    scenario: Scenario | AnyPath,
    periods: int | None = None,
    *,
    observation: Observation | None = None,
    switching: str = "hold",
    price_per_kwh: float | Mapping[str, float] | None = None,
) -> Any:
    """Return the planning model of the next `periods` as a Pyomo `ConcreteModel`, with a block `period[t]` for each.

    It starts from `observation`, or else from the scenario's start and forecasts, and knows no event that is not
    announced. `periods` is `planning.lookahead_periods` by default, and with an observation stops at the run's end.
    With `switching="hold"` no line moves, with `"now"` lines move in the first period only, and with `"free"` in any.
    `price_per_kwh` is the pay to drivers in $, for all stations or by name.
    docs/reference/planning-model.md lists the model's names. Raises `InputError`.
    """
    scenario = scenario_of(scenario)
    check_choice("switching", switching, SWITCHING, "way of switching")
    if periods is None:
        periods = scenario.settings.planning.lookahead_periods
    else:
        periods = whole("periods", periods, 1, scenario.time.periods if observation is None else np.inf)
    prices = _prices(scenario, price_per_kwh)
    if observation is None:
        observation = _foreseen_start(scenario.foreseen())
    _check_belongs(scenario, observation)
    with _BUILDING:
        model = pyomo_model(Window.of(Situation.observed(scenario, observation, periods, prices), switching))
    if model.relaxed_limits:
        limits = " and ".join(model.relaxed_limits)
        warn(f"with the lines held no plan can keep {limits}, so the planning model may break that", stacklevel=2)
    return model


def planned_action(model: Any) -> Action:
    """Return the action that carries out the first period of a solved planning model, with its `Plan`.

    Raises `InputError` unless the model's values keep all its active constraints, and the referee accepts the action.
    """
    situation = window_of(model).situation
    with _BUILDING:
        action = first_action(model)
    scenario = situation.scenario
    network = NetworkState.observed(scenario, situation.observation)
    for lever, reason in Referee(scenario).judge(action, network, initial_levers(scenario)).refusals.items():
        cause = f"the referee would refuse its {lever}, since {reason}"
        raise bad_input("", "model", cause, "Leave the model's own equations active, and its bounds as they were.")
    return action


def _prices(scenario: Scenario, given: object) -> Floats:
    """A station that is not given one has the price that the built-in planners start from."""
    prices = dict(zip(scenario.stations, least_pay(scenario).tolist(), strict=True))
    if isinstance(given, Mapping):
        for name, price in given.items():
            if name not in prices:
                raise bad_input("", "price_per_kwh", f"there is no station {name!r}", suggest(name, prices))
            prices[name] = _price(price)
    elif given is not None:
        prices = dict.fromkeys(prices, _price(given))
    return np.array(list(prices.values()), float)


def _price(given: object) -> float:
    if not (is_number(given) and 0 <= given <= HUGE):
        mend = "Give $ per kWh, 0 or more: one number, or a dict by station."
        raise bad_input("", "price_per_kwh", f"{shown(given)} is not a price", mend)
    return given


def _foreseen_start(scenario: Scenario) -> Observation:
    """Return the first observation of a day that follows the forecast. No draw of any seed enters it."""
    centres = np.array([uncertainty_set(scenario, period).centre for period in range(scenario.time.periods)])
    sites, load_kva = len(scenario.renewables), scenario.feeder.load_kva * scenario.load_profiles.by_bus[0]
    forecast = Forecast(
        scenario.load_factor, centres[:, :sites], centres[:, -2], centres[:, -1], np.zeros(len(centres))
    )
    conditions = Conditions(
        period=0,
        load_kw=load_kva.real,
        load_kvar=load_kva.imag,
        renewable_kw=forecast.renewable_kw[0],
        ev_demand=forecast.ev_demand[0],
        other_demand=forecast.other_demand[0],
        forecast=forecast,
    )
    network = NetworkState(scenario)
    network.begin(0)
    traffic = replace(TrafficSimulator(scenario, 0).reading(), crews=Crews(scenario, 0).readings())
    return Observer(scenario).observe(conditions, network, initial_levers(scenario), None, traffic)


def _check_belongs(scenario: Scenario, observation: object) -> None:
    mend = "Pass the observation that act was given, with the scenario that reset was given."
    if not isinstance(observation, Observation):
        raise bad_input("", "observation", f"{shown(observation)} is not an Observation", mend)
    if difference := _difference(scenario, observation):
        raise bad_input("", "observation", f"it is of another scenario, with other {difference}", mend)


def _difference(scenario: Scenario, seen: Observation) -> str | None:
    """Return what shows that an observation is not of this scenario."""
    try:
        check_fit(scenario, seen)
    except InputError:
        return "buses, lines or devices"
    time, traffic = scenario.time, scenario.traffic
    unknown_route = (seen.positions.route >= len(traffic.routes)).any()
    if unknown_route or list(seen.road_vehicles) != list(traffic.network.road_names):
        return "roads"
    if list(seen.crews) != [crew.name for crew in scenario.settings.crews]:
        return "crews"
    lengths = {len(rows) for rows in vars(seen.forecast).values()}
    if lengths != {time.periods - seen.period} or seen.minute != seen.period * time.period_minutes:
        return "periods"
    return None if _has_the_loads(scenario, seen) else "loads"


def _has_the_loads(scenario: Scenario, seen: Observation) -> bool:
    """The model takes the loads from the scenario's profiles and the forecast's error, so those must explain them."""
    multiple = 1 + seen.forecast.load_error
    load_kw = scenario.feeder.load_kva.real * scenario.load_profiles.by_bus[seen.period] * multiple[0]
    read_kw = [seen.load_kw[bus] for bus in scenario.feeder.bus_index]
    return np.allclose(seen.forecast.load_factor, scenario.load_factor[seen.period :] * multiple) and (
        bool(scenario.settings.communication.meter_std) or np.allclose(read_kw, load_kw)
    )
