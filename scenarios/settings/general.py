"""The keys of `[time]`, `[drivers]`, `[uncertainty]`, `[costs]`, `[planning]`, `[evaluation]` and `[files]`."""

import datetime
import math
import re
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from scenarios import limits
from scenarios.settings.formats import first_default
from scenarios.settings.types import (
    Amount,
    Date,
    Minutes,
    Name,
    Positive,
    Share,
    Table,
    Unit,
    band,
    is_amount,
)

TRAFFIC_SERIES = ("ev_traffic", "other_traffic", "traffic")
"""What a history calls the trips of EVs, the other trips, and both."""
LOAD_SERIES = "load"
"""What `uncertainty.day` calls the error of the load."""
HISTORY_OPTIONS = ("history_columns", "history_floor", "history_held_out", "history_weather", "history_date")
"""The keys of `[uncertainty]` that mean nothing without a history."""
SESSIONS_OPTIONS = ("sessions_columns", "sessions_dwell_minutes", "sessions_battery_kwh")
"""The keys of `[drivers]` that mean nothing without a table of sessions."""
Encoding = Literal[
    "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp437", "mac_roman",
    "gb18030", "big5", "cp932", "cp949",
]  # fmt: skip

_CLOCK = r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?"
_Source = Name | Literal[False] | dict[Literal["forecast", "actual", "lag_hours"], Name | Positive]


def _clock(value: object) -> str:
    if isinstance(value, datetime.time) and not (value.second or value.microsecond):
        value = value.strftime("%H:%M")
    match = re.fullmatch(_CLOCK, value) if isinstance(value, str) else None
    if not match:
        raise ValueError('a time of day such as "06:00"')
    return f"{int(match[1]):02}:{match[2]}"


class Time(Table):
    """The length of the run, and its steps."""

    periods: int = Field(ge=1, le=limits.PERIODS.most)
    """The number of periods, up to 100,000. The controller acts once in each."""
    period_minutes: Minutes = 15.0
    """The length of a period, up to a day."""
    start: Annotated[
        str, BeforeValidator(_clock, json_schema_input_type=Annotated[str, Field(pattern=f"^{_CLOCK}$")])
    ] = "00:00"
    """The time of day at the start, as hh:mm. If it is stated, it also chooses the rows of profiles from a table."""
    grid_step_minutes: Minutes = 5.0
    """The time between two power flows. It must divide the period and make whole seconds."""

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def period_seconds(self) -> int:
        return round(self.period_minutes * 60)

    @property
    def grid_step_seconds(self) -> int:
        return round(self.grid_step_minutes * 60)

    @property
    def steps_per_period(self) -> int:
        return round(self.period_minutes / self.grid_step_minutes)

    @property
    def start_minute(self) -> int:
        return int(self.start[:2]) * 60 + int(self.start[3:])

    def clock(self, minute: float) -> str:
        """Return the time of day at `minute` from the start."""
        hours, minutes = divmod(int(self.start_minute + minute) % 1440, 60)
        return f"{hours:02}:{minutes:02}"


def _column(value: Any) -> Any:
    if value is False or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("the name of a column, or false")


