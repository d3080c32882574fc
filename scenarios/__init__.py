"""The validated scenario, the readers of its files, and the built-in cases."""
