"""Forecasters, fitting from ticks, the model file and snapshots."""
