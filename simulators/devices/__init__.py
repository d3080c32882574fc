"""Devices in the plant."""
