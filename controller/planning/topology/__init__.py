"""Which lines are closed and which generators run: before the day, and during it."""
