"""Supply against demand, the plan against what was delivered, and each generator."""

from collections.abc import Iterator

from twin.reports import colours
from twin.reports.day import Day
from twin.reports.plotting import Chart, Panels, literal
from twin.reports.run.timeline import MOST_PANELS, Timeline, amount_axis, foremost

_SOURCES = {
    "substation_kw": ("Substation", colours.SUBSTATION),
    "generators_kw": ("Generators", colours.GENERATOR),
    "renewables_kw": ("Renewables", colours.RENEWABLE),
    "v2g_kw": ("V2G", colours.V2G),
}
_PLANNED = {"served_kw": "Load served", "shed_kw": "Load shed"} | {name: label for name, (label, _) in _SOURCES.items()}


def supply_charts(day: Day) -> Iterator[Chart]:
    yield _supply(day)
    if day.result.periods["planned_served_kw"].notna().any():
        yield _plan(day)
    if day.scenario.settings.generators:
        yield _generators(day)


def _supply(day: Day) -> Chart:
    periods, time, panels = day.result.periods, Timeline(day), Panels(2, 2, height=290)
    panels.panel(time.axis(), amount_axis("Power (kW)"), "Supply and demand")
    for column, (label, colour) in _SOURCES.items():
        if (periods[column] > 0.05).any():
            panels.add(time.area(label, periods[column].clip(lower=0), colour, "supply"))
    if (periods["substation_kw"] < -0.05).any():
        panels.add(time.area("Export", periods["substation_kw"].clip(upper=0), colours.SUBSTATION, opacity=0.35))
    panels.add(time.line("Demand", periods["demand_kw"], colours.INK))
    panels.panel(time.axis(), amount_axis("Power (kW)"), "Load shed")
    panels.add(time.area("Shed as planned, or dark", periods["shed_planned_kw"], colours.FAINT, "shed"))
    panels.add(time.area("Shed in an emergency", periods["shed_emergency_kw"], colours.TROUBLE, "shed", 1))
    caption = "Means over each period. Supply also covers the losses, so it can lie a little above demand."
    return Chart("supply", "Supply against demand", caption, panels.plot())


def _plan(day: Day) -> Chart:
    periods, time = day.result.periods, Timeline(day)
    used = [name for name in _PLANNED if (periods[[name, f"planned_{name}"]].abs() > 0.05).any(axis=None)]
    used = used or ["served_kw"]
    panels = Panels(len(used), 2 if len(used) == 4 else 3, height=170)
    for name in used:
        panels.panel(time.axis(), amount_axis("Power (kW)"), _PLANNED[name])
        panels.add(time.area("Delivered", periods[name], colours.SKY, opacity=0.55))
        panels.add(time.line("Planned", periods[f"planned_{name}"], colours.INK, width=1.3))
    caption = "What the controller expected as each period began, and what came of it."
    return Chart("plan", "Planned against delivered", caption, panels.plot())


def _generators(day: Day) -> Chart:
    generators, time = day.scenario.settings.generators, Timeline(day)
    output, asked = day.by_period("generators", "p_kw"), day.by_period("generators", "set_point_kw")
    kept, note = foremost(output.sum(axis=0), MOST_PANELS, "that gave most")
    panels = Panels(len(kept), 2 if len(kept) == 4 else 3, height=160)
    for index in kept:
        title = f"{literal(generators[index].name, 24)}, bus {generators[index].bus}"
        panels.panel(time.axis(), amount_axis("Power (kW)"), title)
        panels.add(time.area("Output", output[:, index], colours.GENERATOR, opacity=0.45))
        panels.add(time.line("Set-point", asked[:, index], colours.INK, width=1.3))
        panels.rule("y", generators[index].p_max_kw)
    caption = "A generator leaves its set-point to balance its island. The dashed line is its limit."
    return Chart("generators", "Generators", caption + note, panels.plot())
