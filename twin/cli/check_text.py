"""What `twin check` understood, in words."""

from collections.abc import Iterator, Sequence

from twin.cli.understood import Facts

_MOST_SHOWN = 12


def lines_of(facts: Facts) -> Iterator[str]:
    feeder, supply = facts["feeder"], facts["supply"]
    yield "{name} is a valid scenario (fingerprint {fingerprint})".format(**facts)
    yield "{periods} periods of {period_minutes:g} min".format(**facts)
    yield f"  From {facts['start']}, for {facts['periods'] * facts['period_minutes'] / 60:g} h"
    yield "{buses} buses, {lines} lines ({damaged_lines} damaged), a peak load of {peak_load_kw:,.0f} kW".format(
        **facts
    )
    levels = _some([f"{kv:g}" for kv in feeder["nominal_kv"]])
    yield "  The network's own load is {load_kw:,.1f} kW and {load_kvar:,.1f} kvar".format(
        **feeder
    ) + f", at {levels} kV" * bool(levels)
    yield "  The run demands {demand_kwh:,.0f} kWh".format(**facts)
    yield (
        "  Lines: {open_lines} open, {switchable_lines} switchable, {rated_lines} with a rating, "
        "{transformers} transformers, {bus_switches} bus switches"
    ).format(**feeder)
    at = _some(feeder["substation_buses"])
    yield f"  Substation at bus {at}: {feeder['substation']}" if at else "  No substation"
    yield "{generators} generators, {renewables} renewables, {stations} stations".format(**facts)
    yield (
        "  Generators {generators_kw:,.0f} kW; renewables {renewables_kw:,.0f} kW, "
        "forecast to give {renewables_kwh:,.0f} kWh; plugs {stations_kw:,.0f} kW"
    ).format(**supply)
    yield "{roads} roads, {pairs} origin-destination pairs, {routes} routes".format(**facts)
    yield from _traffic_lines(facts["traffic"]) if facts["traffic"] else ()
    yield from _profile_lines(facts["profiles"])
    yield from _event_lines(facts["events"])
    yield from _island_lines(facts)


def _traffic_lines(traffic: Facts) -> Iterator[str]:
    minutes, capacity = traffic["free_flow_minutes"], traffic["capacity_per_hour"]
    yield f"  Read as {'; '.join(traffic['read_as'])}"
    yield (
        f"  {traffic['nodes']} nodes; a road takes {minutes['min']:.3g} to {minutes['max']:.4g} min at free flow "
        f"and carries {capacity['min']:,.0f} to {capacity['max']:,.0f} vehicles an hour"
    )
    yield "  {trips_per_hour:,.1f} trips an hour before the profile, of {mean_trip_minutes:.1f} min on average".format(
        **traffic
    )
    yield "  The run has {trips:,.0f} trips, {v2g_trips:,.0f} of them by V2G vehicles".format(**traffic)
    if stations := traffic["stations_on_no_route"]:
        yield f"  On no route, so that no EV comes: {_some(stations)}"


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
    yield from [f"  and {len(islands) - _MOST_SHOWN} more"] * (len(islands) > _MOST_SHOWN)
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
        yield f"  {{time}} (minute {{minute:g}}): {{kind}} of {{target}}, {notice}".format(**each)
    yield from [f"  and {len(events) - _MOST_SHOWN} more"] * (len(events) > _MOST_SHOWN)


def _some(names: Sequence[object]) -> str:
    return ", ".join(map(str, names[:_MOST_SHOWN])) + f" and {len(names) - _MOST_SHOWN} more" * (
        len(names) > _MOST_SHOWN
    )
