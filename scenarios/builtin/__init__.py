"""The scenarios that ship with the package."""

from pathlib import Path

BUILT_IN = {
    "ieee33": "The IEEE 33-bus feeder with 20 roads over 96 periods; a reconstruction of the paper's 33P-20U",
    "city91": "A city with 91 buses and 35 roads over 96 periods; a reconstruction of the paper's 91P-35U",
    "blackout33": "The ieee33 case in an outage of up to three days, with a battery and too little fuel",
    "storm91": "The city91 case after an invented storm, with two repair crews, loads in blocks and cold load",
}


def builtin_path(name: str) -> Path:
    """Return the file of a built-in scenario. Those that share their data share a folder."""
    return next(Path(__file__).parent.glob(f"*/{name}.toml"))