class Drivers(Table):
    """How drivers behave. The defaults are assumptions, not fitted to data.

    A driver accepts an invitation if the price, less the energy's cost, times the energy given covers the value of the
    time spent waiting and dwelling. Ideal drivers depart evenly with the middle of `charge_share`, follow all advice,
    wait without limit, ask no pay and dwell for `dwell_minutes`. Their batteries still keep the reserve.
    """

    behaviour: Literal["stochastic", "ideal"] = "stochastic"
    """`"stochastic"` drivers depart in Poisson numbers, with traits drawn at random. `"ideal"` ones depart evenly and
    do as the controller plans."""
    battery_kwh: Annotated[Positive, Unit("kWh")] = 60.0
    """The size of each battery."""
    charge_share: Annotated[tuple[Share, Share], AfterValidator(band), Unit("share")] = (0.5, 0.9)
    """The state of charge at departure, which is uniform over this range."""
    reserve_share: Share = 0.2
    """The state of charge that a driver keeps, on top of what the rest of the trip needs."""
    driving_kw: Annotated[Amount, Unit("kW")] = 8.0
    """The power that an EV draws over its route's free-flow time."""
    dwell_minutes: Annotated[Positive, Unit("min")] = 30.0
    """The mean length of a session. It ends sooner if the battery would reach the reserve."""
    dwell_spread: Amount = 0.25
    """The standard deviation of a session's length over its mean (gamma distribution)."""
    patience_minutes: Annotated[Amount, Unit("min")] = 20.0
    """The mean of the longest wait that a driver accepts (exponential distribution)."""
    opt_in: Share = 0.8
    """The EV drivers who consider an invitation."""
    compliance: Share = 0.85
    """The drivers who follow route advice, where a controller gives any."""
    reroute_share: Share = first_default("drivers", "reroute_share")
    """Of the drivers who follow no advice, those who choose by current travel times, at departure and at each node. The
    others keep to the quickest route at free flow."""
    share_ties: bool = first_default("drivers", "share_ties")
    """Whether those others share the routes that tie for the quickest. Without it all take the first."""
    value_of_time_per_hour: Annotated[Positive, Unit("$/h")] = 8.0
    """The median value of a driver's time (log-normal distribution)."""
    value_of_time_spread: Amount = 0.5
    """The standard deviation of the logarithm of a driver's value of time."""
    energy_cost_per_kwh: Annotated[Amount, Unit("$/kWh")] = 0.2
    """What the energy that is given costs the driver."""
    sessions: Name | None = None
    """A table of recorded charging sessions. Each driver takes the dwell and the battery size of one row, in place of
    `dwell_minutes`, `dwell_spread` and `battery_kwh`. Ideal drivers take the means."""
    sessions_columns: dict[
        str, Annotated[Any, PlainValidator(_column, json_schema_input_type=Name | Literal[False])]
    ] = Field(default={})
    """The table's column for `dwell_minutes`, `dwell_hours` or `dwell_seconds`, or for `arrival` and `departure`, and
    for `battery_kwh` or `battery_wh`. Those that are not given here are found by their names."""
    sessions_dwell_minutes: Annotated[tuple[Amount, Amount], AfterValidator(band), Unit("min")] = (1.0, 1440.0)
    """A session whose dwell is outside this range is left out."""
    sessions_battery_kwh: Annotated[tuple[Amount, Amount], AfterValidator(band), Unit("kWh")] = (5.0, 250.0)
    """A session whose battery size is outside this range is left out."""

    @property
    def ideal(self) -> bool:
        return self.behaviour == "ideal"


def _files(value: object) -> object:
    return (value,) if isinstance(value, str) else value


def _source(value: Any) -> Any:
    if value is False or (isinstance(value, str) and value.strip()):
        return value
    if isinstance(value, dict) and value.keys() in ({"actual", "forecast"}, {"actual", "lag_hours"}):
        names = [entry for key, entry in value.items() if key != "lag_hours"]
        lag = value.get("lag_hours", 1)
        if all(isinstance(name, str) and name.strip() for name in names) and is_amount(lag) and lag > 0:
            return value
    raise ValueError(
        'the NAME of NAME_forecast and NAME_actual, { forecast = "column", actual = "column" }, '
        '{ actual = "column", lag_hours = 24 }, or false'
    )


