"""Balance each island within its sources' limits, which the slack bus of a power flow does not have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.scenario import Scenario
from simulators.devices.generators import Window
from simulators.grid.islands import Island
from simulators.grid.power_flow.ac import Flow, NotConvergedError, PowerFlow
from simulators.signals import GridCommand

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Range:
    """Set-points and limits of an island's sources, the leader first."""

    set_point: Floats
    low: Floats
    high: Floats

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The least and the most that they can give together."""
        return float(self.low.sum()), float(self.high.sum())


@dataclass(frozen=True)
class Request:
    """What is asked of an island, and what is offered to it."""

    load_kw: Floats
    load_kvar: Floats
    priority: Floats
    infeed_kw: Floats
    """Renewables, then stations."""
    infeed_kvar: Floats
    is_station: Floats
    active: Range
    reactive: Range


@dataclass(frozen=True)
class Dispatch:
    load_share: Floats
    infeed_share: Floats
    source_kw: Floats
    source_kvar: Floats


def balance(request: Request, losses_kva: complex) -> Dispatch:
    """Meet the load and `losses_kva`. What cannot be met by any means is left on the leader, beyond its limits.

    Generators move first. A remaining surplus curtails renewables and then stations; a remaining deficit sheds load,
    the least critical first. The same holds for reactive power.
    """
    load, infeed = np.ones(len(request.load_kw)), np.ones(len(request.infeed_kw))

    def needed_kw() -> float:
        return float(load @ request.load_kw - infeed @ request.infeed_kw) + losses_kva.real

    def needed_kvar() -> float:
        return float(load @ request.load_kvar - infeed @ request.infeed_kvar) + losses_kva.imag

    least_kw, most_kw = request.active.totals
    least_kvar, most_kvar = request.reactive.totals
    need_kw, need_kvar = needed_kw(), needed_kvar()
    # Shedding for reactive power can leave an active surplus, and curtailing that can cost reactive power again.
    for _ in range(200):
        if least_kw <= need_kw <= most_kw and least_kvar <= need_kvar <= most_kvar:
            break
        cut = _cut(load, request.load_kvar, request.priority, need_kvar - most_kvar)
        cut += _cut(load, request.load_kw, request.priority, needed_kw() - most_kw)
        cut += _cut(infeed, request.infeed_kw, request.is_station, least_kw - needed_kw())
        cut += _cut(infeed, request.infeed_kvar, request.is_station, least_kvar - needed_kvar())
        need_kw, need_kvar = needed_kw(), needed_kvar()
        if cut < 1e-6:
            break
    source_kw = _share_out(need_kw, request.active)
    if request.active.low[0] >= 0 > source_kw[0] and source_kw[1:].sum() > 0:
        # A generator cannot absorb power, so once the leader is down to nothing the others break their limits too.
        source_kw[1:] *= max(need_kw, 0) / source_kw[1:].sum()
        source_kw[0] = min(need_kw, 0)
    return Dispatch(load, infeed, source_kw, _share_out(need_kvar, request.reactive))


def _cut(shares: Floats, size: Floats, rank: Floats, excess: float) -> float:
    """Lower `shares` in place to remove `excess`, lowest rank first and pro rata within a rank. Return the amount."""
    if excess <= _NEGLIGIBLE:
        return 0.0
    helping = np.flatnonzero(size > 0)
    _, level = np.unique(rank[helping], return_inverse=True)
    held = np.bincount(level, shares[helping] * size[helping])
    taken = np.minimum(held, np.maximum(excess - (np.cumsum(held) - held), 0))
    shares[helping] *= 1 - (taken / np.where(held > 0, held, 1))[level]
    return float(taken.sum())


def _share_out(needed: float, sources: Range) -> Floats:
    """The leader takes up the mismatch as far as it can, then the others in proportion to their room."""
    output = np.minimum(np.maximum(sources.set_point, sources.low), sources.high)
    output[0] = left = needed - output[1:].sum()
    mismatch = left - min(max(left, sources.low[0]), sources.high[0])
    if not mismatch:
        return output
    room = (sources.high if mismatch > 0 else sources.low)[1:] - output[1:]
    if abs(room.sum()) > _NEGLIGIBLE:
        output[1:] += room * min(1.0, mismatch / room.sum())
    output[0] = needed - output[1:].sum()
    return output


_TOLERANCE_KVA = 0.005
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Asked:
    """The inputs of one grid step, after the controller's limits. Infeeds are the renewables, then the stations."""

    command: GridCommand
    windows: Sequence[Window]
    load_kw: Floats
    load_kvar: Floats
    infeed_kw: Floats


@dataclass(frozen=True)
class OperatingPoint:
    flow: Flow
    load_share: Floats
    """By bus: the share of the load asked for that is served."""
    infeed_kw: Floats
    generator_kw: Floats
    generator_kvar: Floats
    injection_kw: Floats
    injection_kvar: Floats
    substation_kw: float


