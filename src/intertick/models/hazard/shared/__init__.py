"""The hazard model with `shared = true`: one set of weights for every symbol."""
