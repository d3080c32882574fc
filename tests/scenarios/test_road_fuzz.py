"""Whatever is done to a road file, it is refused as input, or gives roads on which no vehicle is lost."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from scenarios.loading import load
from scenarios.loading.export import resolved_files
from tests.builders import roads_text, trips_text
from tests.scenarios.road_samples import FILES, ROADS, TRIPS, heeding, write_town
from tests.scenarios.support import assert_complete
from tests.simulators.days import generated, series, traffic_day

TEXTS = FILES | {"net.tntp": "<FIRST THRU NODE> 2\n" + roads_text(ROADS), "trips.tntp": trips_text(TRIPS)}
READ_BY = {
    "table": ["roads.csv", "places.csv", "trips.csv", "net.tntp", "trips.tntp"],
    "matrix": ["matrix.csv", "node.tntp"],
    "gmns": ["link.csv", "node.csv", "config.csv", "demand.csv"],
    "graphml": ["town.graphml"],
    "sumo": ["town.net.xml"],
}
KEYS = {"net.tntp": {"network": "net.tntp", "time_unit": "min"}, "trips.tntp": {"demand": "trips.tntp"}}
WORDS = ["", "0", "-1", "1", "3", "0.5", "1e15", "1e308", "1e-320", "9" * 5000, "nan", "Inf", "²", "٣", "km", "&a;"]
FRAGMENTS = st.sampled_from([*WORDS, *"\n\t ,;:=[]<>'\"%~#/-."]) | st.text(max_size=3)


def damaged(text):
    """Replace a few words, or repeat, drop and reorder whole lines."""
    words = re.findall(r"[\w.]+|\s+|.", text)
    numbers = [index for index, word in enumerate(words) if word[0].isdigit()]
    places = st.sampled_from(numbers) | st.sampled_from(range(len(words)))
    edits = st.dictionaries(places, FRAGMENTS | st.sampled_from(words), min_size=1, max_size=3)
    lines = text.splitlines(keepends=True)
    return st.one_of(
        edits.map(lambda chosen: "".join(chosen.get(*each) for each in enumerate(words))),
        st.lists(st.sampled_from(lines), max_size=len(lines) + 1).map("".join),
    )


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, names in READ_BY.items() for name in names])
def test_a_damaged_road_file_is_refused_or_runs(tmp_path, kind, name):
    path = write_town(tmp_path, kind, TEXTS, v2g_share=0, **KEYS.get(name, {}))

    @generated(60)
    @given(damaged(TEXTS[name]))
    def check(text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        try:
            scenario, _ = heeding(load, path, {"time.periods": 1})
        except InputError as error:
            assert_complete(error)
            return
        assert scenario.fingerprint
        assert resolved_files(scenario)
        readings = traffic_day(scenario)
        on_the_way = series(readings, "departed").sum() - series(readings, "arrived").sum()
        assert readings[-1].en_route == pytest.approx(on_the_way, abs=1e-6)

    check()
