"""What the tests of scenarios share: where data lies, and what a refusal must hold."""

import io
from pathlib import Path

import openpyxl
import pytest

from scenarios.errors import InputError

REPOSITORY = Path(__file__).resolve().parents[2]
FORMAT_1 = Path(__file__).parent / "format_1"


def public_data(name):
    """A published file that may not be redistributed. The test is skipped where it is absent."""
    path = REPOSITORY.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"../shared/data/{name} is absent; it is not distributed with the project")
    return path


def assert_complete(error):
    assert error.problems
    for problem in error.problems:
        assert all([problem.file, problem.place, problem.cause, problem.mend]), problem
        assert str(problem) in str(error)


def refusal(read, *arguments, **options):
    """The one problem for which `read` refuses its input."""
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    assert_complete(caught.value)
    (problem,) = caught.value.problems
    return problem


def replaced(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def workbook(**sheets):
    """The bytes of an xlsx file with these rows on each sheet."""
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()
