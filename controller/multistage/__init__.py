"""Multistage optimisation on stage matrices: LPs, cuts, bounds, integer stages and affine rules.

Nothing here knows of grids or roads.
"""
