"""The page of a run: its verdict, totals, replay, charts and events."""

from collections import Counter

import numpy as np
from markupsafe import Markup

from scenarios.events import effective
from scenarios.scenario import Scenario
from twin.reports.day import Day, share
from twin.reports.pages import Finding, amount, counted, percent, render, words
from twin.reports.panels import Chart, Json
from twin.reports.replay.picture import frames, picture
from twin.reports.run.crews import crew_charts
from twin.reports.run.grid import load_charts, power_charts
from twin.reports.run.traffic import road_charts, station_charts
from twin.reports.run.voltages import voltage_charts
from twin.results.alerts import run_alerts, unrated
from twin.results.attached import attached_lines
from twin.results.communication import communication_lines
from twin.results.resilience import Service, statements
from twin.results.run import RunData, Total, total
from twin.results.stocks import counts_fuel, starting_stocks, stock_lines
from twin.results.summary import load_served

_VIOLATIONS = {"voltage": "voltage", "line_loading": "line loading", "generator": "a source's limits"}
_MOST_OF_A_KIND = 300
_MOST_NAMED = 12
_MOST_TRACEBACK = 20_000


def run_page(result: RunData) -> str:
    day, events = Day(result), result.events
    listed = events.groupby("kind", sort=False).head(_MOST_OF_A_KIND)
    return render(
        "run.html",
        summary=result.summary,
        scenario=result.scenario,
        day=day,
        findings=_findings(day) if day.steps else [],
        alerts=run_alerts(result.scenario, result.summary, events),
        storm=_storm(result.scenario),
        conditions=[*communication_lines(result.scenario, result.summary), *attached_lines(result)],
        balance=_balance(day),
        replay=_replay(day) if day.steps else None,
        sections=run_sections(result),
        events=listed.to_dict("records"),
        event_counts=Counter(events["kind"]),
        events_left_out=len(events) - len(listed),
        traceback=result.tracebacks[-_MOST_TRACEBACK:],
    )


def run_sections(result: RunData) -> dict[str, list[Chart]]:
    """Return the charts of a run, by the title of their section."""
    day = Day(result)
    if not day.steps:
        return {}
    sections = {
        "Power": [*power_charts(day)],
        "Loads": [*load_charts(day)],
        "Crews": [*crew_charts(day)],
        "Voltages": [*voltage_charts(day)],
        "Stations": [*station_charts(day)],
        "Roads": [*road_charts(day)],
    }
    return {title: charts for title, charts in sections.items() if charts}


def _findings(day: Day) -> list[Finding]:
    """Return the verdict: what a reader should know of a run before anything else."""
    cost = day.result.summary["cost"]
    others = (each.cost for kind in day.other_kinds for each in kind.readings if each.cost in cost)
    names = ("shedding", "curtailment", *["fuel"] * counts_fuel(day.scenario), *others, "travel")
    parts = ", ".join(f"{words(name)} {amount(cost[name], '$')}" for name in names)
    social = Finding("cost", "Social cost", amount(cost["social"], "$"), f"{parts.capitalize()}.")
    # The summary of an earlier release lacks these figures, but its tables tell them.
    resilience = day.result.summary.get("resilience") or Service(day.scenario, day.result.buses).figures()
    first = [*_score(day.result), _critical(day.result), _delivery(day), _violations(day), social]
    return [*first, *(Finding(*each) for each in statements(resilience)), *_stocks(day.result)]


def _storm(scenario: Scenario) -> str:
    """Say what this seed's storm did, beyond the damage that every seed has. Without a storm, say nothing."""
    if scenario.storm_damage is None:
        return ""
    changes = effective(scenario.outages(), scenario.storm_damage)

    def hit(element: str) -> str:
        names = [scenario.names(element)[each.index] for each in changes if each.element == element]
        listed = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
        return f"{counted(len(names), element)} ({listed})" if names else f"no {element}"

    roads = f" and closed {hit('road')}" if scenario.traffic.network.roads else ""
    fixed = f" Besides, every seed starts with {counted(scenario.damaged.sum(), 'damaged line')}."
    return f"It damaged {hit('line')}{roads}." + fixed * bool(scenario.damaged.any())


def _stocks(result: RunData) -> list[Finding]:
    """A run that ends with more in store has paid for something that the score does not credit."""
    if not (stocks := starting_stocks(result.scenario)):
        return []
    value = ", ".join(amount(result.summary["left"][each.name], each.unit) for each in stocks)
    detail = ". ".join([*stock_lines(result), "The score gives no credit for what is left."])
    return [Finding("stocks", "Left at the end", value, detail)]


