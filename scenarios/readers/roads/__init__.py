"""Readers of road networks and their trips."""
