"""Save charts as SVG files. Plotly draws in a browser, so the user's own Chrome, Chromium or Edge does it unseen."""

import base64
import json
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from scenarios.errors import InputError, bad_input
from scenarios.files import is_marked, temporary_folder, write_together, writing
from twin.reports.pages import render
from twin.reports.panels import Chart

_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome", "microsoft-edge", "msedge"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
)
_MOST_SECONDS = 600
_MARK = b"<!-- A chart of v2g-twin -->\n"
_BY_HAND = "Each chart in report.html also has links that save it."


def save_charts(charts: Sequence[Chart], folder: Path) -> list[Path]:
    """Write each chart and each of its panels, and return the paths. Raises `InputError`."""
    names = [name for chart in charts for name in chart.file_names()]
    paths = [folder / f"{name}.svg" for name in names]
    with writing(folder):
        taken = [path for path in paths if path.exists() and not is_marked(path, _MARK)]
    if taken:
        mend = "Move it, or choose another folder."
        raise bad_input(taken[0], "", "this exists and is not a saved chart, so it will not be overwritten", mend)
    pictures = _pictures(render("export.html", charts=charts))
    if len(pictures) != len(paths):
        raise _refusal("the browser did not draw them all", _BY_HAND)
    write_together((path, _MARK + svg.encode(errors="replace")) for path, svg in zip(paths, pictures, strict=True))
    return paths


def _pictures(page: str) -> list[str]:
    if not (browser := next(filter(None, map(shutil.which, _BROWSERS)), None)):
        raise _refusal("saving charts needs Chrome, Chromium or Edge", f"Put one on the PATH. {_BY_HAND}")
    with temporary_folder() as temporary:
        file = Path(temporary) / "charts.html"
        with writing(file):
            file.write_bytes(page.encode(errors="backslashreplace"))
        flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # It does not start as root without.
        flags += [f"--user-data-dir={file.parent / 'profile'}", f"--virtual-time-budget={1000 * _MOST_SECONDS}"]
        try:
            ended = subprocess.run(
                [browser, *flags, "--dump-dom", file.as_uri()], capture_output=True, timeout=_MOST_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise _refusal(f"{browser} could not draw them ({type(error).__name__})", _BY_HAND) from None
    if not (found := re.search(rb'<pre id="pictures">([\w+/=]+)</pre>', ended.stdout)):
        said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise _refusal(f"{browser} drew nothing ({said or 'it gave no reason'})", _BY_HAND)
    pictures: list[str] = json.loads(base64.b64decode(found[1]))
    return pictures


def _refusal(cause: str, mend: str) -> InputError:
    return bad_input("", "--charts", cause, mend)
