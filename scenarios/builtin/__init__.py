"""The scenarios that ship with the package."""

from pathlib import Path

BUILT_IN = {
    "ieee33": "The IEEE 33-bus feeder with 20 roads over 96 periods; a reconstruction of the paper's 33P-20U",
    "city91": "A city with 91 buses and 35 roads over 96 periods; a reconstruction of the paper's 91P-35U",
}


def builtin_path(name: str) -> Path:
    return Path(__file__).parent / name / f"{name}.toml"
