"""The planning model: one period of grid, roads and stations, written in Pyomo. docs/models.md gives the equations."""
