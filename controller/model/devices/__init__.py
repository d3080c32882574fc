"""The devices as the planner models them, one file for each kind."""

from controller.model.devices.device import DeviceModel
from scenarios.devices import counterparts

DEVICE_MODELS = counterparts(DeviceModel)  # type: ignore[type-abstract]
"""The class of each kind, in the order of `KINDS`."""
