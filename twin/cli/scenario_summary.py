"""The summary of a scenario that `twin check` gives, as JSON and in words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from controller.model.configuration import Configuration
from scenarios.arrays import Bools, Floats
from scenarios.devices import LISTED
from scenarios.devices.kind import Total
from scenarios.equipment import BusId
from scenarios.events import BEFOREHAND, TANK, Outages
from scenarios.feeder import Feeder
from scenarios.loops import chords
from scenarios.scenario import Scenario
from scenarios.sessions import BATTERY, DWELL
from simulators.signals import possible_event
from twin.cli.restoration_summary import restoration_facts, restoration_lines
from twin.results.communication import link_words

Facts = dict[str, Any]
_MOST_SHOWN = 12
_ALWAYS_COUNTED = ("generators", "renewables", "stations")
"""Any other kind of device is mentioned in the text only if the scenario has some."""


def summary_facts(scenario: Scenario) -> Facts:
    """Return what was understood of a scenario, in units that readers can compare with their own data."""
    feeder, traffic = scenario.feeder, scenario.traffic
    load_kw = np.array([bus.load_kw for bus in feeder.buses])
    factors = scenario.load_profiles.by_bus
    peak, hours = factors[scenario.load_factor.argmax()], factors.sum(axis=0) * scenario.time.period_hours
    live = Configuration.initial(scenario).energised(scenario)
    reached = _reached(scenario, BEFOREHAND)
    return {
        "name": scenario.name,
        "fingerprint": scenario.fingerprint,
        "periods": scenario.time.periods,
        "period_minutes": scenario.time.period_minutes,
        "start": scenario.time.start,
        "buses": len(feeder.buses),
        "lines": len(feeder.lines),
        "damaged_lines": int(scenario.damaged.sum()),
        "peak_load_kw": float(load_kw @ peak),
        "demand_kwh": float(load_kw @ hours),
        **{kind.table: len(scenario.devices(kind)) for kind in LISTED},
        "roads": len(traffic.network.roads),
        "pairs": len(traffic.pairs),
        "routes": len(traffic.routes),
        "dark_buses": [bus.id for bus, lit in zip(feeder.buses, live, strict=True) if not lit],
        "unreachable_buses": [bus.id for bus, lit in zip(feeder.buses, reached, strict=True) if not lit],
        "unreachable_peak_kw": float(load_kw[~reached] @ peak[~reached]),
        "unreachable_kwh": _unreachable_kwh(scenario, load_kw),
        "feeder": _feeder(scenario),
        "supply": _supply(scenario),
        "islands": list(_islands(scenario, load_kw * peak, live)),
        "traffic": _traffic(scenario) if traffic.network.roads else None,
        "profiles": dict(_profiles(scenario)),
        "events": list(_events(scenario)),
        "random_events": list(_random_events(scenario)),
        **restoration_facts(scenario),
        **({} if (link := scenario.settings.communication).perfect else {"communication": link.model_dump()}),
    } | _sessions(scenario)


def summary_lines(scenario: Scenario, facts: Facts) -> Iterator[str]:
    """Yield the same in words."""
    feeder, supply = facts["feeder"], facts["supply"]
    yield "{name} is a valid scenario (fingerprint {fingerprint})".format(**facts)
    yield "{periods} periods of {period_minutes:g} min".format(**facts)
    yield f"  From {facts['start']}, for {facts['periods'] * facts['period_minutes'] / 60:g} h"
    size = "{buses} buses, {lines} lines ({damaged_lines} damaged)".format(**facts)
    yield f"{size}, a peak load of {facts['peak_load_kw']:,.0f} kW"
    load = "{load_kw:,.1f} kW and {load_kvar:,.1f} kvar".format(**feeder)
    levels = _some([f"{kv:g}" for kv in feeder["nominal_kv"]])
    yield f"  The network's own load is {load}" + (f", at {levels} kV" if levels else "")
    yield "  The run demands {demand_kwh:,.0f} kWh".format(**facts)
    yield (
        "  Lines: {open_lines} open, {switchable_lines} switchable, {rated_lines} with a rating, "
        "{transformers} transformers, {bus_switches} bus switches"
    ).format(**feeder)
    if feeder["closed_loops"]:
        yield "  Loops that the file has closed, and that may stay so: {closed_loops}".format(**feeder)
    if feeder["buses_by_phases"]:
        yield "  Unbalanced. Buses with three phases: {2}, with two: {1}, with one: {0}".format(
            *feeder["buses_by_phases"]
        )
    at = _some(feeder["substation_buses"])
    yield f"  Substation at bus {at}: {feeder['substation']}" if at else "  No substation"
    kinds = (kind for kind in LISTED if facts[kind.table] or kind.table in _ALWAYS_COUNTED)
    yield ", ".join(
        f"{facts[kind.table]} {kind.name if facts[kind.table] == 1 else kind.table}" for kind in kinds
    ).replace("_", " ")
    yield (
        "  Generators {generators_kw:,.0f} kW; renewables {renewables_kw:,.0f} kW, "
        "forecast to give {renewables_kwh:,.0f} kWh; plugs {stations_kw:,.0f} kW"
    ).format(**supply)
    for totals in _totals(scenario):
        yield "  " + ", ".join(total.words.format(total.value) for total in totals)
    yield "{roads} roads, {pairs} origin-destination pairs, {routes} routes".format(**facts)
    yield from _traffic_lines(facts["traffic"]) if facts["traffic"] else ()
    yield from _session_lines(facts["sessions"]) if "sessions" in facts else ()
    yield from _profile_lines(facts["profiles"])
    yield from _event_lines(facts["events"])
    yield from _random_event_lines(facts["random_events"])
    yield from restoration_lines(facts)
    if "communication" in facts:
        yield link_words(facts["communication"])
    yield from _island_lines(facts)


def draw_lines(day: Scenario) -> Iterator[str]:
    """Yield what was drawn for one seed's day."""
    yield from ["These figures hold for this seed's draw alone; `twin study` weighs many:"] * bool(
        day.draws or day.storm
    )
    for element, verb in (("line", "damages"), ("road", "closes")):
        if hit := [day.names(element)[each.index] for each in day.storm_damage or () if each.element == element]:
            yield f"  the storm {verb} {element}{'s' * (len(hit) > 1)} {_some(hit)}"
    for event, period in zip(day.random_events[:_MOST_SHOWN], day.draws, strict=False):
        what = f"{event.kind} of {_some(possible_event(day, event).targets)}"
        if period is None:
            yield f"  {what} does not come within the run"
        else:
            minute = period * day.time.period_minutes
            yield f"  {what} is drawn for {day.time.clock(minute)} (minute {minute:g})"
    yield from _the_rest(day.draws, "  ")


