"""Readers of feeders."""
