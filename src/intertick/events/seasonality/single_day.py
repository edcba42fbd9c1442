"""The estimator as Feng, Forstinger and Peitz use it: one day, smoothed with hindsight."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from intertick.errors import InputError
from intertick.estimation.spells import checked_values
from intertick.events.seasonality.local import local_linear
from intertick.events.seasonality.plug_in import select_bandwidth
from intertick.events.seasonality.sample import Sample
from intertick.events.seasonality.settings import IpiSeasonality
from intertick.numerics.jit import Floats
from intertick.schema import explain

# Fine enough for interpolation to stand in for a fit at every observation.
_FINAL_POINTS = 2001


@dataclass(frozen=True)
class DiurnalPattern:
    """One day's pattern. Each array has an element for each duration."""

    day_fraction: Floats  # where the duration starts
    pattern: Floats  # the mean duration there, in the durations' unit
    adjusted: Floats  # duration / pattern, with a mean near 1
    bandwidth: float  # as a fraction of the day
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
    """The local linear pattern of one day's consecutive durations, by iterative plug-in.

    The day runs from the start of the first duration to the end of the last. Every point of the
    pattern depends on later durations, so it serves analysis, not forecasting. The options are
    those of the `ipi` seasonality.
    """
    try:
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
    except ValidationError as error:
        raise InputError(explain(error)) from None
    series = checked_values(durations, allow_zero=True)
    starts = np.append(0.0, np.cumsum(series[:-1])) / series.sum()
    sample = Sample.of(starts, series / series.mean(), wraps=False)
    if len(sample.bins.counts) < 8:
        raise InputError("a few durations fill the whole day; give one day's, without the night")
    found = select_bandwidth(sample, settings)
    grid = np.linspace(0, 1, _FINAL_POINTS)
    levels = local_linear(sample, grid, found.bandwidth)
    pattern = series.mean() * np.interp(sample.positions, grid, levels)
    return DiurnalPattern(
        day_fraction=starts,
        pattern=pattern,
        adjusted=series / pattern,
        bandwidth=found.bandwidth * sample.length,
        iterations=found.iterations,
        converged=found.converged,
    )
