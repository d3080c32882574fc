"""Seeded mutations of the scenario file, CSV tables and workbooks: each loads to finite numbers, or is refused."""

import datetime
import io
import random
import re
import shutil
import warnings
import zipfile
from collections import Counter

import numpy as np
import pytest

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from scenarios.loading.export import resolved_files
from tests.builders import write
from tests.scenarios.support import FORMAT_1, assert_complete, workbook

CELLS = [
    *(
        "",
        "0",
        "-1",
        "1,5",
        "1.234",
        "1e15",
        "1e308",
        "1e-320",
        "9" * 5000,
        "nan",
        "NA",
        "²",
        "٣",
        "50%",
        "#REF!",
        "=A1",
    ),
    *("24:00", "99:99", "00:00", "6 pm", "12:00+14:00", "12:00Z", "0001-01-01", "9999-12-31 24:00", "31.02.2024"),
    *("2024-10-27 02:00", "1/2/3", "3 ßßß 2024", "45365.5", "1700000000", "202403140615", "Total", "# note"),
    *("time", "date", "hour", "minute", "period", "year", "month", "day", "end", "utc", "load", "a_actual"),
    *"\n\t ,;|\"'-.:/<>&\0\ufeff",
]
TOML = [
    "",
    "0",
    "-1",
    "1e9",
    "inf",
    "true",
    '""',
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    "[[1]]",
    "1979-05-27",
    "07:32:00",
    *'\n.="[]#',
]
HINTS = {
    "date": ["2024-03-30", "2024-03-31", "0001-01-01"],
    "date_order": ["dmy", "mdy"],
    "time_zone": ["Europe/Berlin", "Pacific/Apia"],
    "stamps": ["start", "end"],
    "row_minutes": [0.05, 7, 180, 1440],
    "gaps": ["hold", "interpolate"],
    "decimal": [".", ","],
    "divide_by": [{"load": "peak"}, {"load": 1e-9}],
}
TIMES = [datetime.datetime(2024, 3, 30) + datetime.timedelta(hours=3 * row) for row in range(20)]
LAYOUTS = [
    (["time"], ["%Y-%m-%d %H:%M"]),
    (["time"], ["%Y-%m-%dT%H:%M+01:00"]),
    (["time"], ["%H:%M"]),
    (["date", "time"], ["%d/%m/%y", "%I:%M %p"]),
    (["date", "hour"], ["%d %b %Y", "%H"]),
    (["year", "month", "day", "hour"], ["%Y", "%m", "%d", "%H"]),
    (["hour"], ["%H"]),
    ([], []),
]


def outcome(path, overrides=None):
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scenario = load(path, overrides)
    except InputError as error:
        assert_complete(error)
        return "refused"
    assert scenario.load_factor.shape == (scenario.time.periods,)
    assert np.all(np.isfinite(scenario.load_factor) & (scenario.load_factor >= 0))
    assert not (scenario.renewable_history and np.isinf(scenario.renewable_history.errors).any())
    assert scenario.fingerprint
    assert resolved_files(scenario)
    return "loaded"


def mutated(chance, parts, others):
    """Replace, insert, drop, repeat or swap up to three parts, or cut the end off."""
    parts = list(parts)
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(parts)), chance.randrange(len(parts))
        new = chance.choice(others)
        if (kind := chance.randrange(12)) == 0:
            del parts[at + 1 :]
        elif kind == 1:
            parts[at], parts[other] = parts[other], parts[at]
        else:
            parts[at : at + 1] = chance.choice(
                [[new], [new], [new, parts[at]], [parts[at]] * 2, parts[:at][-1:] or [new]]
            )
    return parts


def rows_of(chance):
    names, forms = chance.choice(LAYOUTS)
    rows = [[*names, "load", "a_forecast", "a_actual"]]
    rows += [[*map(time.strftime, forms), f"0.{time.hour}", "100", f"{90 + time.hour}"] for time in TIMES]
    if chance.random() < 0.5:
        row = chance.choice([0, 1, chance.randrange(len(rows))])
        rows[row] = mutated(chance, rows[row], CELLS)
    if chance.random() < 0.2:
        column, cell = chance.randrange(len(rows[-1])), chance.choice(CELLS)
        rows[1:] = [[*row[:column], cell, *row[column + 1 :]] for row in rows[1:]]
    return mutated(chance, rows, [[], ["Total", "1"], ["kW"]]) if chance.random() < 0.4 else rows


