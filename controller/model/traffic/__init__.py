"""Roads and drivers as the planner models them."""
