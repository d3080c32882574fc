"""The keys of `[grid]`, `[protection]` and `[roads]`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WrapValidator

from scenarios.settings.formats import first_default
from scenarios.settings.types import (
    Amount,
    Name,
    PerUnit,
    Positive,
    Profile,
    Share,
    Table,
    Unit,
    band,
    for_all,
    is_amount,
)

_Band = Annotated[tuple[PerUnit, PerUnit], AfterValidator(band), Unit("pu")]
_Overload = Annotated[float, Field(ge=100), Unit("%")]
FROM_NETWORK = "network"


def _bus_profile(value: object, as_profile: Callable[[object], object]) -> object:
    try:
        return value if value == FROM_NETWORK else as_profile(value)
    except ValueError:
        raise ValueError('a number of 0 or more, a list of such numbers, "file.csv:column" or "network"') from None


_BusProfile = Annotated[Profile, WrapValidator(_bus_profile, json_schema_input_type=Literal["network"] | Profile)]


class Grid(Table):
    """The feeder, its state at the start, and its loads."""

    network: Name
    """A MATPOWER `.m` file, a pandapower `.json` or `.xlsx` file, `"pandapower:NAME"`, or an OpenDSS `.dss` file."""
    substation: Literal["lost", "available"] = "lost"
    """With `"lost"` no substation supplies at the start. With `"available"` each supplies without limit."""
    voltage_pu: _Band = (0.95, 1.05)
    """The allowed band. A voltage outside it is a violation, for which `cost.score` charges."""
    max_switch_operations: int = Field(default=12, ge=0)
    """How many openings and closings are allowed in the whole run."""
    switching_minutes: Annotated[Amount, Unit("min")] = 0.0
    """The time from an order to switch until its lines move, all together. It is rounded up to whole grid steps."""
    damaged_lines: tuple[str, ...] = ()
    """The lines that are damaged at the start. They stay open until a crew or an event repairs them."""
    open_lines: tuple[str, ...] = ()
    """The lines that start open, besides those that are open in the network's file."""
    switchable_lines: tuple[str, ...] | None = None
    """The lines that a controller may open or close. Without this key it may switch all."""
    only_listed_switches: bool = False
    """Whether, without `switchable_lines`, only the lines with a switch can be switched. It matters for a pandapower
    or OpenDSS network that lists switches."""
    existing_generation: bool = True
    """Whether the generation and the storage in the network's file take part."""
    generation_profile: Profile | None = None
    """The output of the network's static generators, as a share of their power. Without it each keeps its own
    scaling."""
    generators_hold_voltage: bool = first_default("grid", "generators_hold_voltage")
    """Whether the network's generators hold the voltage that its file gives them. Otherwise they start at 0 kvar."""
    idle_storage: bool = first_default("grid", "idle_storage")
    """Whether storage that neither charges nor discharges in the network's file becomes a battery too."""
    storage_charge_share: Share | None = None
    """The state of charge with which all the network's storage starts. Without it each keeps its own."""
    load_profile: Profile = 1.0
    """Multiplies the kW and kvar of every bus that has no profile of its own."""
    load_profiles: Annotated[
        dict[str, _BusProfile], BeforeValidator(for_all, json_schema_input_type=str | dict[str, _BusProfile])
    ] = Field(default={})
    """By bus: its own profile, in place of `load_profile`, as in `{ 4 = "day.csv:shop" }`, with `default` for all
    others. `"network"`, for one bus or for all, follows the time series in a pandapower file, such as SimBench's."""
    load_blocks: int = Field(default=0, ge=0, le=1000)
    """Into how many equal blocks each bus's load is divided. A block is served whole or not at all, so with 1 a bus is
    on or off. With 0 any share can be served."""
    cold_load_factor: float = Field(default=1.0, ge=1, le=10)
    """The multiple of its load that a bus draws when it comes back after an hour or more without supply, from 1 to 10.
    After a shorter outage the excess is smaller in proportion."""
    cold_load_minutes: Annotated[Positive, Field(le=1440), Unit("min")] = 60.0
    """The time over which that excess fades linearly to nothing, up to a day."""
    load_priority: Annotated[
        dict[str, Positive],
        BeforeValidator(
            lambda value: {"default": value} if is_amount(value) else value,
            json_schema_input_type=Positive | dict[str, Positive],
        ),
    ] = Field(default={})
    """The weight of each bus's shed load, above 0: `{ default = 0.2, 4 = 1.0 }`, or one number for all. A bus that is
    given none has 1."""


