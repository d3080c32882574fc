"""Many sampled days under several controllers, and what they say. docs/studies.md describes it."""
