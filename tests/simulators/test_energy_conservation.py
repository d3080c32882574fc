"""The two energy identities, and the limits of every source, on generated feeders under generated commands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import build
from tests.simulators.days import Grid, generated, generator, renewable, station


@st.composite
def feeders(draw):
    count = draw(st.integers(2, 7))
    buses, factor = st.integers(1, count), st.sampled_from([1, 0.9])
    impedance = st.sampled_from([0.02, 0.001, 0.1, 0.6])
    generators = [
        generator(
            bus,
            draw(st.integers(100, 900)),
            p_min_kw=draw(st.sampled_from([0, 80])),
            initial_kw=draw(st.sampled_from([100, 0])),
            q_max_kvar=draw(st.integers(0, 500)),
            ramp_kw_per_period=draw(st.sampled_from([900, 50])),
            grid_forming=draw(st.sampled_from([True, True, False])),
        )
        for bus in draw(st.sets(buses, min_size=1, max_size=3))
    ]
    return {
        "loads": {bus: (draw(st.integers(0, 400)), draw(st.integers(-30, 200))) for bus in range(1, count + 1)},
        "lines": [
            (draw(st.integers(1, bus - 1)), bus, draw(impedance), draw(impedance)) for bus in range(2, count + 1)
        ],
        "grid": {
            "substation": draw(st.sampled_from(["lost", "lost", "available"])),
            "load_priority": {str(draw(buses)): 3},
        },
        "generators": generators,
        "renewables": [renewable(draw(buses), draw(st.integers(1, 900)), power_factor=draw(factor))],
        "stations": [station(2, bus=draw(buses), power_factor=draw(factor))],
    }


@generated(45)
@given(feeders(), st.integers(0, 1000), st.booleans())
def test_energy_balances_and_sources_keep_their_limits_at_every_step(tmp_path_factory, parts, seed, protected):
    road = {"links": [(1, 2, 900, 5)], "trips": {(1, 2): 10}}
    if protected:
        parts["lines"] = [(*line, 100) for line in parts["lines"]]
        parts["protection"] = {"enabled": True, "voltage_pu": [0.97, 1.02], "line_delay_minutes": 5}
    scenario = build(tmp_path_factory.mktemp("feeder"), periods=3, time={"period_minutes": 5}, **parts, **road)
    grid, random, generators = Grid(scenario), np.random.default_rng(seed), scenario.settings.generators
    p_max_kw, q_max_kvar = np.array([(each.p_max_kw, each.q_limit_kvar) for each in generators]).T
    for _ in range(3):
        offered_kw = random.uniform(0, 300)
        reading = grid.step(
            offered_kw=[offered_kw],
            closed=random.random(len(parts["lines"])) < 0.75,
            generator_kw=p_max_kw * random.choice([0, 0.5, 1], len(generators)),
            load_share=random.choice([0, 0.6, 1, 1], len(parts["loads"])),
        )
        shares = np.array([reading.served_kw, reading.shed_planned_kw, reading.shed_emergency_kw])
        assert shares.sum(axis=0) == pytest.approx(reading.load_kw)
        assert shares.min() >= -1e-9
        fed_kw = (
            reading.generator_kw.sum() + reading.renewable_used_kw[0] + reading.station_kw[0] + reading.substation_kw
        )
        assert fed_kw == pytest.approx(reading.served_kw.sum() + reading.losses_kw, abs=1e-3)
        assert reading.injection_kw.sum() == pytest.approx(reading.losses_kw, abs=1e-3)
        assert not reading.served_kw[np.isnan(reading.vm_pu)].any()
        assert 0 <= reading.station_kw[0] <= offered_kw
        assert 0 <= reading.renewable_used_kw[0] <= reading.renewable_kw[0]
        assert np.all((reading.generator_kw >= -0.05) & (reading.generator_kw <= p_max_kw + 0.05))
        assert "generator" in reading.violations or np.all(np.abs(reading.generator_kvar) <= q_max_kvar + 0.05)