class Protection(Table):
    """The relays of sources and lines. The voltages are those of IEEE 1547-2018, category III, as EPRI's OpenDER has
    them. The lines' thresholds are assumptions."""

    enabled: bool = first_default("protection", "enabled")
    """Whether anything trips. Without protection a broken limit is still recorded and charged for."""
    voltage_pu: _Band = (0.88, 1.10)
    """A generator, renewable site or station trips when the voltage at its bus is outside this band."""
    return_voltage_pu: _Band = (0.917, 1.05)
    """It comes back by itself once that voltage has stayed within both bands for `return_minutes`. One that forms a
    grid also comes back to a dark bus."""
    return_minutes: Annotated[Amount, Unit("min")] = 5.0
    """How long that takes. It is rounded up to whole grid steps, and to at least one."""
    line_instant_percent: _Overload = 200.0
    """A line that is loaded above this trips at once. It stays open until the controller closes it."""
    line_delayed_percent: _Overload = 110.0
    """A line trips if it is still loaded above this after `line_delay_minutes` without a break."""
    line_delay_minutes: Annotated[Amount, Unit("min")] = 15.0
    """How long a line bears a small overload. The default lets a controller see it once and act."""


def _number_or_name(value: object) -> int | str:
    if isinstance(value, int | str) and not isinstance(value, bool):
        return value
    raise ValueError("a whole number, or a name in quotes")


NumberOrName = Annotated[int | str, PlainValidator(_number_or_name, json_schema_input_type=int | str)]


def _minutes_or_never(value: Any) -> float | str:
    if is_amount(value) and value:
        return float(value)
    if value == "never":
        return "never"
    raise ValueError('a number above 0, or "never"')


_MinutesOrNever = Annotated[
    float | Literal["never"],
    PlainValidator(_minutes_or_never, json_schema_input_type=Positive | Literal["never"]),
    Unit("min"),
]


class Roads(Table):
    """The road network and its trips. Without this table there is no traffic."""

    network: Name
    """The roads: a table of links, a GMNS folder or its `link.csv`, a GraphML file, SUMO's `.net.xml`, or a TNTP
    file."""
    nodes: Name | None = None
    """A table of nodes, or a TNTP node file. Its coordinates place the nodes in the report."""
    time_unit: Literal["s", "min", "h"] | None = None
    """The unit of free-flow times. TNTP needs it, as does a table whose header gives none."""
    length_unit: Literal["m", "km", "ft", "mi"] | None = None
    """The unit of lengths, for a table whose header gives none. It overrules GMNS's config."""
    speed_unit: Literal["km/h", "mph", "m/s"] | None = None
    """The unit of speeds, for a table whose header gives none. It overrules GMNS's config."""
    default_speed_kph: Annotated[Positive, Unit("km/h")] | None = None
    """The speed of a link that gives none. Without it the link's class of road decides."""
    default_lane_capacity_per_hour: Annotated[Positive, Unit("vehicles/h")] | None = None
    """The capacity of a lane on a link that gives none. Without it the link's class of road decides."""
    capacity_scale: Positive = 1.0
    """Multiplies every road's capacity."""
    demand: Name
    """The trips an hour: a table of trips, or a TNTP file. It need not be in the network's format."""
    demand_scale: Amount = 1.0
    """Multiplies all trips."""
    unreachable: Literal["refuse", "drop"] = "refuse"
    """What to do about trips that no route serves, or whose zone has no node. `"drop"` leaves them out, with a warning
    that counts them."""
    demand_profile: Profile = 1.0
    """Multiplies all trips, period by period."""
    v2g_share: Share = 0.1
    """The trips that are made by EVs which can feed the grid."""
    routes_per_pair: int = Field(default=3, ge=1, le=20)
    """How many loop-free routes each origin-destination pair gets, up to 20. They are the quickest at free flow."""
    wave_speed_share: Annotated[float, Unit("share")] = Field(default=1 / 3, gt=0, le=1)
    """The backward wave speed over the free-flow speed. A jammed road holds its capacity times its free-flow time times
    (1 + 1 / this)."""
    step_seconds: Annotated[int, Unit("s")] | None = Field(default=None, ge=1)
    """The step of the traffic model, which must divide the grid step. Without it the step is chosen to suit the roads'
    lengths."""
    stuck_minutes: _MinutesOrNever = first_default("roads", "stuck_minutes")
    """How long a ring of full roads stands before its vehicles move on, although their next road is full. Each is
    counted in `vehicles.released`. With `"never"` a ring stays locked."""
