"""From what a user names to a controller that is ready to run. docs/plugins.md describes it."""
