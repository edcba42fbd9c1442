"""Seasonality: the time-of-day pattern, fitted on the training days and stored as a curve."""

from intertick.events.seasonality.curve import Curve
from intertick.events.seasonality.fitting import fit_curve
from intertick.events.seasonality.settings import NoSeasonality, Seasonality
from intertick.events.seasonality.single_day import DiurnalPattern, diurnal_pattern

__all__ = [
    "Curve",
    "DiurnalPattern",
    "NoSeasonality",
    "Seasonality",
    "diurnal_pattern",
    "fit_curve",
]
