"""Robust dual dynamic programming on stage matrices. Nothing here knows of grids or roads."""
