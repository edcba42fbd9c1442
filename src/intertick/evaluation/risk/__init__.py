"""Scoring the forecasters that have `sd_` fields, at origins in clock time."""
