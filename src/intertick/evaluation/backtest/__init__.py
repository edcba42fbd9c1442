"""Refitting on a moving window, and scoring the days after each fit."""
