"""Readings and commands: all that passes between the simulators and a controller."""

from simulators.signals.action import Action, Plan
from simulators.signals.observation import (
    Announcement,
    Forecast,
    Observation,
    Positions,
    StationReading,
    announced_changes,
    observed_outages,
)
from simulators.signals.plant import Conditions, Event, GridCommand, GridReading, TrafficCommand, TrafficReading

__all__ = [
    "Action",
    "Announcement",
    "Conditions",
    "Event",
    "Forecast",
    "GridCommand",
    "GridReading",
    "Observation",
    "Plan",
    "Positions",
    "StationReading",
    "TrafficCommand",
    "TrafficReading",
    "announced_changes",
    "observed_outages",
]
