"""A controller in another process, over mosaik's simulator protocol. See docs/reference/remote-protocol.md."""
