"""A controller in another process, over mosaik's simulator protocol. docs/remote.md describes the messages."""
