"""The crews in the replay: a numbered pin on each map, and a line of text that says what each does."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.reports import colours
from twin.reports.charts import shortened
from twin.reports.crews import CrewState, crew_states
from twin.reports.day import Day
from twin.reports.replay import symbols
from twin.reports.replay.drawing import Drawing, Points, Tip, Varying, choose, shown
from twin.reports.replay.layout import middle

_COLUMNS, _MOST_LISTED, _ROW_HEIGHT = 3, 12, 26
_TILTS = (0, 65, -65, 130, -130)
"""In degrees, for the pins that point at one place."""
_SAYINGS = {"driving": "drives to line {}", "waiting": "waits, bound for line {}", "working": "works on line {}"}


class _Spot(NamedTuple):
    at: complex
    lean: int = 0
    """Of a pin there, in degrees clockwise from upright."""


class CrewPins:
    def __init__(self, day: Day) -> None:
        self._day, self._states = day, crew_states(day)
        self.roster_height = _ROW_HEIGHT * math.ceil(min(len(self._states), _MOST_LISTED) / _COLUMNS)

    def on_feeder(self, drawing: Drawing, routes: Sequence[Points]) -> None:
        """Point at the middle of the line that each crew is bound for or works on."""
        names = self._day.scenario.feeder.line_names
        lines = {name: _beside(route, middle(route)) for name, route in zip(names, routes, strict=True)}
        self._pins(drawing, "feeder", lambda state: lines.get(state.target))

    def on_roads(self, drawing: Drawing, tops: Points, routes: Mapping[str, Points]) -> None:
        """`tops` has the upper edge of each node, so that a pin does not hide the node's number."""
        nodes = dict(zip(map(str, self._day.scenario.traffic.network.nodes), map(_Spot, tops.tolist()), strict=True))

        def place(state: CrewState) -> _Spot | None:
            if not state.road:
                return nodes.get(state.node)
            start, end = routes[state.road].tolist()
            return _beside(routes[state.road], start + state.road_share * (end - start))

        self._pins(drawing, "roads", place)

    def roster(self, drawing: Drawing, top: float) -> None:
        for index, (name, states) in enumerate(list(self._states.items())[:_MOST_LISTED]):
            row, column = divmod(index, _COLUMNS)
            at = complex(29 + column * (drawing.width - 40) / _COLUMNS, top + (row + 0.5) * _ROW_HEIGHT)
            symbols.crew(drawing, at, _activities(states), str(index + 1))
            sayings = [f"Crew {shortened(name, 16)} {_saying(state)}" for state in states]
            drawing.text(at.real + 15, at.imag, _varying(sayings), 13)

    def _pins(self, drawing: Drawing, where: str, place: Callable[[CrewState], _Spot | None]) -> None:
        taken = Counter[tuple[int, int, int]]()
        for number, (name, states) in enumerate(self._states.items(), start=1):
            places, pins, heads = list(map(place, states)), [], []
            for step, (at, lean) in enumerate(each or _Spot(0j) for each in places):
                spot = step, round(at.real / symbols.BADGE), round(at.imag / symbols.BADGE)
                tilt = lean + _TILTS[taken[spot] % len(_TILTS)]
                taken[spot] += 1
                head = at - 1j * symbols.PIN_LENGTH * np.exp(1j * math.radians(tilt))
                pins.append(f"translate({at.real:.1f} {at.imag:.1f}) rotate({tilt})")
                heads.append(f"translate({head.real:.1f} {head.imag:.1f})")
            worked = np.array([state.worked_minutes if state.target else np.nan for state in states])
            symbols.pin(
                drawing,
                (_varying(pins), _varying(heads)),
                _activities(states),
                str(number),
                Tip(f"Crew {shortened(name, 80)}", {"{} min of work done on that line": worked}),
                shown([at is not None for at in places]),
                data_crew=f"{number} on the {where}",
                data_state=_varying(list(map(_saying, states))),
            )


def _beside(route: Points, at: complex) -> _Spot:
    """An upright pin would hide a line or a road that runs up the map."""
    way = route[-1] - route[0]
    return _Spot(at, 90 if abs(way.imag) > abs(way.real) else 0)


def _saying(state: CrewState) -> str:
    if state.target:
        return _SAYINGS[state.activity].format(shortened(state.target, 20))
    return "drives to the end of its road" if state.road else "is idle"


def _activities(states: list[CrewState]) -> Varying:
    return choose([list(colours.CREWS).index(state.activity) for state in states], *colours.CREWS)


def _varying(texts: list[str]) -> Varying:
    distinct, codes = np.unique(texts, return_inverse=True)
    return choose(codes, *distinct)
