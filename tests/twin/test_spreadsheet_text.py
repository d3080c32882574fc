"""Users' text in a CSV file of results is no formula, whichever separator a spreadsheet expects."""

import csv
import itertools

import pandas as pd
import pytest

from twin.results.folder import read_table, table_bytes


@pytest.mark.parametrize("breaks", [";\t\n", "\r"])
def test_no_cell_begins_a_formula_and_the_text_comes_back(tmp_path, breaks):
    texts = ["".join(letters) for letters in itertools.product(f"=-'\" a,{breaks}", repeat=4)] + ["+1", "@x", "\uff1d1"]
    (path := tmp_path / "events.csv").write_bytes(table_bytes(pd.DataFrame({"minute": 0, "name": texts})))
    for separator in ",;\t":
        with path.open(encoding="utf-8", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(" ").startswith(tuple("=+-@\uff1d"))]
    assert read_table(path, {"name": "text"}, ["name"])["name"].tolist() == texts
