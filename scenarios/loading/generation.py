"""Turn the generation in a network's file into devices, and say what had to be assumed."""

import math
from functools import partial

from scenarios import limits
from scenarios.devices.generators import Generator, NetworkGenerator
from scenarios.devices.renewables import NetworkRenewable, Renewable
from scenarios.equipment import Machine, StaticGenerator
from scenarios.errors import warn_of
from scenarios.feeder import Feeder
from scenarios.loading.loader import Loader
from scenarios.loading.profiles import profile_values
from scenarios.loading.storage import network_batteries
from scenarios.readers.text import LARGEST

_PROFILE = ("grid", "generation_profile")
_CONDENSER_KW = 1e-3
"""The rating of a machine that only holds a voltage. A generator must have one."""
_UNLIMITED = 10.0
"""A reactive limit that the file leaves open is this multiple of all the load and the machine's own power."""


def add_generation(loader: Loader, feeder: Feeder) -> None:
    """Add the network's generation and storage to `loader.settings`. An entry with the same name replaces either."""
    settings = loader.settings
    if not settings.grid.existing_generation:
        return
    taken = {each.name for each in (*settings.generators, *settings.renewables, *settings.batteries)}
    sgens = [sgen for sgen in feeder.static_generators if sgen.name not in taken]
    machines = [machine for machine in feeder.machines if machine.name not in taken]
    storage = [unit for unit in feeder.storage if unit.name not in taken]
    if not limits.DEVICES.allows(count := max(len(sgens) + len(machines), len(storage))):
        what = "storage units" if count == len(storage) else "generators"
        cause = f"the network has {count:,} {what}, above the limit of {limits.DEVICES.most:,}"
        loader.note(("grid", "network"), cause, limits.DEVICES.mend)
    elif beyond := [each.name for each in sgens if not 1 / LARGEST < each.kw * max(each.scaling, 1) < LARGEST]:
        loader.note(("grid", "network"), f"the power of {beyond[0]} is out of all range", "Check its unit.")
    else:
        added = {
            "renewables": (*settings.renewables, *_renewables(loader, sgens)),
            "generators": (*settings.generators, *_generators(loader, feeder, machines)),
            "batteries": (*settings.batteries, *network_batteries(settings.grid, storage)),
        }
        loader.settings = settings.model_copy(update={table: each for table, each in added.items() if each})


def _renewables(loader: Loader, sgens: list[StaticGenerator]) -> list[Renewable]:
    profile = loader.settings.grid.generation_profile
    if profile is None:
        idle = [sgen.name for sgen in sgens if not sgen.scaling]
        what = "plants with a scaling of 0 give nothing unless grid.generation_profile is set"
        warn_of(loader.settings.grid.network, idle, what)
        return [_renewable(sgen, max(sgen.scaling, 1), min(sgen.scaling, 1)) for sgen in sgens]
    if not sgens:
        loader.note(_PROFILE, "the network has no plant that it could apply to", "Remove this key.")
    shares = profile_values(loader, _PROFILE, profile)
    if shares.max() > 1:
        loader.note(_PROFILE, f"it reaches {shares.max():g}", "Give it as a share of each plant's power, from 0 to 1.")
    forecast = tuple(shares.clip(0, 1).tolist())
    return [_renewable(sgen, 1, forecast) for sgen in sgens]


def _renewable(sgen: StaticGenerator, size: float, forecast: float | tuple[float, ...]) -> Renewable:
    return NetworkRenewable.model_construct(
        name=sgen.name,
        bus=sgen.bus,
        capacity_kw=size * sgen.kw,
        forecast=forecast,
        power_factor=sgen.kw / math.hypot(sgen.kw, sgen.kvar),
        absorbs_kvar=sgen.kvar < 0,
    )


def _generators(loader: Loader, feeder: Feeder, machines: list[Machine]) -> list[Generator]:
    report = partial(warn_of, loader.settings.grid.network)
    able = [machine for machine in machines if machine.p_max_kw > 0 or machine.vm_pu]
    report(
        [each.name for each in machines if each not in able], "generators that can give no active power are left out"
    )
    if loader.settings.grid.generators_hold_voltage:
        what = "generators follow the controller, and cannot lead an island"
    else:
        what = (
            "generators follow the controller, hold no voltage unless grid.generators_hold_voltage is true, "
            "and cannot lead an island"
        )
    report([machine.name for machine in able], what)
    unlimited = [machine.name for machine in able if machine.vm_pu and machine.q_max_kvar is None]
    report(unlimited, "generators that hold a voltage and have no limit of reactive power give whatever that takes")
    load_kva = sum(math.hypot(bus.load_kw, bus.load_kvar) for bus in feeder.buses)
    return [_generator(machine, _UNLIMITED * (load_kva + machine.p_max_kw)) for machine in able]


def _generator(machine: Machine, ample_kvar: float) -> Generator:
    most_kw = machine.p_max_kw if machine.p_max_kw > 0 else _CONDENSER_KW
    least_kw = min(max(machine.p_min_kw, 0.0), most_kw)
    most_kvar = ample_kvar if machine.vm_pu and machine.q_max_kvar is None else machine.q_max_kvar
    return NetworkGenerator.model_construct(
        name=machine.name,
        bus=machine.bus,
        p_max_kw=most_kw,
        p_min_kw=least_kw,
        q_max_kvar=most_kvar and max(most_kvar, 0.0),
        initial_kw=machine.kw and min(max(machine.kw, least_kw), most_kw),
        initial_kvar=machine.kvar,
        voltage_pu=machine.vm_pu,
        grid_forming=False,
    )
