"""Readers of the files that a scenario names. None of them runs anything that a file contains."""
