"""What a storm may damage, and where and for how long crews work on it."""

from dataclasses import dataclass

from scenarios.arrays import Floats
from scenarios.roads import Node


@dataclass(frozen=True, eq=False)
class StormChances:
    lines: Floats
    """By line: the chance that it is damaged."""
    roads: Floats
    """By road: the chance that it is closed."""

    def of(self, element: str) -> Floats | None:
        return {"line": self.lines, "road": self.roads}.get(element)


@dataclass(frozen=True, eq=False)
class Worksites:
    """By line."""

    nodes: tuple[Node | None, ...]
    """The road node from which it is reached. It is None without roads, and may be for a line that cannot fail."""
    hours: Floats
    """The mean time that its repair takes."""
