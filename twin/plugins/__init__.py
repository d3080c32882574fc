"""From what a user names to a controller that is ready to run. docs/guides/plugins.md describes it."""
