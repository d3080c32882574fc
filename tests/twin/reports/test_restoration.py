"""Crews, storms and cold load in the report of a run. The times are worked by hand."""

import re
from xml.etree import ElementTree

import pytest

import twin
from tests.builders import build, event
from tests.twin.reports.support import MARKUP, marks, trace, words
from tests.twin.scripted import Scripted
from twin.reports.crews import crew_states, spells
from twin.reports.day import Day


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two hours on the chain 1-2-3, whose line 2-3 the storm has damaged, and whose line 1-2 fails at minute 105.

    Both crews are sent along a road of 12 minutes. The first works for 30, so the line is handed over at minute 45,
    and fails again at 90, when that crew's order still stands. The second waits until it is called off at minute 30.
    """
    folder = tmp_path_factory.mktemp("restoration")
    scenario = build(
        folder / "case",
        periods=8,
        loads={1: 0, 2: 50, 3: 100},
        lines=[(1, 2), (2, 3)],
        links=[(1, 2, 5000, 12)],
        trips={(1, 2): 0.001},
        grid={"substation": "available", "switchable_lines": [], "cold_load_factor": 2, "cold_load_minutes": 30},
        storm={"line_probability": {"2-3": 1}},
        crews=[{"name": MARKUP, "node": 1}, {"name": "007", "node": 1}],
        repairs={"hours": 0.5, "spread": 0, "nodes": {"default": 2}},
        events=[event(7, "line_damage", "1-2"), event(6, "line_damage", "2-3")],
    )
    orders = {0: {MARKUP: "2-3", "007": "2-3"}, 2: {"007": None}}
    twin.run(
        scenario, Scripted({at: twin.Action(crew_targets=each) for at, each in orders.items()}), out=folder / "run"
    )
    return folder / "run"


@pytest.fixture(scope="module")
def result(folder):
    return twin.load_results(folder)


def test_a_line_is_drawn_as_damaged_until_its_repair_and_after_new_damage(result):
    states = [marks(twin.snapshot(result, at), "line")["2-3"]["data-state"] for at in (0, 40, 45, 85, 90)]
    assert states == ["damaged", "damaged", "closed", "closed", "damaged"]


def test_pins_show_where_each_crew_is_and_what_it_does(result):
    def numbers(text):
        return [float(each) for each in re.findall(r"-?[\d.]+", text)]

    driving, working, done = (twin.snapshot(result, at) for at in (0, 20, 50))
    x0, y0, x1, y1 = numbers(marks(driving, "road")["1-2"]["d"])
    pin = marks(driving, "crew")["1 on the roads"]
    assert numbers(pin["transform"])[:2] == pytest.approx([x0 + 5 / 12 * (x1 - x0), y0 + 5 / 12 * (y1 - y0)], abs=0.2)
    assert pin["data-state"] == "drives to line 2-3"
    x0, y0, *_, x1, y1 = numbers(marks(working, "line")["2-3"]["d"])
    first, second = (marks(working, "crew")[f"{number} on the feeder"] for number in (1, 2))
    assert numbers(first["transform"])[:2] == pytest.approx([(x0 + x1) / 2, (y0 + y1) / 2], abs=0.2)
    assert first["transform"] != second["transform"]
    assert (first["data-state"], second["data-state"]) == ("works on line 2-3", "waits, bound for line 2-3")
    assert [marks(done, "crew")[f"1 on the {each}"]["display"] for each in ("feeder", "roads")] == ["none", "inline"]
    texts = [each.text for each in ElementTree.fromstring(done.svg)]
    assert {"Crew 007 is idle", "Crew </script…$a$%{y} is idle"} <= set(texts)


def test_the_timeline_has_the_exact_minutes(result):
    day = Day(result)
    assert {name: spells(day, name, states) for name, states in crew_states(day).items()} == {
        MARKUP: [
            ("driving", "2-3", 0, 12),
            ("working", "2-3", 12, 42),
            ("idle", "", 42, 90),
            ("working", "2-3", 90, 120),
        ],
        "007": [("driving", "2-3", 0, 12), ("waiting", "2-3", 12, 30), ("idle", "", 30, 120)],
    }


def test_the_page_has_the_crews_the_cold_load_and_the_storm(folder, result):
    figures, text = twin.figures(result), words(folder / "report.html")
    (work,) = (each for each in figures["crews"].data if each.name == "Working")
    assert [base[-8:] for base in work.base] == ["00:12:00", "01:30:00"]
    assert (work.x, work.text) == ((30 * 60_000,) * 2, ("2-3",) * 2)
    assert "<" not in work.y[0]
    # After 45 minutes off, 100 kW come back with 75 kW more, which fade in half an hour: 18.75 kWh.
    assert sum(trace(figures["cold_load"], "")) * 5 / 60 == pytest.approx(18.75, abs=0.03)
    assert re.search(r"of which cold load \(kWh\) \S+ 18\.[78] ", text)
    assert "one draw of a storm, that of seed 0. It damaged 1 line (2-3) and closed no road." in text
    assert "</script><b>" not in (folder / "report.html").read_text(encoding="utf-8")


def test_a_run_without_them_says_nothing_of_them(storm):
    assert not re.search("[Cc]rew|cold load|draw of a storm", words(storm / "report.html"))
