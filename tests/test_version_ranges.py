"""The declared ranges admit no version that another dependency rules out."""

import tomllib
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
DECLARED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["gym"]]
PUBLISHED = {("pandapower", "3.5.6"): ["pandas~=2.3", "networkx~=3.6", "scipy>=1.15", "numpy>=1.26,<2.5"]}
"""From the metadata of the strictest dependency, so that it still counts when a later release is installed."""


def ends(requirement):
    """Return the lowest version that a range admits, and one just under its cap."""
    bounds = {each.operator: Version(each.version) for each in requirement.specifier}
    *leading, last = bounds["<"].release
    return bounds[">="], Version(".".join(map(str, [*leading, last - 1, 999])))


def conflicts(declared):
    """Only a dependency's lowest admitted release counts, so a new release with new needs fails nothing."""
    ranges = {canonicalize_name(each.name): ends(each) for each in map(Requirement, declared)}
    known = {(canonicalize_name(each.name), each.version): each.requires or [] for each in distributions()} | PUBLISHED
    return {
        f"{name} rules out {need.name} {end}"
        for (name, version), needs in known.items()
        if name in ranges and Version(version) == ranges[name][0]
        for need in map(Requirement, needs)
        if not need.marker or need.marker.evaluate({"extra": ""})
        for end in ranges.get(canonicalize_name(need.name), ())
        if end not in need.specifier
    }


def test_both_ends_of_every_range_suit_the_other_dependencies():
    assert conflicts(DECLARED) == set()


def test_a_range_that_is_too_wide_at_either_end_is_found():
    assert conflicts(["pandapower>=3.5.6,<3.6", "networkx>=3.4,<4", "pandas>=2.3,<4"]) == {
        "pandapower rules out networkx 3.4",
        "pandapower rules out pandas 3.999",
    }