def _score(result: RunData) -> list[Finding]:
    """The results of the first release have none."""
    cost, weight = result.summary["cost"], result.scenario.settings.costs.compensation_weight
    if "score" not in cost:
        return []
    pay = f"{amount(weight * cost['v2g_compensation'], '$')} of pay" if weight else "none of the pay"
    detail = f"The social cost, {amount(cost['violations'], '$')} for broken limits, and {pay} to drivers."
    return [Finding("score", "Score", amount(cost["score"], "$"), f"{detail} Lower is better.", cost["violations"] > 0)]


def _balance(day: Day) -> list[tuple[str, Total]]:
    """Return the rows of the table of totals, each with its label."""
    powers = {
        "served_kw": "Load served",
        **({"cold_load_kw": "of which cold load"} if day.has_cold_load else {}),
        "shed_kw": "Load shed",
        "shed_emergency_kw": "of which in emergencies",
        **{column: each.supply or words(each.energy).capitalize() for column, (_, each) in day.energies.items()},
        "substation_kw": "Substation",
        "losses_kw": "Losses",
    }
    labels = {column: f"{label} (kWh)" for column, label in powers.items()} | {"shedding_cost": "Cost of shedding ($)"}
    return [(label, total(day.result, column)) for column, label in labels.items()]


def _critical(result: RunData) -> Finding:
    shares = load_served(result.scenario, result.buses)
    critical, everything, label = shares["critical"], shares["all"], "Critical load served"
    if critical is None or everything is None:
        return Finding("critical", label, amount(None), "No critical load was due.")
    buses = counted(len(result.scenario.critical_buses), "bus", "buses")
    detail = f"At the {buses} of the highest priority. Of all load, {percent(everything)} was served."
    return Finding("critical", label, percent(critical), detail, critical < 0.99)


def _delivery(day: Day) -> Finding:
    served, cut = total(day.result, "served_kw"), total(day.result, "shed_emergency_kw").delivered
    emergencies = f"{amount(cut, 'kWh')} shed in emergencies"
    if served.planned is None or served.planned <= 0:
        stated = int(day.result.periods["planned_served_kw"].notna().sum())
        plans = f"a plan in {stated:,} of {day.periods:,} periods" if stated else "no plan"
        why = "planned to serve nothing" if served.planned is not None else f"stated {plans}"
        detail = f"The controller {why}; {emergencies}."
        return Finding("delivery", "Energy served", amount(served.delivered, "kWh"), detail)
    detail = f"{amount(served.delivered, 'kWh')} served of {amount(served.planned, 'kWh')} planned; {emergencies}."
    ratio = served.delivered / served.planned
    return Finding("delivery", "Delivered of planned", percent(ratio), detail, ratio < 0.99)


def _violations(day: Day) -> Finding:
    counts, voltage = day.result.summary["violations"], day.result.summary["voltage_pu"]
    broken = ", ".join(f"{_VIOLATIONS.get(kind, kind)} in {count:,}" for kind, count in counts.items() if count)
    detail = f"{broken.capitalize()} of" if broken else "In"
    span = "No bus was live." if voltage["min"] is None else f"Voltage {voltage['min']:.3f} to {voltage['max']:.3f} pu."
    if (spread_pu := (day.result.summary.get("phases") or {}).get("spread_pu")) is not None:
        span += f" That is over all phases, which were up to {spread_pu:.3f} pu apart at one bus."
    value = f"{sum(counts.values()):,}" if broken else "None"
    steps = counted(day.steps, "grid step")
    blind = f" {lines}." if (lines := unrated(day.result.scenario.feeder)) else ""
    return Finding("violations", "Violations", value, f"{detail} {steps}. {span}{blind}", bool(broken))


def _replay(day: Day) -> Json:
    drawing, steps = picture(day), frames(day)
    minutes = (steps * day.time.grid_step_minutes).tolist()
    totals = (day.by_step("buses", column).sum(axis=1)[steps] for column in ("served_kw", "demand_kw"))
    shed = 1 - np.nan_to_num(share(*totals), nan=1).clip(0, 1)
    most = max(float(shed.max()), 0.01)
    switched = np.diff(day.by_step("lines", "closed")[steps], axis=0).any(axis=1)
    return {
        "svg": Markup(drawing.svg(0)),
        "data": drawing.script_data(steps) | {"minutes": minutes, "moments": list(map(day.moment, minutes))},
        "shed": " ".join(f"{frame},{1 - value / most:.3f}" for frame, value in enumerate(shed.tolist())),
        "most_shed": float(shed.max()),
        "switched": (np.flatnonzero(switched) + 1).tolist(),
        "thinned": len(steps) < day.steps,
    }