class Uncertainty(Table):
    """How far renewable power, load and traffic differ from their forecasts.

    Without a history the simulated errors are independent Gaussian AR(1) processes. With one or without, they can pass
    `budget` and `bound`.
    """

    renewable_std: Annotated[Amount, Unit("share of the forecast")] = 0.0
    """The standard deviation of each site's error. Its power stays between 0 and its capacity."""
    demand_std: Annotated[Amount, Unit("share of the forecast")] = 0.0
    """The standard deviation of two errors: one for all EV trips, and one for all other trips."""
    load_std: Annotated[Amount, Unit("share of the forecast")] = 0.0
    """The standard deviation of the error of the load. All buses share one error."""
    budget: Annotated[Amount, Unit("standard deviations")] = 2.0
    """The most that a period's errors add up to in planning, for renewables, load and traffic separately. It is the
    paper's Π1."""
    bound: Annotated[Amount, Unit("standard deviations")] = 1.5
    """The largest single error in planning. It is the paper's Π2."""
    persistence: float = Field(default=0.8, ge=0, le=1)
    """The correlation of an error with that of the period before, from 0 to 1."""
    history: Annotated[tuple[Name, ...], BeforeValidator(_files, json_schema_input_type=Name | list[Name])] = ()
    """A table of past forecasts and actuals, or a list of them. It replaces `renewable_std`, `demand_std` or both."""
    history_columns: dict[str, Annotated[Any, PlainValidator(_source, json_schema_input_type=_Source)]] = Field(
        default={}
    )
    """The history's columns for a site, or for `traffic`, `ev_traffic` or `other_traffic`. Those that are not given
    here are found by their names."""
    history_floor: Annotated[float, Unit("share of the peak forecast")] = Field(default=0.1, ge=0, lt=1)
    """A past forecast that is no larger than this gives no error. It must be below 1."""
    history_held_out: Annotated[float, Unit("share")] = Field(default=0.2, ge=0, le=0.9)
    """The latest days of the history, which test the uncertainty sets and supply the twin's weather instead of being
    fitted. At most 0.9."""
    history_weather: Literal["resample", "replay"] = "resample"
    """With `"resample"` the twin joins blocks of random past days, and with `"replay"` it takes one day whole."""
    history_date: Date | None = None
    """The day to replay, such as `2020-11-30`. Without it the seed chooses one."""
    day: dict[str, tuple[Annotated[float, Field(ge=-1)], ...]] = Field(default={})
    """Fixes the day that comes, as `twin stress` saves it. For a site's name, `load`, `ev_traffic` or
    `other_traffic`, it gives the error of each period, relative to the forecast. No controller is shown it."""


class Communication(Table):
    """The link between the plant and the controller. In each period it carries one set of readings and one action."""

    delay_periods: int = Field(default=0, ge=0, le=100_000)
    """How many periods the readings take to reach the controller, and its action again to reach the plant."""
    dropout: Share = 0.0
    """The chance that a period's readings are lost, and also the chance that its action is."""
    meter_std: Share = 0.0
    """The standard deviation of each meter's error, as a share of what it reads."""

    @property
    def perfect(self) -> bool:
        return not (self.delay_periods or self.dropout or self.meter_std)


class Costs(Table):
    """The prices by which a run is judged."""

    shed_per_kwh: Annotated[Positive, Unit("$/kWh")] = 40.0
    """The cost of shed load, which each bus's priority multiplies."""
    emergency_factor: float = Field(default=3.0, ge=1)
    """How many times dearer an unannounced cut is, at least 1. The default is an assumption, and 1 gives the paper's
    cost."""
    curtail_per_kwh: Annotated[Amount, Unit("$/kWh")] = 8.0
    """The cost of available renewable energy that is not used."""
    fuel_per_l: Annotated[Amount, Unit("$/l")] = 0.0
    """The cost of the fuel that generators burn, whether or not they have a tank."""
    travel_per_vehicle_hour: Annotated[Amount, Unit("$/h")] = 0.8
    """The cost of a vehicle's time, queues included."""
    compensation_share: Share = 0.1
    """The planner's V2G price, as a share of the marginal price at the station's bus."""
    compensation_weight: Amount = first_default("costs", "compensation_weight")
    """How much each $ paid to drivers counts in `cost.score`. At 0 a controller can pay any price for free."""


def _passes(value: Any) -> Any:
    if value == "auto" or (type(value) is int and value >= 1):
        return value
    raise ValueError('a whole number of 1 or more, or "auto"')