def csv_bytes(chance):
    text = "\n".join(map(chance.choice(",;\t").join, rows_of(chance)))
    if chance.random() < 0.4:
        text = "".join(mutated(chance, re.findall(r"\w+|\W", text) or [""], CELLS))
    data = text.encode(chance.choice(["utf-8", "utf-16", "cp1252"]), "replace") or b" "
    return bytes(mutated(chance, data, range(256))) if chance.random() < 0.1 else data


def xlsx_bytes(chance):
    rows = [[cell.replace("\0", "") for cell in row] for row in rows_of(chance)]
    if (kind := chance.randrange(4)) > 1:
        rows = [["time", "load", "a_forecast", "a_actual"], *([time, 0.5, 100, 90 + time.hour] for time in TIMES)]
    data = workbook(day=rows)
    if kind < 2:
        return bytes(mutated(chance, data, range(256))) if kind else data
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        victim = chance.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
        for name in source.namelist():
            words = re.findall(r"[\w.]+|\W", source.read(name).decode())
            others = [*CELLS, "XFD1048576", "A0", "1048576", "f", "s", "d", "b", "e"]
            target.writestr(name, "".join(mutated(chance, words, others) if name == victim else words))
    return copy.getvalue()


def table_outcomes(folder, make, seeds):
    path = write(folder, renewables=[{"name": "a", "bus": 2, "capacity_kw": 1, "forecast": 1}])
    for seed in seeds:
        chance = random.Random(seed)
        (folder / "table.dat").write_bytes(make(chance))
        time = {"periods": chance.choice([1, 2, 12]), "period_minutes": chance.choice([15, 180, 180, 1440])}
        hints = {key: chance.choice(values) for key, values in HINTS.items() if chance.random() < 0.15}
        use = chance.choice([{"grid.load_profile": "table.dat:load"}] * 2 + [{"uncertainty.history": "table.dat"}])
        start = chance.choice([{}, {"start": "04:30"}, {"start": "06:00"}])
        yield outcome(path, use | {"time": time | start, "files": {"table.dat": hints}})


def scenario_outcomes(folder, seeds):
    path = shutil.copytree(FORMAT_1, folder / "case") / "every_key.toml"
    lines = path.read_text().splitlines()
    lines += ["[[events]]", "at = 30", 'kind = "line_repair"', 'target = "20-30"', '[files."day.csv"]', 'gaps = "hold"']
    for seed in seeds:
        chance, changed = random.Random(seed), list(lines)
        for _ in range(chance.randrange(3)):
            row = chance.randrange(len(lines))
            value = chance.choice([*TOML, chance.choice(lines).rpartition("=")[2]])
            changed[row] = f"{lines[row].partition('=')[0].strip('[]')} = {value}"
        if chance.random() < 0.5:
            changed = mutated(chance, changed, ["", *lines])
        text = "\n".join(changed)
        if chance.random() < 0.2:
            text = "".join(mutated(chance, re.findall(r"\w+|\W", text) or [""], TOML))
        path.write_text(text, encoding="utf-8")
        yield outcome(path)


def assert_both_outcomes(outcomes):
    """Mutations that were all refused, or all harmless, would try little."""
    counts = Counter(outcomes)
    assert min(counts["loaded"], counts["refused"]) > 0.1 * counts.total()


@pytest.mark.parametrize(("make", "count"), [(csv_bytes, 500), (xlsx_bytes, 200)])
def test_a_mutated_table_loads_or_is_refused(tmp_path, make, count):
    assert_both_outcomes(table_outcomes(tmp_path, make, range(count)))


def test_a_mutated_scenario_loads_or_is_refused(tmp_path):
    assert_both_outcomes(scenario_outcomes(tmp_path, range(500)))
