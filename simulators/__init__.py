"""The plant: grid, traffic, and the weather and demand that really come. Each is a plain class to be stepped."""