class Planning(Table):
    """Settings of the controllers that plan. The simulators do not read them."""

    objective: Literal["paper", "score"] = first_default("planning", "objective")
    """What a plan minimises. `"score"` adds the pay to drivers as `cost.score` does. `"paper"` subtracts it, as the
    paper's (1) and `cost.total` do, and so buys V2G even while generators idle."""
    margins: bool = True
    """Whether to plan with losses, a voltage margin, spare road capacity, the drivers' expected response and a reserve.
    `false` gives the paper's plan."""
    caution: Share = 0.0
    """How a plan weighs an outage whose end is drawn at random. At 0 each period counts by the chance that the outage
    still lasts. At 1 the plan is for the latest end."""
    lookahead_periods: Annotated[int, Unit("periods")] = Field(default=4, ge=1)
    """How far `rddp` optimises at each decision before its trained cuts take over. 1 is the paper's rule."""
    steered_pairs: int = Field(default=40, ge=0)
    """How many origin-destination pairs get route advice. The others take their quickest route."""
    whole_feeder_buses: int = Field(default=100, ge=0)
    """A feeder with more buses is planned on a reduced feeder, except for the period in hand."""
    training_passes: Annotated[
        Any, PlainValidator(_passes, json_schema_input_type=Annotated[int, Field(ge=1)] | Literal["auto"])
    ] = first_default("planning", "training_passes")
    """How many passes training makes, unless a limit stops it sooner. `"auto"` makes 30 for up to 96 periods, and fewer
    in proportion for a longer run."""

    def passes(self, periods: int) -> int:
        return min(30, math.ceil(30 * 96 / periods)) if self.training_passes == "auto" else int(self.training_passes)


class Evaluation(Table):
    """How controllers are tried and judged. No key changes what the plant does."""

    reward_cost: Literal["total", "social", "score"] = first_default("evaluation", "reward_cost")
    """The cost whose negative is the Gymnasium reward, unless `twin.make_env` is given another."""
    stress_cost: Literal["social", "score"] = first_default("evaluation", "stress_cost")
    """The cost that `twin stress` makes worst, unless `--figure` names another figure."""
    private_seed: bool = first_default("evaluation", "private_seed")
    """Whether the run's seed is kept from a user's controller, which could rebuild the day from it. The controller
    then gets another seed for its own random numbers."""
    few_days: Literal["warn", "no verdict"] = first_default("evaluation", "few_days")
    """What a study does with a requirement on a mean when its days are too few to have seen a rare one. `"warn"` still
    judges it, and warns of a pass. `"no verdict"` asks for more days."""


def _zone(name: str) -> str:
    # zoneinfo would look for an unknown name among Python's packages.
    if name == "localtime" or name not in zoneinfo.available_timezones():
        raise ValueError('the name of a time zone, such as "Europe/Berlin" or "America/Chicago"')
    return name


def _divisor(value: Any) -> Any:
    if value == "peak" or (is_amount(value) and value >= 1e-9):
        return value
    raise ValueError('a number above 0, or "peak"')


class FileHints(Table):
    """Settles what a CSV file or a workbook leaves open. A message names the key when one is needed.

    NAME is the file's path as the scenario gives it.
    """

    encoding: Encoding | None = None
    """The code page of a file that is not Unicode. Without it, such a file is read as Windows-1252."""
    sheet: Name | None = None
    """The sheet of a workbook. Without it the sheet is found by its columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one may set off thousands. Without it the mark is detected."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2024. Without it the order is detected."""
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of the scenario's clock, such as `"Europe/Berlin"`, which settles daylight saving."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is its start or its end. Without it the header decides."""
    date: Date | None = None
    """The day on which the file's profiles start, such as `2024-03-14`. Without it they start on the first."""
    row_minutes: Minutes | None = None
    """How long a row lasts. Without it a row lasts the commonest step, or a period in a table without times."""
    gaps: Literal["refuse", "hold", "interpolate"] = "refuse"
    """Whether a profile's missing values are refused, or filled by `"hold"` or `"interpolate"`."""
    repeat: bool = False
    """Whether a profile's table starts again from its first row if it ends before the run does."""
    divide_by: dict[
        str, Annotated[Any, PlainValidator(_divisor, json_schema_input_type=Positive | Literal["peak"])]
    ] = Field(default={})
    """By column: a number that divides that profile, or `"peak"` for its largest value in the table."""
