"""Write small scenarios as a user would, and load them."""

from pathlib import Path

import tomli_w

from scenarios.loading import load

CASES = Path(__file__).parent / "cases"
SHORT_LINE = (1e-5, 1e-5)


def feeder_text(loads, lines, substations=None):
    """A MATPOWER file on 1 MVA whose first bus is the substation, unless `substations` names others.

    `loads` maps each bus to kW or (kW, kvar[, a capacitor's kvar]). A line is
    (from, to[, r_pu, x_pu[, rating_kva[, closed[, b_pu[, ratio]]]]]).
    """
    rows = ["function mpc = feeder", "mpc.version = '2';", "mpc.baseMVA = 1;", "mpc.bus = ["]
    substations = substations or [next(iter(loads))]
    for bus, power in loads.items():
        mw, mvar, shunt = (each / 1e3 for each in (*(power if isinstance(power, tuple) else (power,)), 0, 0)[:3])
        rows.append(f"{bus} {3 if bus in substations else 1} {mw!r} {mvar!r} 0 {shunt!r} 1 1 0 11 1 1.1 0.9;")
    sources = "; ".join(f"{bus} 0 0 10 -10 1 1 1 10 0" for bus in substations)
    rows += ["];", f"mpc.gen = [{sources}];", "mpc.branch = ["]
    for line in lines:
        start, end, r, x, rating, closed, b, ratio = (*line, *(*SHORT_LINE, 0, True, 0, 0)[len(line) - 2 :])
        rows.append(f"{start} {end} {r!r} {x!r} {b!r} {rating / 1e3!r} 0 0 {ratio!r} 0 {int(closed)} -360 360;")
    return "\n".join([*rows, "];", ""])


def roads_text(roads):
    """A TNTP network. A road is (from, to, vehicles an hour, minutes)."""
    rows = [f"{start} {end} {capacity!r} 1 {minutes!r} ;" for start, end, capacity, minutes in roads]
    return "\n".join([f"<NUMBER OF LINKS> {len(roads)}", "<END OF METADATA>", *rows, ""])


def trips_text(trips):
    """A TNTP table from a mapping of (origin, destination) to trips an hour."""
    rows = ["<END OF METADATA>"]
    for origin in sorted({origin for origin, _ in trips}):
        rows += [
            f"Origin {origin}",
            *(f"{end} : {count!r};" for (start, end), count in trips.items() if start == origin),
        ]
    return "\n".join([*rows, ""])


def write(folder, *, periods=4, loads=None, lines=None, links=None, trips=None, substations=None, **tables):
    """Write a scenario and return its path. `links` and `trips` give it roads; `tables` add to or replace keys."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "feeder.m").write_text(
        feeder_text(loads or {1: 0, 2: 1000}, [(1, 2)] if lines is None else lines, substations)
    )
    document = {"format": 1, "time": {"periods": periods}, "grid": {"network": "feeder.m"}}
    if links:
        (folder / "roads.tntp").write_text(roads_text(links))
        (folder / "trips.tntp").write_text(trips_text(trips))
        document["roads"] = {"network": "roads.tntp", "time_unit": "min", "demand": "trips.tntp"}
    for name, table in tables.items():
        document[name] = document.get(name, {}) | table if isinstance(table, dict) else table
    (folder / "case.toml").write_text(tomli_w.dumps(document))
    return folder / "case.toml"


def build(folder, **parts):
    """Write a scenario, as `write` does, and load it."""
    return load(write(folder, **parts))


def event(period, kind, target=None, **keys):
    """An entry of `[[events]]`, in periods of 15 minutes."""
    return {"at": 15 * period, "kind": kind} | ({} if target is None else {"target": target}) | keys


def ranged(first, last, kind, target=None, **keys):
    """An entry with `between`, in periods of 15 minutes."""
    entry = event(0, kind, target, between=[15 * first, 15 * last], **keys)
    return {key: value for key, value in entry.items() if key != "at"}


def town(**changes):
    """The parts of a scenario with a shortage that V2G can ease: 200 EVs an hour pass a station 15 minutes out."""
    return {
        "periods": 8,
        "loads": {1: 0, 2: 1000},
        "links": [(1, 2, 5000, 15), (2, 3, 5000, 15)],
        "trips": {(1, 3): 400},
        "roads": {"v2g_share": 0.5},
        "generators": [{"name": "diesel", "bus": 1, "p_max_kw": 500, "initial_kw": 500}],
        "stations": [{"name": "square", "node": 2, "bus": 2, "plugs": 20, "plug_kw": 20}],
        "planning": {"training_passes": 4},
    } | changes
