"""The built-in controllers: of each, only what is its own."""
