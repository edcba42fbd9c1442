"""Forecasters: the config, fitting from ticks, what is stored, and what runs live."""
