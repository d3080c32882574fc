"""The closed loop: the mosaik world, its adapters, and what stands between a controller and the plant."""
