"""The estimator as Feng, Forstinger and Peitz use it: one day, smoothed with hindsight."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.spells import checked_values
from intertick.events.seasonality.local import local_linear
from intertick.events.seasonality.plug_in import select_bandwidth
from intertick.events.seasonality.sample import Sample
from intertick.events.seasonality.settings import IpiSeasonality
from intertick.numerics.jit import Floats
from intertick.schema import as_input_errors

# Fine enough for interpolation to stand in for a fit at every observation.
_FINAL_POINTS = 2001


@dataclass(frozen=True)
class DiurnalPattern:
    """One day's pattern. Each array has an element for each duration.

    Attributes:
        day_fraction: Where in the day the duration starts, from 0 to 1.
        pattern: The mean duration there, in the durations' unit.
        adjusted: The duration over the pattern, with a mean near 1.
        bandwidth: The smoother's half-width, as a fraction of the day.
        iterations: How many rounds the search for the bandwidth took.
        converged: Whether that search settled.
    """

    day_fraction: Floats
    pattern: Floats
    adjusted: Floats
    bandwidth: float
    iterations: int
    converged: bool


def diurnal_pattern(
    durations: ArrayLike,
    *,
    bandwidth: float | None = None,
    inflation: Literal["exponential", "multiplicative"] = "exponential",
    exponent: float = 0.5,
    lag_factor: float = 6.0,
    grid_points: int = 201,
    start_bandwidth: float = 0.1,
    trim: float = 0.05,
    max_iterations: int = 40,
) -> DiurnalPattern:
    """Find how the mean of one day's durations varies, by local linear regression.

    Every point of the pattern depends on later durations, so it serves analysis, not forecasting.
    The options are those of the `ipi` seasonality, and widths are fractions of the day.

    Args:
        durations: One day's consecutive durations. The day runs from the start of the first to
            the end of the last.
        bandwidth: The smoother's half-width. By default it is found by iterative plug-in, which
            the other options control.
        inflation: How each round widens the bandwidth to estimate the pattern's curvature.
        exponent: The power that exponential inflation raises the bandwidth to.
        lag_factor: Scales how many lags estimate the durations' autocorrelation.
        grid_points: At how many points of the day the curvature is estimated.
        start_bandwidth: Where the search starts.
        trim: The share of the day at each end that the search leaves out.
        max_iterations: The most rounds of the search.

    Returns:
        The pattern, and the durations with it taken out.

    Examples:
        >>> day = it.diurnal_pattern(durations)
        >>> print(len(day.pattern), day.adjusted.mean().round(1))
        5000 1.0
    """
    with as_input_errors():
        settings = IpiSeasonality(
            bandwidth=bandwidth,
            inflation=inflation,
            exponent=exponent,
            lag_factor=lag_factor,
            grid_points=grid_points,
            start_bandwidth=start_bandwidth,
            trim=trim,
            max_iterations=max_iterations,
        )
    series = checked_values(durations, allow_zero=True)
    starts = np.append(0.0, np.cumsum(series[:-1])) / series.sum()
    sample = Sample.of(starts, series / series.mean(), wraps=False)
    if len(sample.bins.counts) < 8:
        raise InputError("a few durations fill the whole day; give one day's, without the night")
    found = select_bandwidth(sample, settings)
    grid = np.linspace(0, 1, _FINAL_POINTS)
    means = local_linear(sample, grid, found.bandwidth)
    pattern = series.mean() * np.interp(sample.positions, grid, means)
    return DiurnalPattern(
        day_fraction=starts,
        pattern=pattern,
        adjusted=series / pattern,
        bandwidth=found.bandwidth * sample.length,
        iterations=found.iterations,
        converged=found.converged,
    )
