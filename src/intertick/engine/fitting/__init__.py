"""Fitting the forecasters of a config to ticks."""
