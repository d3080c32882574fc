"""Tell the user what of a scenario the plan leaves out, or takes otherwise than it is given."""

from collections.abc import Iterator

from controller.model.devices.generators import most_fuel_l
from controller.model.random_events import counted_on, ending
from controller.model.reduction import TOLERANCE_PU, is_reduced
from controller.model.stage import StageModel
from scenarios.errors import warn
from scenarios.random_events import RandomEvent
from scenarios.scenario import Scenario


def warn_of_caveats(model: StageModel) -> None:
    for caveat in (*_of_random_events(model), *_of_top_ups(model.scenario)):
        warn(caveat)


def _of_random_events(model: StageModel) -> Iterator[str]:
    scenario = model.scenario
    weighed = ending(scenario)
    if scenario.settings.planning.caution and not weighed:
        yield "planning.caution changes nothing, since no random substation_return can come within the run"
    for event in scenario.random_events if weighed else ():
        if event.kind == "substation_return" and event != weighed:
            yield (
                f"{_named(scenario, event)} is not weighed by its chances, since only the earliest return is. The plan "
                "and its bounds take it to come "
                + ("at its latest time" if any(counted_on(scenario, [event])) else "never")
            )
    others = (each for each in scenario.random_events if each.kind != "substation_return")
    if ignored := [_named(scenario, each) for each in others if not list(counted_on(scenario, [each]))]:
        yield f"the plan and its bounds leave out {', '.join(dict.fromkeys(ignored))}; a run takes each as a surprise"


def _of_top_ups(scenario: Scenario) -> Iterator[str]:
    most_l = most_fuel_l(scenario)
    for period in range(1, scenario.time.periods):
        for delivery in scenario.deliveries(period):
            generator = scenario.settings.generators[delivery.index]
            if delivery.litres is None and most_l[period - 1, delivery.index] > generator.tank_l:
                yield (
                    f"generator {generator.name} may hold more than its fuel_l when it is filled up in period "
                    f"{period}. The plan counts on none of that excess, so its costs and bounds may be too high; "
                    "give that refuel its litres"
                )


def left_out(scenario: Scenario) -> tuple[str, ...]:
    """Return what of the scenario a run has, but no training and no bound."""
    grid = scenario.settings.grid
    parts = {
        "the storm's damage": scenario.storm,
        "the crews' repairs": scenario.settings.crews,
        "blocks of load": grid.load_blocks,
        "cold load": grid.cold_load_factor > 1,
        "the time that switching takes": grid.switching_minutes,
        "imperfect communication": not scenario.settings.communication.perfect,
        f"the limits of the buses that the reduced feeder merges (up to {TOLERANCE_PU} pu)": is_reduced(scenario),
    }
    return tuple(part for part, present in parts.items() if present)


def _named(scenario: Scenario, event: RandomEvent) -> str:
    return f"the random {event.kind} of {' and '.join(scenario.names(event.element)[each] for each in event.indices)}"
