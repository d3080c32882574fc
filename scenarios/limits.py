"""The most that an input may ask for. Each limit is far above real use, and is checked before memory is taken."""

from dataclasses import dataclass

from scenarios.errors import WHOLE_FILE, bad_input


@dataclass(frozen=True)
class Limit:
    """A count that may not be passed. docs/reference/limits.md lists them all."""

    most: int
    of: str
    mend: str

    def allows(self, count: float) -> bool:
        return count <= self.most

    def cause(self, count: float | None = None, subject: str = "it") -> str:
        """Leave out `count` where counting stopped at the limit."""
        if count is None:
            return f"{subject} passes the limit of {self.most:,} {self.of}"
        shown = f"{count:,.0f}" if count < 1e15 else f"{min(count, 1e308):.3g}"
        return f"{subject} has {shown} {self.of}, above the limit of {self.most:,}"

    def check(self, count: float, file: object, place: str = WHOLE_FILE) -> None:
        """Raise `InputError` if `count` is above the limit."""
        if not self.allows(count):
            raise bad_input(file, place, self.cause(count), self.mend)


SCENARIO_BYTES = Limit(10_000_000, "bytes", "Move long profiles into a table.")
FILE_BYTES = Limit(200_000_000, "bytes", "Keep only the part that the scenario needs.")
CASE_BYTES = Limit(25_000_000, "bytes", "Keep only the feeders under study.")
UNPACKED_BYTES = Limit(400_000_000, "bytes when unpacked", "Keep only the sheets that the scenario needs.")
PACKED_PARTS = Limit(10_000, "packed parts", "Keep only the sheets that the scenario needs.")
NESTING = Limit(64, "levels of nesting", "Save the file again from the program that made it.")
CASE_VALUES = Limit(50_000_000, "computed values", "Write the matrices out, with MATPOWER's savecase.")
TABLE_ROWS = Limit(2_000_000, "rows", "Keep only the rows that the scenario needs.")
TABLE_CELLS = Limit(20_000_000, "table cells", "Keep only the rows and columns that the scenario needs.")
HISTORY_VALUES = Limit(30_000_000, "periods of all its series", "Look for a mistyped year, or give fewer days.")

DSS_BYTES = Limit(100_000_000, "bytes", "Keep only the feeders under study.")
DSS_FILES = Limit(10_000, "files read", "Keep only the feeders under study.")
DSS_DEPTH = Limit(32, "files that redirect to one another", "Redirect to each file from the master file.")
DSS_COMMANDS = Limit(1_000_000, "commands", "Keep only the feeders under study.")
DSS_LINE = Limit(2_000_000, "characters", "Spread the command over several lines, with ~.")
DSS_NAME = Limit(255, "characters", "Shorten it.")
DSS_CONDUCTORS = Limit(50, "phases, conductors or windings", "Look for a mistyped number.")
DSS_POINTS = Limit(10_000, "points", "Look for a mistyped number, or give fewer points.")
DSS_ITERATIONS = Limit(1_000, "iterations", "Lower maxiterations and maxcontroliter.")
DSS_SECONDS = Limit(120, "seconds", "Keep only the feeders under study, and solve them once.")
DSS_MEMORY = Limit(4_000_000_000, "bytes of memory", "Keep only the feeders under study.")

BUSES = Limit(100_000, "buses", "Keep only the feeders under study.")
LINES = Limit(200_000, "lines", "Keep only the feeders under study.")
ROADS = Limit(200_000, "roads", "Keep only the area under study.")
PAIRS = Limit(250_000, "origin-destination pairs", "Merge zones, or leave out the smallest flows.")
CELLS = Limit(20_000_000, "road cells", "Check roads.time_unit, or raise roads.step_seconds.")
ROUTING = Limit(50_000_000, "roads times destinations", "Merge zones, or set drivers.reroute_share = 0.")
VEHICLES = Limit(1_000_000_000, "trips", "Check roads.demand_scale and roads.demand_profile.")
EVS = Limit(5_000_000, "V2G vehicles", "Lower roads.v2g_share or roads.demand_scale.")
DEVICES = Limit(10_000, "entries", "Merge those that share a bus or a time.")
PERIODS = Limit(100_000, "periods", "Lower time.periods.")
GRID_STEPS = Limit(2_000_000, "grid steps", "Raise time.grid_step_minutes, or lower time.periods.")
RECORDS = Limit(500_000_000, "values to record", "Raise time.grid_step_minutes, or lower time.periods.")
