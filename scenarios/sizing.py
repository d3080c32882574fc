"""Refuse a scenario whose run would be too large, before any array is made for it."""

from scenarios import limits
from scenarios.arrays import Floats
from scenarios.document import Key
from scenarios.feeder import Feeder
from scenarios.reading import Reading
from scenarios.roads import Traffic


def check_length(reading: Reading, feeder: Feeder | None, traffic: Traffic | None) -> None:
    settings, time = reading.settings, reading.settings.time
    steps = time.periods * time.steps_per_period
    devices = len(settings.generators) + len(settings.renewables) + len(settings.stations)
    each_step = 2 * devices + (4 * len(feeder.buses) + 2 * len(feeder.lines) if feeder else 0)
    each_period = 4 * len(traffic.network.roads) if traffic else 0
    _check(reading, ("time", "periods"), limits.GRID_STEPS, steps)
    _check(reading, ("time", "periods"), limits.RECORDS, steps * each_step + time.periods * each_period)


def check_trips(reading: Reading, traffic: Traffic, demand_factor: Floats) -> None:
    if roads := reading.settings.roads:
        hours = float(demand_factor.sum()) * reading.settings.time.period_hours
        trips = hours * sum(pair.trips_per_hour for pair in traffic.pairs)
        _check(reading, ("roads", "demand"), limits.VEHICLES, trips)
        _check(reading, ("roads", "v2g_share"), limits.EVS, trips * roads.v2g_share)


def _check(reading: Reading, key: Key, limit: limits.Limit, count: float) -> None:
    if not limit.allows(count):
        reading.problems.append(reading.document.problem(key, limit.cause(count, "the run"), limit.mend))
        raise reading.error()
