"""The planning model: one period of grid, roads and stations, written in Pyomo. See docs/theory/planning-model.md."""
