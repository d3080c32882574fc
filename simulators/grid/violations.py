"""Find where a solved grid step is outside its limits."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.grid.generators import Window

KINDS = ("voltage", "line_loading", "generator")

Violation = tuple[str, str, str]
"""Its kind, its target and the reason."""

_TOLERANCE_KW = 0.05


def network_violations(scenario: Scenario, vm_pu: Floats, loading_percent: Floats) -> Iterator[Violation]:
    """Yield the worst voltage and the worst loading, where they are outside their limits."""
    low, high = scenario.settings.grid.voltage_pu
    outside = np.nan_to_num(np.maximum(low - vm_pu, vm_pu - high))
    if outside.max() > 1e-6:
        bus = int(outside.argmax())
        yield "voltage", f"bus {scenario.feeder.buses[bus].id}", f"{vm_pu[bus]:.4f} pu is outside {low:g} to {high:g}"
    loading = np.nan_to_num(loading_percent)
    if loading.max(initial=0) > 100 + 1e-4:
        yield "line_loading", scenario.feeder.line_names[loading.argmax()], f"loaded to {loading.max():.1f}%"


def generator_violations(
    scenario: Scenario, windows: Sequence[Window], output_kw: Floats, output_kvar: Floats
) -> Iterator[Violation]:
    """Yield each generator that could not keep its ramp, its range or its reactive limit."""
    for generator, window, kw, kvar in zip(scenario.settings.generators, windows, output_kw, output_kvar, strict=True):
        stopped = kw == 0 and window.may_stop
        if not (stopped or window.low_kw - _TOLERANCE_KW <= kw <= window.high_kw + _TOLERANCE_KW):
            allowed = f"{window.low_kw:.1f} to {window.high_kw:.1f} kW"
            yield "generator", generator.name, f"gives {kw:.1f} kW where its ramp and range allow {allowed}"
        elif abs(kvar) > generator.q_limit_kvar + _TOLERANCE_KW:
            yield "generator", generator.name, f"gives {kvar:.1f} kvar, past its limit of {generator.q_limit_kvar:g}"
