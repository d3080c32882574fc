"""Add the generation in a network's file to the scenario's own renewables and generators."""

import math

from scenarios import limits
from scenarios.errors import warn_of
from scenarios.feeder import Feeder, Machine, Plant
from scenarios.profile_loading import profile_values
from scenarios.readers.text import LARGEST
from scenarios.reading import Reading
from scenarios.settings import Generator, NetworkGenerator, NetworkRenewable, Renewable

_PROFILE = ("grid", "generation_profile")


def add_generation(reading: Reading, feeder: Feeder) -> None:
    """Extend `reading.settings`. An entry of the scenario that bears the name of one in the network replaces it."""
    settings = reading.settings
    if not settings.grid.existing_generation:
        return
    taken = {each.name for each in settings.generators} | {each.name for each in settings.renewables}
    plants = [plant for plant in feeder.plants if plant.name not in taken]
    machines = [machine for machine in feeder.machines if machine.name not in taken]
    if not limits.DEVICES.allows(len(plants) + len(machines)):
        cause = (
            f"the network has {len(plants) + len(machines):,} generators, above the limit of {limits.DEVICES.most:,}"
        )
        reading.note(("grid", "network"), cause, limits.DEVICES.mend)
    elif beyond := [each.name for each in plants if not 1 / LARGEST < each.kw * max(each.scaling, 1) < LARGEST]:
        reading.note(("grid", "network"), f"the power of {beyond[0]} is out of all range", "Check its unit.")
    else:
        added = {
            "renewables": (*settings.renewables, *_renewables(reading, plants)),
            "generators": (*settings.generators, *_generators(reading, machines)),
        }
        reading.settings = settings.model_copy(update=added)


def _renewables(reading: Reading, plants: list[Plant]) -> list[Renewable]:
    profile = reading.settings.grid.generation_profile
    if profile is None:
        idle = [plant.name for plant in plants if not plant.scaling]
        warn_of(
            reading.settings.grid.network,
            idle,
            "plants with a scaling of 0 give nothing unless grid.generation_profile is set",
        )
        return [_renewable(plant, max(plant.scaling, 1), min(plant.scaling, 1)) for plant in plants]
    if not plants:
        reading.note(_PROFILE, "the network has no plant that it could apply to", "Remove this key.")
    shares = profile_values(reading, _PROFILE, profile)
    if shares.max() > 1:
        reading.note(_PROFILE, f"it reaches {shares.max():g}", "Give it as a share of each plant's power, from 0 to 1.")
    forecast = tuple(shares.clip(0, 1).tolist())
    return [_renewable(plant, 1, forecast) for plant in plants]


def _renewable(plant: Plant, size: float, forecast: float | tuple[float, ...]) -> Renewable:
    return NetworkRenewable.model_construct(
        name=plant.name,
        bus=plant.bus,
        capacity_kw=size * plant.kw,
        forecast=forecast,
        power_factor=plant.kw / math.hypot(plant.kw, plant.kvar),
        absorbs_kvar=plant.kvar < 0,
    )


def _generators(reading: Reading, machines: list[Machine]) -> list[Generator]:
    able = [machine for machine in machines if machine.p_max_kw > 0]
    unable = [machine.name for machine in machines if machine.p_max_kw <= 0]
    warn_of(reading.settings.grid.network, unable, "generators that can give no active power are left out")
    what = "generators follow the controller, not the voltage or the kvar in the file, and cannot lead an island"
    warn_of(reading.settings.grid.network, [machine.name for machine in able], what)
    return [_generator(machine) for machine in able]


def _generator(machine: Machine) -> Generator:
    least_kw = min(max(machine.p_min_kw, 0.0), machine.p_max_kw)
    return NetworkGenerator.model_construct(
        name=machine.name,
        bus=machine.bus,
        p_max_kw=machine.p_max_kw,
        p_min_kw=least_kw,
        q_max_kvar=machine.q_max_kvar and max(machine.q_max_kvar, 0.0),
        initial_kw=machine.kw and min(max(machine.kw, least_kw), machine.p_max_kw),
        grid_forming=False,
    )
