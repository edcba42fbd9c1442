"""The risk model with `shared = true`: one fit, and each symbol's scales in its state."""
