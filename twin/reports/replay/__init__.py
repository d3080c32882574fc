"""The picture of the feeder and the roads at each grid step."""
