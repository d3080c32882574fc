"""Feeders in OpenDSS scripts. The engine sees only commands that were rebuilt from what an allow-list knows."""
