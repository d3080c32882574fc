"""Roads, drivers and V2G sessions as the planner models them."""
