"""Which lines and generators a user's model may switch, and how one period hands them on to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.devices.generators import burn_l, most_fuel_l
from controller.model.parts import NEGLIGIBLE
from controller.multistage.stage import Columns
from controller.planning.topology.switchgear import Switchgear
from controller.user_model.period import Period
from controller.user_model.situation import Situation
from scenarios.devices.generators import Generator
from scenarios.scenario import Scenario

HOLD, NOW, FREE = SWITCHING = ("hold", "now", "free")
"""No line moves; lines move in the first period only; lines move in any period."""


def with_switching(situation: Situation, periods: Sequence[Period], switching: str) -> list[Period]:
    """Return the periods with the lines, the running generators and the operations left as part of their state."""
    scenario, seen = situation.scenario, situation.observation
    gear = Switchgear.observed(scenario, seen, (True,) * len(scenario.generators))
    held = {each.number: gear.at(each.number).present for each in periods}
    committing = any(map(_may_stop, scenario.settings.generators))
    done: list[Period] = []
    for period in periods:
        now, moves = scenario.during(period.number), switching == FREE or (switching == NOW and not done)
        period = _counting_operations(_running_until_dry(period, now, situation), moves=moves)
        period = period.fixed(period.columns["was_closed"], held[period.number].closed)
        if switching == HOLD:
            period = _held(period, now, held[period.number], committing=committing)
        if not done:
            was_running = [seen.generator_kw[name] > NEGLIGIBLE for name in scenario.generators]
            inputs = [*was_running, seen.switch_operations_left]
            done.append(period.fixed(period.named("was_running", "operations_left"), inputs))
            continue
        before = done[-1]
        # A line that an event moves starts from where it would be without any switching.
        kept = np.equal(held[before.number].closed, held[period.number].closed) & ~now.damaged
        outgoing = [before.named("running", "next_operations_left"), before.columns["closed"][kept]]
        incoming = [period.named("was_running", "operations_left"), period.columns["was_closed"][kept]]
        period.stage.low[incoming[1]], period.stage.high[incoming[1]] = 0, 1
        if switching == NOW and not committing and now is scenario.during(before.number):
            # Nothing can change, and a solver that is told so has far fewer binaries to search.
            outgoing.append(before.columns["energised"])
            incoming.append(period.columns["energised"])
            period = period.continuous("energised", "root", "running")
        done[-1], period = _linked(before, period, outgoing, incoming)
        done.append(period)
    return done


def _may_stop(generator: Generator) -> bool:
    """Return whether it has a minimum, or a tank on which it may be unable to stand by."""
    return bool(generator.p_min_kw or generator.fuel_l == 0 or (generator.fuel_l and generator.idle_l_per_hour))


def _counting_operations(period: Period, *, moves: bool) -> Period:
    period = period.with_variable("next_operations_left", 1, np.inf).continuous("was_running")
    left, operated = period.columns["operations_left"], period.columns["operated"]
    period = period.with_rows(0, 0, (1, period.columns["next_operations_left"]), (-1, left), (1, operated[None]))
    return period if moves else period.fixed(operated, 0).continuous("closed")


def _held(period: Period, now: Scenario, held: Configuration, *, committing: bool) -> Period:
    """Where no generator may stop, the lines settle which buses are live, and no binary is left."""
    period = period.fixed(period.columns["closed"], held.closed)
    if committing:
        return period
    period = period.fixed(period.named("energised", "running"), np.append(held.energised(now), held.running(now)))
    return period.continuous("energised", "root", "running")


def _running_until_dry(period: Period, now: Scenario, situation: Situation) -> Period:
    """No lever stops a generator that has no minimum. It runs on a live bus until it lacks the fuel for a period."""
    generators, columns = now.settings.generators, period.columns
    for tank, g in enumerate(g for g, each in enumerate(generators) if each.fuel_l is not None):
        generator = generators[g]
        if _may_stop(generator) and not (generator.p_min_kw or now.outages().generators[g]):
            most_l = situation.observation.fuel_l[generator.name] + most_fuel_l(situation.scenario)[:, g].max()
            follows_l = most_l * (not generator.grid_forming)
            period = period.with_rows(
                -np.inf,
                burn_l(now, generator, 0.0) + follows_l,
                (1, columns["fuel_l"][[tank]]),
                (-most_l, columns["running"][[g]]),
                (follows_l, columns["energised"][[now.feeder.bus_index[generator.bus]]]),
            )
    return period


def _linked(before: Period, after: Period, outgoing: list[Columns], incoming: list[Columns]) -> tuple[Period, Period]:
    return (
        replace(before, stage=replace(before.stage, outgoing=np.concatenate([before.stage.outgoing, *outgoing]))),
        replace(after, stage=replace(after.stage, incoming=np.concatenate([after.stage.incoming, *incoming]))),
    )
