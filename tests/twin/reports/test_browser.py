"""The reports in headless Chromium, with no network."""

from xml.etree import ElementTree

import pandas as pd

import twin
from tests.builders import write
from tests.twin.command_line import command
from tests.twin.reports.support import MARKUP
from tests.twin.scripted import Scripted
from twin.reports import colours

BUSES = """marks => marks.map(
    mark => [Number(mark.dataset.bus), mark.dataset.island, mark.getAttribute("stroke")])"""


def test_the_slider_shows_the_islands_and_lines_of_the_tables(visit, storm):
    page, counts = visit(storm / "report.html"), []
    buses, lines = (pd.read_csv(storm / f"{name}.csv") for name in ("buses", "lines"))
    for frame, minute in reversed(list(enumerate(buses.minute.unique()))):
        page.locator("#time").fill(str(frame))
        drawn = pd.DataFrame(page.locator("[data-bus]").evaluate_all(BUSES), columns=["bus", "island", "colour"])
        saved = buses[buses.minute == minute]
        assert list(drawn.bus) == list(saved.bus)
        assert list(drawn.island) == ["dark" if pd.isna(leader) else str(int(leader)) for leader in saved.island]
        assert drawn.island.nunique() == drawn.colour.nunique() == len(drawn[["island", "colour"]].drop_duplicates())
        assert list(drawn.colour == colours.DARK) == list(saved.island.isna())
        states = page.locator("[data-line]").evaluate_all("marks => marks.map(mark => mark.dataset.state)")
        assert [state == "closed" for state in states] == list(lines[lines.minute == minute].closed)
        assert (states[2] == "damaged", page.locator("#moment").inner_text()) == (minute >= 30, f"00:{minute:02}")
        counts.append(drawn.colour.nunique())
    assert counts[::-3] == [1, 2, 3, 2]


def test_the_replay_plays_follows_the_log_and_shows_markup_as_text(visit, storm):
    page = visit(storm / "report.html")
    page.locator("tr[data-kind=line_closed] a").click()
    assert page.locator("#moment").inner_text() == "00:45"
    page.locator("#play").click()
    page.locator("#moment", has_text="00:55").wait_for()
    assert page.locator("#play").inner_text() == "Play"
    page.locator("[data-bus='3']").hover()
    assert "100 kW served" in page.locator("#tip").inner_text()
    page.locator(".kinds input[value=line_closed]").uncheck()
    assert page.locator("tr[data-kind=line_closed]").is_hidden()

    assert page.title() == page.locator("h1").inner_text() == f"{MARKUP} under Scripted"
    assert f"{MARKUP}, bus 1" in page.locator("#chart-generators .annotation-text").all_text_contents()
    assert MARKUP in page.locator("tr[data-kind=refused]").inner_text()
    with page.expect_download() as download:
        page.locator("#chart-generators .saving button", has_text="bus 1").click()
    assert f"{MARKUP}, bus 1" in "".join(ElementTree.parse(download.value.path()).getroot().itertext())
    assert page.locator("b").count() == 0
    assert page.locator(".chart .main-svg:first-child").count() == page.locator("figure").count() > 10


def test_a_study_opens_and_draws_a_point_of_its_sweep_when_it_is_unfolded(visit, swept):
    page = visit(swept / "report.html")
    assert page.locator("#point-0 .ranking .name").all_inner_texts() == ["hold", MARKUP, "fragile"]
    assert page.locator("#point-1 .main-svg").count() == 0
    page.locator("#point-1 > summary").click()
    ticks = page.locator("[data-name='ranking:1'] .ytick text")
    ticks.first.wait_for()
    assert ticks.all_text_contents() == ["hold", MARKUP, "fragile"]
    assert page.locator("[data-name='sweep:costs.shed_per_kwh'] .legendtext").all_text_contents()[0] == MARKUP
    assert page.locator("b b, h2 b, td b").count() == 0


def test_every_chart_and_panel_is_saved_and_no_other_file_is_lost(browser, tmp_path):
    """Shedding 1%, 2% and all of 250 kWh at 40 $/kWh costs 100, 200 and 10,000 $."""
    case = write(tmp_path, periods=1, grid={"substation": "available"}, costs={"shed_per_kwh": 40})
    shares = {MARKUP: 0.99, "more": 0.98, "none": 0}
    controllers = {label: Scripted({0: twin.Action(load_share={2: share})}) for label, share in shares.items()}
    twin.study(case, controllers, samples=1, workers=0, out=tmp_path / "out")
    command("report", tmp_path / "out", "--charts", tmp_path / "svg")
    picture = ElementTree.parse(tmp_path / "svg" / "ranking-shedding_cost.svg")
    texts = {"".join(each.itertext()) for each in picture.iterfind(".//{*}text")}
    assert {MARKUP, "none", "Shedding cost ($)", "100", "200", "10,000 ►"} <= texts
    assert not (tmp_path / "svg" / "ranking-v2g_energy_kwh.svg").exists()
    (tmp_path / "svg" / "ranking.svg").write_text("mine")
    assert "not be overwritten" in command("report", tmp_path / "out", "--charts", tmp_path / "svg", status=2).stderr
