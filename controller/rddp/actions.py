"""Turn a solved period into an action."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from controller.model.flows import VOLTAGE_UNIT
from controller.model.power import shed_price
from controller.model.stage_model import StageModel
from controller.model.tracking import StagePlan
from controller.rddp.invitations import invitations
from controller.rddp.lookahead import Decision
from scenarios.arrays import Floats
from simulators.signals import Action, Observation, Plan

_NOTHING = 1e-4


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class Translator:
    """Reads one decision."""

    def __init__(self, model: StageModel, decision: Decision, price_per_kwh: Floats) -> None:
        self._model = model
        self._scenario = model.scenario
        self._decision = decision
        self._prices = price_per_kwh

    def action(self, observation: Observation) -> Action:
        feeder, settings = self._scenario.feeder, self._scenario.settings
        closed = {name for name, state in zip(feeder.line_names, self["closed"], strict=True) if state > 0.5}
        limit_kvar = np.array([generator.q_limit_kvar for generator in settings.generators])
        curtails = self["curtailed_kw"] > _NOTHING
        throttles = self._model.offered_kw(self._decision.values) - self["v2g_kw"] > _NOTHING
        return Action(
            open_lines=sorted(observation.closed_lines - closed - observation.damaged_lines),
            close_lines=sorted(closed - observation.closed_lines),
            generator_kw=_by_name(settings.generators, self._set_points_kw()),
            generator_kvar=_by_name(settings.generators, np.clip(self["generator_kvar"], -limit_kvar, limit_kvar)),
            voltage_pu=_by_name(settings.generators, self._voltages_pu()),
            renewable_limit_kw=_by_name(settings.renewables, np.where(curtails, self["renewable_kw"].clip(0), np.inf)),
            load_share=dict(zip(feeder.bus_index, self._load_shares().tolist(), strict=True)),
            route_shares=self._advice("other_departing"),
            ev_route_shares=self._advice("ev_departing"),
            v2g_invitations=_by_name(
                settings.stations, invitations(self._model, self._decision.values, self._decision.courts)
            ),
            price_per_kwh=_by_name(settings.stations, self._prices),
            station_limit_kw=_by_name(settings.stations, np.where(throttles, self["v2g_kw"].clip(0), np.inf)),
            plan=self._plan(),
        )

    def __getitem__(self, variable: str) -> Floats:
        return self._decision.values[self._model.columns[variable]]

    def _load_shares(self) -> Floats:
        factor = self["load_factor"][0]
        return np.clip(self["served"] / factor, 0, 1) if factor else np.ones(len(self["served"]))

    def _set_points_kw(self) -> Floats:
        low, high = (
            np.array([getattr(generator, limit) for generator in self._scenario.settings.generators])
            for limit in ("p_min_kw", "p_max_kw")
        )
        return np.where(self["running"] > 0.5, np.clip(self["generator_kw"], low, high), 0.0)

    def _voltages_pu(self) -> Floats:
        """The model leaves an island's level free, so its profile is moved to the middle of the band."""
        scenario = self._scenario
        voltage_pu = np.sqrt(self["voltage"] / VOLTAGE_UNIT)
        for buses in scenario.feeder.islands(self["closed"] > 0.5):
            ends = voltage_pu[buses].min() + voltage_pu[buses].max()
            voltage_pu[buses] += (sum(scenario.settings.grid.voltage_pu) - ends) / 2
        buses = [scenario.feeder.bus_index[generator.bus] for generator in scenario.settings.generators]
        return np.clip(voltage_pu[buses], 0.5, 1.5)

    def _advice(self, variable: str) -> dict[tuple[int | str, int | str], list[float]]:
        """Advice reaches only those who follow it; the rest take the quickest route."""
        network, advice = self._model.network, {}
        for pair in (self._scenario.traffic.pairs[index] for index in network.pairs):
            flows = self[variable][[network.routes.index(route) for route in pair.routes]]
            flows[0] -= (1 - network.behaviour.compliance) * flows.sum()
            flows[flows < _NOTHING] = 0
            flows[0] += not flows.any()
            advice[pair.origin, pair.destination] = (flows / flows.sum()).tolist()
        return advice

    def _plan(self) -> Plan:
        scenario, reserve_kw = self._scenario, float(np.split(self._decision.reserve, 2)[0].sum())
        load_kw = np.array([bus.load_kw for bus in scenario.feeder.buses])
        shunts_kw = np.array([bus.shunt_kw for bus in scenario.feeder.buses]) @ self["energised"]
        shed_kw = load_kw * self["load_factor"][0] * (1 - self._load_shares())
        generators_kw, substation_kw = float(self["generator_kw"].sum()), float(self["substation_kw"].sum())
        # The reserve is not expected to be drawn, so the sources that balance the grid give that much less.
        from_substation = reserve_kw if scenario.substations and substation_kw >= reserve_kw else 0.0
        return StagePlan(
            values=self._decision.values,
            columns=self._model.columns,
            reserve=self._decision.reserve,
            served_kw=float(load_kw @ self["served"]),
            shed_kw=float(shed_kw.sum()),
            generators_kw=max(0.0, generators_kw - reserve_kw + from_substation),
            renewables_kw=float(self["renewable_kw"].sum()),
            renewables_curtailed_kw=float(self["curtailed_kw"].sum()),
            v2g_kw=float(self["v2g_kw"].sum()),
            substation_kw=substation_kw - from_substation,
            losses_kw=float(self["extra_kw"].sum() + shunts_kw) - reserve_kw,
            shedding_cost=float(shed_kw @ shed_price(scenario)) * scenario.time.period_hours,
        )


def _by_name(elements: Sequence[_Named], values: Floats) -> dict[str, float]:
    return {element.name: value for element, value in zip(elements, values.tolist(), strict=True)}
