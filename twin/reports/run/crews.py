"""The timeline of the repair crews."""

from collections.abc import Iterator

from twin.reports import colours
from twin.reports.charts import date_at, literal, time_axis
from twin.reports.crews import Spell, crew_states, spells
from twin.reports.day import Day
from twin.reports.panels import Chart, Json, Panels


def crew_charts(day: Day) -> Iterator[Chart]:
    if not (crews := crew_states(day)):
        return
    rows = {
        f"{number}: {literal(name, 24)}": spells(day, name, states)
        for number, (name, states) in enumerate(crews.items(), start=1)
    }
    panels = Panels(height=max(70, len(rows) * (36 if len(rows) <= 12 else 18)))
    names = {"type": "category", "categoryarray": list(rows), "autorange": "reversed", "showgrid": False}
    panels.panel(time_axis(day), {"title": "Crew"} | names)
    for activity in colours.CREWS:
        if own := [(row, spell) for row, each in rows.items() for spell in each if spell.activity == activity]:
            panels.add(_bars(day, activity, own))
    caption = (
        "Each bar of work names its line; point at any bar for its line and its length. "
        "A line counts as repaired from the first period that begins once its work is done."
    )
    yield Chart("crews", "What the crews did", caption, panels.plot(barmode="overlay", hovermode="closest"))


def _bars(day: Day, activity: str, own: list[tuple[str, Spell]]) -> Json:
    minutes = [spell.end_minute - spell.start_minute for _, spell in own]
    lines = [literal(spell.line) for _, spell in own]
    return {
        "type": "bar",
        "orientation": "h",
        "name": activity.capitalize(),
        "y": [row for row, _ in own],
        "base": [date_at(day, spell.start_minute) for _, spell in own],
        "x": [round(60_000 * each) for each in minutes],
        "marker": {"color": colours.CREWS[activity]},
        "text": lines,
        "textposition": "inside" if activity == "working" else "none",
        "insidetextanchor": "middle",
        "textangle": 0,
        "hovertext": [
            f"{activity.capitalize()} for {length:,.1f} min" + f", line {line}" * bool(line)
            for length, line in zip(minutes, lines, strict=True)
        ],
        "hoverinfo": "text",
    }