def _reached(scenario: Scenario, period: int) -> Bools:
    """Return the buses that would be live in `period` with every switch closed."""
    then, running = scenario.during(period), ~scenario.outages(period).generators
    return Configuration(tuple((then.initially_closed | then.switchable).tolist()), tuple(running)).energised(then)


def _unreachable_kwh(scenario: Scenario, load_kw: Floats) -> float:
    """It holds for every seed, because each random return is taken to come at its earliest, and no random outage.

    Where there are crews, every line is taken to be repaired at once.
    """
    if scenario.worksites:
        whole = Outages({**scenario.outages().left, "line": np.ones(len(scenario.damaged))})
        scenario = scenario.under(whole).with_events(each for each in scenario.events if each.element != "line")
    periods, events = scenario.time.periods, scenario.random_events
    scenario = scenario.with_draws(
        tuple(each.first if each.share == 1 and each.first < periods else None for each in events)
    )
    edges = sorted({0, periods, *(max(change.period, 0) for change in scenario.events)})
    spans = (
        (load_kw * ~_reached(scenario, first)) @ scenario.load_profiles.by_bus[first:end].sum(axis=0)
        for first, end in pairwise(edges)
    )
    return float(sum(spans) * scenario.time.period_hours)


def _events(scenario: Scenario) -> Iterator[Facts]:
    minutes = scenario.time.period_minutes
    for change in scenario.events:
        yield {
            "minute": change.period * minutes,
            "time": scenario.time.clock(change.period * minutes),
            "kind": change.kind,
            "target": scenario.names(change.element)[change.index],
            "known_from_minute": None if change.notice == BEFOREHAND else change.notice * minutes,
        } | ({"fuel_l": change.litres} if change.element == TANK else {})