class Balancer:
    """Finds operating points. It remembers each island's losses as the first guess for the next step."""

    def __init__(self, scenario: Scenario, power_flow: PowerFlow) -> None:
        settings, index = scenario.settings, scenario.feeder.bus_index
        infeeds = (*settings.renewables, *settings.stations)
        self._priority = scenario.priority
        self._sites = len(settings.renewables)
        self._infeed_bus = np.array([index[infeed.bus] for infeed in infeeds], np.intp)
        self._infeed_kvar_per_kw = np.array([infeed.kvar_per_kw for infeed in infeeds])
        self._generator_bus = np.array([index[generator.bus] for generator in settings.generators], np.intp)
        self._limit_kvar = np.array([generator.q_limit_kvar for generator in settings.generators])
        self._power_flow = power_flow
        self._losses_kva: dict[int, complex] = {}

    def settle(self, closed: Bools, islands: Sequence[Island], asked: Asked) -> OperatingPoint:
        """Return the operating point of `islands`, with all else dark. Raises `NotConvergedError`."""
        requests = [self._request(island, asked) for island in islands]
        losses_kva = {island.leading_bus: self._losses_kva.get(island.leading_bus, 0j) for island in islands}
        limited = [island.leading_bus for island in islands if not island.substation_pu]
        damping, before_kva = dict.fromkeys(limited, 1.0), dict.fromkeys(limited, 0j)
        for _ in range(_MOST_ROUNDS):
            point, errors_kva = self._solve(closed, islands, requests, asked, losses_kva)
            if all(abs(errors_kva[bus]) <= _TOLERANCE_KVA for bus in limited):
                # Keeping a guess that was good enough lets an unchanged step reuse its flow.
                self._losses_kva |= losses_kva
                return point
            for bus in limited:
                # On a weak line, shedding for the losses can save more than it sheds, and the guesses swing for ever.
                swings = (errors_kva[bus] * before_kva[bus].conjugate()).real < -0.5 * abs(before_kva[bus]) ** 2
                if swings and abs(errors_kva[bus]) > _TOLERANCE_KVA:
                    damping[bus] /= 2
                losses_kva[bus] += damping[bus] * errors_kva[bus]
                before_kva[bus] = errors_kva[bus]
        raise NotConvergedError

    def _infeeds(self, island: Island) -> Ints:
        return np.concatenate([island.renewables, self._sites + island.stations])

    def _request(self, island: Island, asked: Asked) -> Request:
        generators, infeeds = island.generators, self._infeeds(island)
        low_kw = np.array([asked.windows[generator].low_kw for generator in generators])
        high_kw = np.array([asked.windows[generator].high_kw for generator in generators])
        limit_kvar = self._limit_kvar[generators]
        return Request(
            load_kw=asked.load_kw[island.buses],
            load_kvar=asked.load_kvar[island.buses],
            priority=self._priority[island.buses],
            infeed_kw=asked.infeed_kw[infeeds],
            infeed_kvar=asked.infeed_kw[infeeds] * self._infeed_kvar_per_kw[infeeds],
            is_station=(infeeds >= self._sites).astype(float),
            active=_sources(island, asked.command.generator_kw[generators], low_kw, high_kw),
            reactive=_sources(island, asked.command.generator_kvar[generators], -limit_kvar, limit_kvar),
        )

    def _solve(
        self,
        closed: Bools,
        islands: Sequence[Island],
        requests: Sequence[Request],
        asked: Asked,
        losses_kva: Mapping[int, complex],
    ) -> tuple[OperatingPoint, dict[int, complex]]:
        """Return the point that these guesses of the losses lead to, and by how much each guess was too low."""
        load_share, infeed_kw = np.zeros(len(asked.load_kw)), np.zeros(len(asked.infeed_kw))
        generator_kva = np.zeros(len(asked.windows), complex)
        expected_kva, leaders = {}, {}
        for island, request in zip(islands, requests, strict=True):
            dispatch = balance(request, losses_kva[island.leading_bus])
            load_share[island.buses] = dispatch.load_share
            infeed_kw[self._infeeds(island)] = dispatch.infeed_share * request.infeed_kw
            source_kva = dispatch.source_kw + 1j * dispatch.source_kvar
            generator_kva[island.generators[0 if island.substation_pu else 1 :]] = source_kva[1:]
            expected_kva[island.leading_bus] = source_kva[0]
            leaders[island.leading_bus] = island.substation_pu or asked.command.voltage_pu[island.generators[0]]
        injection = -load_share * (asked.load_kw + 1j * asked.load_kvar)
        np.add.at(injection, self._infeed_bus, infeed_kw * (1 + 1j * self._infeed_kvar_per_kw))
        np.add.at(injection, self._generator_bus, generator_kva)
        flow = self._power_flow.solve(closed, leaders, -injection.real, -injection.imag)
        substation_kw = 0.0
        for island in islands:
            supplied = flow.slack_kva[island.leading_bus]
            injection[island.leading_bus] += supplied
            if island.substation_pu:
                substation_kw += supplied.real
            else:
                generator_kva[island.generators[0]] = supplied
        powers = (generator_kva.real, generator_kva.imag, injection.real, injection.imag)
        errors_kva = {bus: flow.slack_kva[bus] - expected for bus, expected in expected_kva.items()}
        return OperatingPoint(flow, load_share, infeed_kw, *powers, substation_kw), errors_kva


def _sources(island: Island, set_point: Floats, low: Floats, high: Floats) -> Range:
    """Put an unlimited substation in front, or keep the leading generator inside its limits by the tolerance."""
    if island.substation_pu:
        return Range(np.r_[0.0, set_point], np.r_[-np.inf, low], np.r_[np.inf, high])
    inset = np.zeros(len(low))
    inset[0] = min(_TOLERANCE_KVA, (high[0] - low[0]) / 2)
    return Range(set_point, low + inset, high - inset)
