"""A controller in another process, over mosaik's simulator protocol. docs/guides/remote.md describes the messages."""
