"""A suggestion names only what was very likely meant."""

import pytest

from scenarios.errors import suggest
from scenarios.loading import load
from tests.builders import event, write
from tests.scenarios.support import refusal

KEYS = ("demand_std", "p_max_kw", "horizon_hours", "notice_minutes", "charge_efficiency", "at")


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("demand_sdt", "demand_std"),
        ("DemandStd", "demand_std"),
        ("demands_std", "demand_std"),
        ("max_p_kw", "p_max_kw"),
        ("horizon", "horizon_hours"),
        *((word, None) for word in ("load_std", "demand", "p_min_kw", "minute", "discharge_efficiency", "to", "")),
    ],
)
def test_only_a_slip_is_corrected(word, meant):
    assert suggest(word, KEYS) == (f"Did you mean '{meant}'?" if meant else f"Choose from {', '.join(KEYS)}.")


def test_a_long_list_begins_with_the_nearest():
    assert suggest("hospital", [*range(30), "hospital_north"]).startswith("Choose from hospital_north, 0, 1,")


@pytest.mark.parametrize(
    ("tables", "begins", "holds"),
    [
        ({"events": [event(1, "substation_return", minute=15)]}, "The keys here are at, between,", "notice_minutes"),
        ({"events": [event(1, "substation_return", time=15)]}, "The keys here are at,", "kind"),
        ({"uncertainty": {"wind_std": 0.1}}, "The keys here are", "renewable_std"),
        ({"uncertainty": {"demand_sd": 0.1}}, "Did you mean 'demand_std'?", "trips"),
        ({"costs": {"shed_per_mwh": 1}}, "Did you mean 'shed_per_kwh'?", "($/kWh)"),
        ({"costs": {"demand_std": 0.1}}, "It belongs in the table 'uncertainty' if you mean this:", "trips"),
        ({"grid": {"costs": {"shed_per_kwh": 1}}}, "It belongs at the top level", "network"),
    ],
)
def test_a_key_is_suggested_only_with_its_meaning(tmp_path, tables, begins, holds):
    mend = refusal(load, write(tmp_path, **tables)).mend
    assert mend.startswith(begins)
    assert holds in mend
