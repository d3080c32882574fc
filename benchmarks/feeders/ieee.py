"""The four IEEE feeders, intact and for an hour under `hold`, beside OpenDSS run on their own scripts."""

import tempfile
import time
from pathlib import Path

import twin
from benchmarks.measuring import print_table
from tests.nets import scenario_in
from tests.simulators.test_unbalanced import opendss

ENTRIES = ("ieee13/IEEE13Nodeckt.dss", "ieee34/ieee34Mod1.dss", "ieee123/IEEE123Switches.dss", "ieee8500/Master.dss")


def row(path: Path, folder: Path) -> list[str]:
    started = time.perf_counter()  # OpenDSS runs in a child, whose time the processor's clock would miss.
    result = twin.run(scenario := scenario_in(folder, str(path), format=2), "hold", out=folder / "run")
    seconds = time.perf_counter() - started
    first = result.phases.query("minute == 0")
    found = dict(zip(first["bus"] + "." + first["phase"].astype(str), first["vm_pu"], strict=True))
    circuit = opendss(path).Circuit
    error_pu = max(
        abs(found[node] - pu) for node, pu in zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)
    )
    balanced = twin.run(scenario, "hold", grid_solver="pgm")
    return [
        path.parent.name,
        f"{error_pu:.0e}",
        *(f"{each.periods['losses_kw'][0]:,.1f}" for each in (result, balanced)),
        *("{min:.3f} to {max:.3f}".format(**each.summary["voltage_pu"]) for each in (result, balanced)),
        f"{seconds:.0f}",
    ]


def report(folder: Path) -> None:
    if missing := [entry for entry in ENTRIES if not (folder / entry).exists()]:
        source = "github.com/dss-extensions/electricdss-tst"
        print(f"Skipped, as {folder} does not hold {missing[0]}. Get it from {source}, and give --ieee-feeders.")
        return
    header = ["Feeder", "From OpenDSS (pu)", "Losses (kW)", "Balanced", "Voltage (pu)", "Balanced", "Seconds"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(header, (row(folder.resolve() / entry, Path(scratch)) for entry in ENTRIES))
