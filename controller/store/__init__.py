"""Policies, their files, and the cache."""
