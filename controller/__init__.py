"""Controllers: their interface, the planning model, training and policies."""
