"""Readings and commands: all that passes between the simulators and a controller."""

from simulators.signals.action import Action, Plan
from simulators.signals.observation import (
    Announcement,
    Forecast,
    Measurements,
    Observation,
    Positions,
    PossibleEvent,
    StationReading,
    announced_changes,
    announcement,
    observed_outages,
    pending_events,
    possible_event,
    tripped_lines,
)
from simulators.signals.plant import (
    ROUTE_LEVERS,
    Conditions,
    Event,
    GridReading,
    Levers,
    TrafficCommand,
    TrafficReading,
    initial_levers,
)

__all__ = [
    "ROUTE_LEVERS",
    "Action",
    "Announcement",
    "Conditions",
    "Event",
    "Forecast",
    "GridReading",
    "Levers",
    "Measurements",
    "Observation",
    "Plan",
    "Positions",
    "PossibleEvent",
    "StationReading",
    "TrafficCommand",
    "TrafficReading",
    "announced_changes",
    "announcement",
    "initial_levers",
    "observed_outages",
    "pending_events",
    "possible_event",
    "tripped_lines",
]
