"""Devices in the plant, one file for each kind: its limits in a grid step, advancing it, and reading it."""
