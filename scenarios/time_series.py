"""What a feeder keeps of the time series in its pandapower network. Their values are read only if they are used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoadPart:
    """One of the elements that add up to a bus's load."""

    name: str
    bus: int
    kva: complex
    profile: str
    """The name of its time series, or nothing."""


@dataclass(frozen=True)
class TimeSeries:
    tables: tuple[str, ...]
    """Those of `net.profiles` that have rows, such as "load" and "renewables"."""
    loads: tuple[LoadPart, ...]
