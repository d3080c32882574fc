"""Many sampled days under several controllers, and what they say. docs/guides/studies.md describes it."""
