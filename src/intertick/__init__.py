"""Tick-by-tick forecasts of market durations and volatility."""
