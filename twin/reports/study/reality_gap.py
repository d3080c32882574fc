"""The step from the planner's model to the twin, by its causes."""

from collections.abc import Iterator

from twin.reports import colours
from twin.reports.plotting import Chart, Json, Panels
from twin.reports.study.readings import factor, label_axis, value_axis, whiskers

CAUSES = {
    "ac_physics": ("AC physics", colours.BLUE),
    "traffic_dynamics": ("Traffic dynamics", colours.GREEN),
    "driver_behaviour": ("Driver behaviour", colours.ORANGE),
}
GAP_FIGURES = ("cost.social", "energy_kwh.shed_emergency", "energy_kwh.v2g")


def gaps_of(point: Json) -> dict[str, Json]:
    """By controller, in the order of the ranking."""
    gaps = {label: point["controllers"][label]["reality_gap"] for label in point["ranking"]}
    return {label: gap for label, gap in gaps.items() if gap and gap["figures"]}


def gap_charts(summary: Json, point: Json) -> Iterator[Chart]:
    if not (gaps := gaps_of(point)):
        return
    panels = Panels(len(GAP_FIGURES), 3, height=24 + 62 * len(gaps), own_axes=True)
    for number, name in enumerate(GAP_FIGURES):
        panels.panel(value_axis(name, changes=True), label_axis(gaps, number == 0))
        for rank, (cause, (label, colour)) in enumerate(CAUSES.items()):
            steps = [gap["figures"][name][cause] for gap in gaps.values()]
            means = [step["mean"] for step in steps]
            bars = {"type": "bar", "orientation": "h", "name": label, "width": 0.24, "marker": {"color": colour}}
            at = {
                "x": [mean * factor(name) for mean in means],
                "y": [row + (rank - 1) * 0.26 for row in range(len(gaps))],
            }
            doubt = whiskers(means, [step["ci"] for step in steps], name) | {"color": colours.INK, "thickness": 1.2}
            panels.add(bars | at | {"error_x": doubt, "hoverinfo": "x+name"})
    caption = (
        "What each cause adds as it is switched on, in this order, between the planner's model and the twin. "
        f"Means over the same days, with {100 * summary['confidence']:g}% confidence intervals."
    )
    yield Chart("reality_gap", "The reality gap", caption, panels.plot(hovermode="closest", barmode="overlay"))
