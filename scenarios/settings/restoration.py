"""The keys of `[storm]`, `[[crews]]` and `[repairs]`."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from scenarios.settings.networks import NumberOrName
from scenarios.settings.types import Amount, Name, Positive, Share, Table, Unit, for_all

_Chances = Annotated[dict[str, Share], BeforeValidator(for_all, json_schema_input_type=Share | dict[str, Share])]
_Curve = tuple[tuple[Amount, Share], ...]


def _rising(points: _Curve) -> _Curve:
    if len(points) < 2 or any(low[0] >= high[0] or low[1] > high[1] for low, high in pairwise(points)):
        raise ValueError("two or more points [m/s, probability], with rising speeds and no falling probability")
    return points


class Storm(Table):
    """Damage that is drawn anew for each seed, and that is there when the run starts. It adds to `grid.damaged_lines`.

    Each line fails independently of the others. The two directions of a road share one draw.
    """

    line_probability: _Chances = Field(default={})
    """The chance that each line is damaged: `{ default = 0.05, "7-8" = 0.5 }`, or one number for all. A line that is
    given none has that of `wind_m_s`, or else 0."""
    road_probability: _Chances = Field(default={})
    """The chance that each road is closed, written in the same way. It stays closed unless an event opens it."""
    wind_m_s: Annotated[Amount, Unit("m/s")] | None = None
    """The wind speed, which `fragility` turns into the chance that a line is damaged."""
    fragility: Annotated[_Curve, AfterValidator(_rising)] | None = None
    """Points `[m/s, probability]`, such as `[[20, 0], [40, 0.2], [60, 1]]`. Straight lines join them, and the curve is
    level beyond its ends."""
    announced: bool = False
    """With `false` controllers see the damage in the first observation, and one policy serves all seeds. With `true` it
    is in the scenario that they are given, and the planners train anew for each seed."""


class Crew(Table):
    """A repair crew. It drives to the damaged line that the controller names, and repairs it."""

    name: Name
    """Its name, which no other crew may have."""
    node: NumberOrName | None = None
    """The road node of its depot. It is left out only in a scenario without roads, where crews arrive at once."""


class Repairs(Table):
    """The work of the crews."""

    hours: Annotated[
        dict[str, Positive], BeforeValidator(for_all, json_schema_input_type=Positive | dict[str, Positive]), Unit("h")
    ] = Field(default={"default": 5.0})
    """The mean time that a line's repair takes: `{ default = 3, "7-8" = 8 }`, or one number for all."""
    spread: Annotated[Amount, Field(le=3)] = 0.3
    """The standard deviation of that time over its mean, up to 3 (gamma distribution)."""
    nodes: dict[str, NumberOrName] = Field(default={})
    """By line: the road node from which it is reached, as in `{ "7-8" = 12 }`, with `default` for all others. A line
    that is given none takes the nearest node by coordinates, or else that of the nearest station along the feeder."""
