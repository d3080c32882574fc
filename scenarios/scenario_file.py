"""The tables of a scenario file."""

from pydantic import Field

from scenarios.devices.batteries import Battery
from scenarios.devices.generators import Generator
from scenarios.devices.renewables import Renewable
from scenarios.devices.stations import Station
from scenarios.events import EventEntry
from scenarios.settings.general import Communication, Costs, Drivers, Evaluation, FileHints, Planning, Time, Uncertainty
from scenarios.settings.networks import Grid, Protection, Roads
from scenarios.settings.restoration import Crew, Repairs, Storm
from scenarios.settings.types import Name, Table


class Settings(Table):
    """A whole scenario file, before the files that it names are read."""

    format: int
    """The file's format, 1 or 2. It only chooses some defaults. Write 2 in a new file."""
    name: Name | None = None
    """A label for the results. Without it they take the file's name."""
    time: Time
    grid: Grid
    protection: Protection = Protection()
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    roads: Roads | None = None
    stations: tuple[Station, ...] = ()
    storm: Storm | None = None
    crews: tuple[Crew, ...] = ()
    repairs: Repairs = Repairs()
    communication: Communication = Communication()
    drivers: Drivers = Drivers()
    uncertainty: Uncertainty = Uncertainty()
    costs: Costs = Costs()
    planning: Planning = Planning()
    evaluation: Evaluation = Evaluation()
    events: tuple[EventEntry, ...] = ()
    files: dict[str, FileHints] = Field(default={})