def _random_events(scenario: Scenario) -> Iterator[Facts]:
    for event in scenario.random_events:
        within = 1 - float(event.not_yet(scenario.time.periods)[-1])
        yield asdict(possible_event(scenario, event)) | {"probability_within_run": within}


def _range(values: Iterable[float]) -> Facts:
    numbers = np.fromiter(values, float)
    return {"min": float(numbers.min()), "mean": float(numbers.mean()), "max": float(numbers.max())}


def _feeder(scenario: Scenario) -> Facts:
    feeder, kinds = scenario.feeder, Counter(line.kind for line in scenario.feeder.lines)
    return {
        "load_kw": float(sum(bus.load_kw for bus in feeder.buses)),
        "load_kvar": float(sum(bus.load_kvar for bus in feeder.buses)),
        "nominal_kv": sorted({bus.kv for bus in feeder.buses if bus.kv}),
        "substation_buses": [substation.bus for substation in feeder.substations],
        "substation": scenario.settings.grid.substation,
        "transformers": kinds["transformer"],
        "bus_switches": kinds["switch"],
        "open_lines": int((~scenario.initially_closed & ~scenario.damaged).sum()),
        "switchable_lines": int(scenario.switchable.sum()),
        "rated_lines": sum(line.rating_kva is not None for line in feeder.lines),
        "closed_loops": len(chords(feeder.ends, feeder.branches(scenario.initially_closed, scenario.substations))),
        "buses_by_phases": _by_phases(feeder),
    }


def _by_phases(feeder: Feeder) -> list[int] | None:
    """Return how many buses of an unbalanced feeder have one phase, two and three."""
    return np.bincount(feeder.phase_counts, minlength=4)[1:].tolist() if feeder.phases else None


def _supply(scenario: Scenario) -> Facts:
    settings = scenario.settings
    return {
        "generators_kw": float(sum(each.p_max_kw for each in settings.generators)),
        "renewables_kw": float(sum(each.capacity_kw for each in settings.renewables)),
        "renewables_kwh": float(scenario.renewable_kw.sum() * scenario.time.period_hours),
        "stations_kw": float(sum(each.capacity_kw for each in settings.stations)),
        **{total.name: float(total.value) for totals in _totals(scenario) for total in totals},
    }


def _totals(scenario: Scenario) -> Iterator[list[Total]]:
    for kind in LISTED:
        if kind.totals and (devices := scenario.devices(kind)) and (totals := list(kind.totals(devices))):
            yield totals


def _islands(scenario: Scenario, peak_kw: Floats, live: Bools) -> Iterator[Facts]:
    feeder, kinds = scenario.feeder, [kind for kind in LISTED if any(each.supply for each in kind.readings)]
    named = [(each.bus, f"the substation at bus {each.bus}") for each in scenario.substations]
    named += [(each.bus, each.name) for kind in kinds for each in scenario.devices(kind)]
    sources: dict[BusId, list[str]] = {}
    for bus, name in named:
        sources.setdefault(bus, []).append(name)
    for island in feeder.islands(scenario.initially_closed):
        buses = [feeder.buses[index].id for index in island]
        yield {
            "buses": buses,
            "live": bool(live[island[0]]),
            "peak_load_kw": float(peak_kw[island].sum()),
            "sources": [name for bus in buses for name in sources.get(bus, ())],
        }


def _traffic(scenario: Scenario) -> Facts:
    traffic, network = scenario.traffic, scenario.traffic.network
    hourly = float(sum(pair.trips_per_hour for pair in traffic.pairs))
    trips = hourly * float(scenario.demand_factor.sum()) * scenario.time.period_hours
    minutes = sum(
        pair.trips_per_hour * traffic.routes[pair.routes[0]].minutes[-1] for pair in traffic.pairs if pair.routes
    )
    passed = {node for route in traffic.routes for node in route.nodes}
    return {
        "nodes": len(network.nodes),
        "zones": len(network.zones),
        "read_as": list(network.notes),
        "free_flow_minutes": _range(road.free_flow_minutes for road in network.roads),
        "capacity_per_hour": _range(road.capacity_per_hour for road in network.roads),
        "trips_per_hour": hourly,
        "trips": trips,
        "v2g_trips": trips * scenario.v2g_share,
        "mean_trip_minutes": minutes / hourly if hourly else 0.0,
        "stations_on_no_route": [each.name for each in scenario.settings.stations if each.node not in passed],
        "reroute_share": scenario.settings.drivers.reroute_share,
        "stuck_minutes": scenario.settings.roads.stuck_minutes if scenario.settings.roads else "never",
    }


