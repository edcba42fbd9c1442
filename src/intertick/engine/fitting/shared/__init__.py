"""Fitting a forecaster with `shared = true`: one fit for the whole market."""
