"""The keys of a scenario file, other than those of its devices."""
