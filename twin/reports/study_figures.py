"""How a study's report shows a figure: as text, on an axis, and with its interval."""

from collections.abc import Sequence

from twin.reports import colours
from twin.reports.pages import amount, percent
from twin.reports.panels import Json
from twin.results.study import FIGURES, has_no_width

HEADLINES = (
    "load_served.critical",
    "energy_kwh.shed_emergency",
    "cost.shedding",
    "energy_kwh.v2g",
    "violations.voltage",
)
"""They follow the figure by which the study was ranked."""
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
    if interval and has_no_width(interval):
        return "no spread seen"
    return " to ".join((change if changes else reading)(end, name) for end in interval) if interval else "no interval"


def heading(name: str) -> str:
    label, unit, *_ = FIGURES[name]
    return label if unit in ("count", "share") else f"{label} ({_SCALED.get(unit, (unit,))[0]})"


def confidence(summary: Json) -> str:
    return f"{100 * summary['confidence']:g}%"


def factor(name: str) -> int:
    return _SCALED.get(FIGURES[name].unit, ("", 1))[1]


def value_axis(name: str, changes: bool = False) -> Json:
    unit = " (% points)" if changes else " (%)"
    axis = {"title": heading(name) + unit * (FIGURES[name].unit == "share")}
    return axis if changes else axis | {"rangemode": "nonnegative"}


def whiskers(means: Sequence[float], intervals: Sequence[Sequence[float] | None], name: str) -> Json:
    """Return error bars. An interval need not be symmetric, and a mean may have none."""
    pairs = [(mean, *(interval or (mean, mean))) for mean, interval in zip(means, intervals, strict=True)]
    above, below = ([factor(name) * abs(each[end] - each[0]) for each in pairs] for end in (2, 1))
    return {"type": "data", "array": above, "arrayminus": below, "thickness": 1.6, "width": 4}


def estimate(mean: float, interval: Sequence[float] | None, name: str) -> tuple[list[float], str]:
    """Return what a mean and its interval cover on an axis, and the same as text."""
    values = [value * factor(name) for value in (mean, *(interval or ()))]
    spread = f" ({amount(values[1])} to {amount(values[2])})" if interval and not has_no_width(interval) else ""
    return values, amount(values[0]) + spread


def marker(index: int) -> Json:
    """Return the marker of a controller, which has a shape as well as a colour."""
    return {"color": colours.SERIES[index % len(colours.SERIES)], "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 9}
