"""Find the limits that an operating point breaks, and what the score charges for them.

The charge is meant to leave no gain in breaking a limit. docs/theory/score.md gives the reasons for each term.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.devices.device import Happening
from simulators.grid.balancing import OperatingPoint
from simulators.grid.islands import DispatchLimits, Island
from simulators.grid.power_flow.interface import Flow

VIOLATIONS = ("voltage", "line_loading", "generator")
"""The kinds of broken limit. The last is that of any source."""
PHASE_TROUBLES = ("phase_lost", "phase_overload")

_PHASE_IN_PU = 0.005
"""Load that is served this far outside the band is charged in full."""
_ROUNDING_PU, _ROUNDING_PERCENT, _ROUNDING_KW = 1e-6, 1e-4, 0.05


class Violations:
    """The broken limits of one grid step."""

    def __init__(
        self, scenario: Scenario, limits: DispatchLimits, point: OperatingPoint, loading_percent: Floats
    ) -> None:
        self._scenario, self._limits, self._point = scenario, limits, point
        self._loading_percent = np.fmax(loading_percent, 0.0)
        self._vm_pu = point.flow.furthest_pu(band := scenario.settings.grid.voltage_pu)
        """By bus: that of its worst phase."""
        self._outside_pu = _beyond(self._vm_pu, *band, _ROUNDING_PU)
        self._over_percent = _beyond(self._loading_percent, 0, 100, _ROUNDING_PERCENT)
        sources, kva = limits.sources, point.source_kva
        self._excess_kw = _beyond(kva.real, sources.low_kw, sources.high_kw, _ROUNDING_KW)
        self._excess_kw[(kva.real == 0) & (sources.may_stop > 0)] = 0
        self._excess_kvar = _beyond(kva.imag, -sources.limit_kvar, sources.limit_kvar, _ROUNDING_KW)

    def described(self, source_names: Sequence[str]) -> Iterator[Happening]:
        """Yield the worst voltage, the worst loading, and each source that could not keep its ramp or its ranges."""
        feeder, sources = self._scenario.feeder, self._limits.sources
        if np.count_nonzero(self._outside_pu):
            bus, (low, high) = int(self._outside_pu.argmax()), self._scenario.settings.grid.voltage_pu
            phases, vm_pu = self._point.flow.phases, self._vm_pu[bus]
            phase = f" on phase {(phases.vm_pu[bus] == vm_pu).argmax() + 1}" if phases else ""
            reason = f"{vm_pu:.4f} pu{phase} is outside {low:g} to {high:g}"
            yield "voltage", f"bus {feeder.buses[bus].id}", reason
        if np.count_nonzero(self._over_percent):
            line = int(self._over_percent.argmax())
            yield "line_loading", feeder.line_names[line], f"loaded to {self._loading_percent[line]:.1f}%"
        for source in (self._excess_kw + self._excess_kvar).nonzero()[0].tolist():
            kva, name = self._point.source_kva[source], source_names[source]
            if self._excess_kw[source]:
                allowed = f"{sources.low_kw[source]:.1f} to {sources.high_kw[source]:.1f} kW"
                yield "generator", name, f"gives {kva.real:.1f} kW where its limits allow {allowed}"
            else:
                yield "generator", name, f"gives {kva.imag:.1f} kvar, past its limit of {sources.limit_kvar[source]:g}"

    def cost_per_hour(self, islands: Sequence[Island]) -> float:
        """Return the charge in $/h. A source whose bus went dark had no choice but to stop, and is not charged."""
        scenario, flow = self._scenario, self._point.flow
        over = np.flatnonzero(self._over_percent)
        # A rating limits the current, which carries more power at a higher voltage.
        at_pu = np.array([flow.vm_pu[list(scenario.feeder.ends[line])].max() for line in over])
        excess_kva = (at_pu * flow.line_kva_at_1_pu[over]) @ (self._over_percent[over] / self._loading_percent[over])
        live = ~np.isnan(flow.vm_pu[self._limits.source_bus])
        excess_kva += (self._excess_kw + self._excess_kvar)[live].sum()
        for_voltages = sum(map(self._voltage_cost_per_hour, islands)) if self._outside_pu.any() else 0.0
        return float(for_voltages + excess_kva * scenario.dearest_shedding_per_kwh)

    def _voltage_cost_per_hour(self, island: Island) -> float:
        """Charge the load that is served outside the band or, if that is more, the cut that would restore the band.

        Without the second, a bus with little or no load could be driven out of the band for the good of the others.
        """
        if not self._outside_pu[island.buses].any():
            return 0.0
        settings, point, vm_pu = self._scenario.settings, self._point, self._vm_pu
        buses = self._limits.demand_bus[island.demands]
        worth = settings.costs.shed_per_kwh * self._scenario.priority[buses] * point.demand_kva.real[island.demands]
        as_if_shed = worth @ np.minimum(self._outside_pu[buses] / _PHASE_IN_PU, 1)
        # A voltage differs from the slack's about in proportion to all the flows.
        low, high = settings.grid.voltage_pu
        from_slack_pu = np.abs(vm_pu[island.buses] - vm_pu[island.slack_bus])
        cut = (self._outside_pu[island.buses] / np.maximum(from_slack_pu, max((high - low) / 2, _PHASE_IN_PU))).max()
        fed = settings.costs.curtail_per_kwh * point.infeed_kva.real[island.infeeds].sum()
        return float(max(as_if_shed, min(cut, 1) * (worth.sum() + fed)))


def phase_troubles(
    scenario: Scenario, source_names: Sequence[str], islands: Sequence[Island], limits: DispatchLimits, flow: Flow
) -> Iterator[Happening]:
    """Yield what only the phases show: load on a dark phase of a live bus, and a slack with too much on one phase."""
    if flow.phases is None:
        return
    for island in (island for island in islands if island.slack_bus in flow.slack_kva):
        if (cut_off_kw := flow.phases.cut_off_kw[island.buses]).sum() > _ROUNDING_KW:
            bus = scenario.feeder.buses[island.buses[cut_off_kw.argmax()]].id
            yield "phase_lost", f"bus {bus}", f"{cut_off_kw.sum():.1f} kW in its island lie on phases that are dark"
        if not island.substation_pu:
            source = island.sources[0]
            rated_kva = np.hypot(limits.sources.size_kw[source], limits.sources.limit_kvar[source])
            if (percent := 100 * flow.phases.slack_kva[island.slack_bus] / rated_kva) > 100 + _ROUNDING_PERCENT:
                yield "phase_overload", source_names[source], f"one phase gives {percent:.0f}% of its share of the kVA"


def _beyond(values: Floats, low: Floats | float, high: Floats | float, rounding: float) -> Floats:
    """Return how far each value is outside its range: 0 if that is only rounding, or if there is no value."""
    distance = np.maximum(low - values, values - high)
    return np.where(distance > rounding, distance, 0.0)