def _profiles(scenario: Scenario) -> Iterator[tuple[str, Facts]]:
    settings = scenario.settings
    loads, own = scenario.load_profiles, settings.grid.load_profiles
    index = {str(bus): place for bus, place in scenario.feeder.bus_index.items()}
    named = {bus: index[scenario.feeder.bus_id(bus)] for bus in own if bus != "default"}
    others = [place for place in np.flatnonzero(scenario.feeder.load_kva).tolist() if place not in named.values()]
    common = loads.factors[:, loads.of_bus[others[0]]] if own and others else scenario.load_factor
    key = "grid.load_profiles.default" if "default" in own else "grid.load_profile"
    profiles = {key: (own.get("default", settings.grid.load_profile), common)} if others or not own else {}
    for bus, place in named.items():
        if scenario.feeder.load_kva[place]:
            profiles[f"grid.load_profiles.{bus}"] = own[bus], loads.factors[:, loads.of_bus[place]]
    if settings.roads:
        profiles["roads.demand_profile"] = settings.roads.demand_profile, scenario.demand_factor
    for site, kw in zip(settings.renewables, scenario.renewable_kw.T, strict=True):
        profiles[f"renewables.{site.name}.forecast"] = site.forecast, kw / site.capacity_kw
    for key, (given, values) in profiles.items():
        if isinstance(given, str) and given in scenario.profile_origins:
            yield key, {"source": given, "rows": scenario.profile_origins[given], **_range(values)}
        elif given == "network" and (rows := next(_of_the_network(scenario), None)):
            source = f"The feeder's load, with the time series of {settings.grid.network},"
            yield key, {"source": source, "rows": rows, **_range(scenario.load_factor)}


def _of_the_network(scenario: Scenario) -> Iterator[str]:
    """Yield which rows each of the network's own time series was read from."""
    prefix = f"{scenario.settings.grid.network}:"
    return (rows for name, rows in scenario.profile_origins.items() if name.startswith(prefix))


def _sessions(scenario: Scenario) -> Facts:
    sessions, drivers = scenario.sessions, scenario.settings.drivers
    if not sessions:
        return {}
    facts: Facts = {"source": drivers.sessions, "rows": sessions.count, "left_out": sessions.left_out}
    facts |= {trait: {"from": None, "mean": getattr(drivers, trait)} for trait in (DWELL, BATTERY)}
    for trait, values in sessions.traits.items():
        spread = {"median": float(np.median(values)), "std": float(values.std())}
        facts[trait] = {"from": sessions.origins[trait], **_range(values), **spread}
    varied = [values for values in sessions.traits.values() if np.ptp(values)]
    correlation = float(np.corrcoef(varied[0], varied[1])[0, 1]) if len(varied) == 2 else None
    return {"sessions": facts | {"correlation": correlation, "means_only": drivers.ideal}}


def _session_lines(sessions: Facts) -> Iterator[str]:
    yield "Sessions from {source}: {rows:,} used, {left_out:,} left out".format(**sessions)
    for trait, what, unit in ((DWELL, "Dwell", "min"), (BATTERY, "Battery size", "kWh")):
        each = sessions[trait]
        if each["from"]:
            figures = "mean {mean:.1f}, median {median:.1f}, deviation {std:.1f}".format(**each)
            yield f"  {what} from {each['from']}: {each['min']:.4g} to {each['max']:.4g} {unit}, {figures}"
        else:
            yield f"  {what} is not from the table, so drivers.{trait} holds: {each['mean']:g} {unit}"
    if sessions["means_only"]:
        yield "  The drivers are ideal, so each takes the means"
    elif sessions["correlation"] is not None:
        yield "  Each driver takes both from one row; their correlation is {correlation:+.2f}".format(**sessions)


