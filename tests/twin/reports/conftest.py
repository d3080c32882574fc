import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import twin
from tests.builders import build, town, write
from tests.simulators.days import generator, renewable
from tests.twin.reports.support import MARKUP, Fragile
from tests.twin.scripted import Scripted

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def storm(tmp_path_factory):
    """The folder of an hour on the chain 1-2-3-4, which has a generator at each end, with markup in every name.

    It is one island, then two (2-3 is opened), then bus 3 is dark (3-4 fails), then bus 3 joins the first again.
    """
    folder = tmp_path_factory.mktemp("storm")
    parts = town(
        periods=4,
        name=MARKUP,
        loads={1: 0, 2: 300, 3: 100, 4: 100},
        lines=[(1, 2), (2, 3), (3, 4)],
        grid={"load_priority": {"default": 0.5, "3": 1}},
        generators=[generator(1, 600, name=MARKUP), generator(4, 300, name="east")],
        renewables=[renewable(2, 50, name=f"{MARKUP}r")],
        stations=[{"name": f"{MARKUP}s", "node": 2, "bus": 2, "plugs": 5, "plug_kw": 20}],
        events=[{"at": 30, "kind": "line_damage", "target": "3-4"}],
    )
    inviting = twin.Action(v2g_invitations={f"{MARKUP}s": 9}, price_per_kwh={f"{MARKUP}s": 2}, load_share={MARKUP: 1})
    actions = {0: inviting, 1: twin.Action(open_lines=["2-3"]), 3: twin.Action(close_lines=["2-3"])}
    twin.run(build(folder / "case", **parts), Scripted(actions), out=folder / "run")
    return folder / "run"


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """The folder of a study of an hour with 1,000 kW of load and a substation, at two prices of shedding.

    One controller serves it all, one sheds a tenth, and one fails on its second day.
    """
    folder = tmp_path_factory.mktemp("swept")
    case = write(folder / "case", grid={"substation": "available"}, time={"grid_step_minutes": 15})
    twin.study(
        case,
        {MARKUP: Scripted({0: twin.Action(load_share={2: 0.9})}), "fragile": Fragile, "hold": "hold"},
        samples=3,
        sweep={"costs.shed_per_kwh": [40, 10]},
        require="load_served.all >= 95% in 30% of days",
        workers=0,
        out=folder / "study",
    )
    return folder / "study"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"none of {', '.join(BROWSERS)} is installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Open a report and wait for its charts. The test fails if it asks for any other file, or logs anything."""
    context, troubles = browser.new_context(viewport={"width": 1300, "height": 1000}, offline=True), []
    context.set_default_timeout(180_000)

    def opened(path):
        page, address = context.new_page(), path.resolve().as_uri()
        page.on("request", lambda request: request.url == address or troubles.append(request.url))
        page.on("console", lambda message: message.type in ("error", "warning") and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.goto(address)
        page.wait_for_selector("body[data-drawn]")
        return page

    yield opened
    context.close()
    assert troubles == []
