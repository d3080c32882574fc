"""A study's figures as text, and along an axis."""

import json
from collections.abc import Iterable, Mapping, Sequence

from twin.reports import colours
from twin.reports.pages import amount, percent
from twin.reports.plotting import Json, literal
from twin.studies.figures import FIGURES

HEADLINES = (
    "cost.social",
    "load_served.critical",
    "energy_kwh.shed_emergency",
    "cost.shedding",
    "energy_kwh.v2g",
    "violations.voltage",
)
_SCALED = {"share": ("%", 100), "s": ("ms", 1000)}
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")


def reading(value: float | None, name: str) -> str:
    """Return a figure without its unit, unless it is a share."""
    unit = FIGURES[name].unit
    if value is None or unit not in ("share", "pu"):
        return amount(value and value * factor(name))
    return percent(value) if unit == "share" else f"{value:.3f}"


def change(value: float, name: str) -> str:
    return amount(value * factor(name), signed=True)


def span(interval: Sequence[float] | None, name: str, changes: bool = False) -> str:
    return " to ".join((change if changes else reading)(end, name) for end in interval) if interval else "no interval"


def heading(name: str) -> str:
    label, unit, *_ = FIGURES[name]
    return label if unit in ("count", "share") else f"{label} ({_SCALED.get(unit, (unit,))[0]})"


def factor(name: str) -> int:
    return _SCALED.get(FIGURES[name].unit, ("", 1))[1]


def value_axis(name: str, changes: bool = False) -> Json:
    unit = " (% points)" if changes else " (%)"
    axis = {"title": heading(name) + unit * (FIGURES[name].unit == "share")}
    return axis if changes else axis | {"rangemode": "nonnegative"}


def label_axis(labels: Iterable[str], shown: bool = True) -> Json:
    """The rows are numbered, as two labels may be alike once they are shortened."""
    texts = [literal(label, 44) for label in labels]
    ticks = {"tickvals": list(range(len(texts))), "ticktext": texts, "showticklabels": shown}
    return ticks | {"range": [len(texts) - 0.4, -0.6], "zeroline": False}


def whiskers(means: Sequence[float], intervals: Sequence[Sequence[float] | None], name: str) -> Json:
    """Return error bars. An interval need not be symmetric, and a mean may have none."""
    pairs = [(mean, *(interval or (mean, mean))) for mean, interval in zip(means, intervals, strict=True)]
    above, below = ([factor(name) * abs(each[end] - each[0]) for each in pairs] for end in (2, 1))
    return {"type": "data", "array": above, "arrayminus": below, "thickness": 1.6, "width": 4}


def marker(index: int) -> Json:
    """Each controller has a shape as well as a colour."""
    return {"color": colours.SERIES[index % len(colours.SERIES)], "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 9}


def setting(sweep: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {spelt(value)}" for key, value in sweep.items())


def spelt(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