def _traffic_lines(traffic: Facts) -> Iterator[str]:
    minutes, capacity = traffic["free_flow_minutes"], traffic["capacity_per_hour"]
    yield f"  Read as {'; '.join(traffic['read_as'])}"
    yield (
        f"  {traffic['nodes']} nodes; a road takes {minutes['min']:.3g} to {minutes['max']:.4g} min at free flow "
        f"and carries {capacity['min']:,.0f} to {capacity['max']:,.0f} vehicles an hour"
    )
    trips = f"{traffic['trips_per_hour']:,.1f} trips an hour before the profile"
    yield f"  {trips}, of {traffic['mean_trip_minutes']:.1f} min on average"
    yield "  The run has {trips:,.0f} trips, {v2g_trips:,.0f} of them by V2G vehicles".format(**traffic)
    share, stuck = traffic["reroute_share"], traffic["stuck_minutes"]
    rerouting = (
        f"Without advice, {share:.0%} of drivers choose by current times" if share else "Nobody turns from a jam"
    )
    yield f"  {rerouting}; a locked ring " + ("stays so" if stuck == "never" else f"is released after {stuck:g} min")
    if stations := traffic["stations_on_no_route"]:
        yield f"  On no route, so that no EV comes{' but to avoid a jam' * bool(share)}: {_some(stations)}"


def _profile_lines(profiles: Facts) -> Iterator[str]:
    by_source = {each["source"]: each for each in profiles.values()}
    yield from ["Profiles from tables"] * bool(by_source)
    for each in by_source.values():
        yield "  {source} runs from {min:.4g} to {max:.4g}, with a mean of {mean:.4g} ({rows})".format(**each)


def _island_lines(facts: Facts) -> Iterator[str]:
    islands = sorted(facts["islands"], key=lambda island: -island["peak_load_kw"])
    yield f"Islands at the start: {len(islands)}"
    for island in islands[:_MOST_SHOWN]:
        size = f"{len(island['buses'])} buses from bus" if len(island["buses"]) > 1 else "Bus"
        state = f"{'live' if island['live'] else 'dark'}, with {_some(island['sources']) or 'no source'}"
        yield f"  {size} {island['buses'][0]}, a peak load of {island['peak_load_kw']:,.0f} kW: {state}"
    yield from _the_rest(islands, "  ")
    yield f"Dark at the start: {', '.join(map(str, facts['dark_buses'])) or 'no bus'}"
    yield f"Out of reach of every source: {', '.join(map(str, facts['unreachable_buses'])) or 'no bus'}"
    if facts["unreachable_buses"]:
        yield f"  They have {facts['unreachable_peak_kw']:,.0f} kW at the peak, and no grid-forming source"
    if facts["unreachable_kwh"]:
        yield "No switching can serve {unreachable_kwh:,.0f} kWh of the run's demand".format(**facts)


def _event_lines(events: list[Facts]) -> Iterator[str]:
    yield from [f"Events: {len(events)}"] * bool(events)
    for each in events[:_MOST_SHOWN]:
        known = {None: "announced beforehand", each["minute"]: "a surprise"}
        notice = known.get(each["known_from_minute"]) or "announced at minute {known_from_minute:g}"
        yield f"  {{time}} (minute {{minute:g}}): {{kind}} of {{target}}{_brings(each)}, {notice}".format(**each)
    yield from _the_rest(events, "  ")


def _random_event_lines(events: list[Facts]) -> Iterator[str]:
    yield from [f"Events that are drawn for each seed: {len(events)}"] * bool(events)
    for each in events[:_MOST_SHOWN]:
        first, last, notice = each["first_minute"], each["last_minute"], each["notice_minutes"]
        when = f"Minute {first:g}" if first == last else f"From minute {first:g} to {last:g}"
        what = f"{each['kind']} of {_some(each['targets'])}{_brings(each)}"
        warning = f"{notice:g} min of notice" if notice else "no notice"
        yield f"  {when}: {what}, {warning}, {100 * each['probability_within_run']:.4g}% likely within the run"
    yield from _the_rest(events, "  ")


def _brings(event: Facts) -> str:
    if event["kind"] != "refuel":
        return ""
    return " (filling up)" if event["fuel_l"] is None else f" ({event['fuel_l']:g} l)"


def _some(names: Sequence[object]) -> str:
    return " ".join([", ".join(map(str, names[:_MOST_SHOWN])), *_the_rest(names)])


def _the_rest(things: Sized, indent: str = "") -> list[str]:
    return [f"{indent}and {len(things) - _MOST_SHOWN} more"] if len(things) > _MOST_SHOWN else []
