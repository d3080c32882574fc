"""What the loop needs of a plant, and the plants by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from scenarios.arrays import Floats
from scenarios.errors import bad_input
from scenarios.events import Change, Outages
from scenarios.random_events import RandomEvent
from scenarios.scenario import Scenario
from simulators.grid.power_flow import FASTEST, UNBALANCED, power_flow_for
from simulators.grid.power_flow.interface import PowerFlow
from simulators.signals import Conditions, TrafficCommand, TrafficReading
from simulators.traffic.simulator import TrafficSimulator

LADDER = ("model", "ac", "phases", "switching", "regular", "communication", "twin")
"""Each adds one thing to the one before: the balanced AC power flow, the phases of an unbalanced feeder, the time that
switching takes, the cell transmission model, imperfect communication, and drivers' chance."""
MODEL, AC, PHASES, SWITCHING, REGULAR, COMMUNICATION, TWIN = LADDER
PLANTS = (TWIN, MODEL)
"""Those that a user can ask for."""


class Traffic(Protocol):
    def step(self, conditions: Conditions, command: TrafficCommand, outages: Outages) -> TrafficReading: ...

    def settle(self, taken_kw: Floats) -> None: ...

    def reading(self) -> TrafficReading: ...


def _unheard(action: object) -> None:
    """The twin goes by what the referee allows, and by nothing else."""


@dataclass(frozen=True)
class Plant:
    """The parts of one run that differ between plants. Weather, balancing and the referee are the same in all."""

    name: str
    flow: PowerFlow
    traffic: Traffic
    hear: Callable[[object], None] = _unheard
    """Called with each of the controller's answers, before the period that it is for."""

    @property
    def slow_switching(self) -> bool:
        """Whether `grid.switching_minutes` holds. The planners take lines to move at once."""
        return self.name not in (MODEL, AC, PHASES)

    @property
    def imperfect_link(self) -> bool:
        """Whether `[communication]` holds."""
        return self.name in (COMMUNICATION, TWIN)


def check_playable(scenario: Scenario, name: str, flag: str = "--plant") -> None:
    """`flag` is what asked for the plant. Raises `InputError`."""
    events: tuple[Change | RandomEvent, ...] = (*scenario.events, *scenario.random_events)
    if name in (REGULAR, COMMUNICATION, TWIN):
        return
    if scenario.storm and scenario.storm.roads.any():
        cause = "the planner's model has no detours, so it cannot play a storm that closes roads"
        raise bad_input(scenario.name, flag, cause, f"Leave {flag} out, or add --set storm.road_probability=0.")
    if any(each.element == "road" for each in events):
        cause = "the planner's model has no detours, so it cannot play a day with road events"
        raise bad_input(scenario.name, flag, cause, f"Leave {flag} out, or remove those events.")


def plant_for(scenario: Scenario, name: str, seed: int, flow: PowerFlow, *, built_in: bool = False) -> Plant:
    """`flow` is the AC power flow, where the plant has one. The model trusts the plan of a `built_in` controller."""
    check_playable(scenario, name)
    if name == TWIN:
        return Plant(name, flow, TrafficSimulator(scenario, seed))
    if name in (REGULAR, COMMUNICATION):
        from twin.surrogates.regular import RegularDepartures

        return Plant(name, flow, TrafficSimulator(scenario, seed, RegularDepartures))
    # The planning model's libraries are slow to import.
    from controller.model.stage import StagePlan
    from twin.surrogates.linear_flow import LinearFlow
    from twin.surrogates.model_traffic import ModelTraffic

    traffic, linear = ModelTraffic(scenario), LinearFlow(scenario)

    def hear(action: object) -> None:
        plan = getattr(action, "plan", None) if built_in else None
        traffic.plan = linear.plan = plan if isinstance(plan, StagePlan) else None

    if name == AC and flow.name == UNBALANCED:
        flow = power_flow_for(scenario.feeder, FASTEST)
    return Plant(name, linear if name == MODEL else flow, traffic, hear)
