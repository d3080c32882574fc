"""The plants that a controller can be run on: the twin, the planner's own model, and the steps between them."""
