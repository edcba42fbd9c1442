"""The iterative plug-in bandwidth (Feng, Forstinger and Peitz, section 3)."""

from dataclasses import dataclass

import numpy as np

from intertick.events.seasonality.local import local_linear, second_derivative
from intertick.events.seasonality.sample import Sample
from intertick.events.seasonality.settings import IpiSeasonality

# R(K) / I(K)² of the bisquare kernel: (5/7) / (1/7)².
_KERNEL_CONSTANT = 35.0
# At this bandwidth every window holds the whole day.
_WIDEST = 0.5
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Selection:
    bandwidth: float  # as a share of the observed part of the day
    iterations: int = 0
    converged: bool = True


def select_bandwidth(sample: Sample, settings: IpiSeasonality) -> Selection:
    """The fixed point of eq. 10: b⁵ = R(K) S ∫m² / (I(K)² N ∫m''²), with m estimated using b."""
    if settings.bandwidth is not None:
        return Selection(min(settings.bandwidth / sample.length, _WIDEST))
    size = len(sample.values)
    grid = np.linspace(0, 1, settings.grid_points)
    counted = sample.observed(grid)
    inner = np.abs(grid - 0.5) <= 0.5 - settings.trim + 1e-9
    if not sample.periodic and (counted & inner).any():
        counted &= inner
    bandwidth = settings.start_bandwidth
    for iteration in range(1, settings.max_iterations + 1):
        means = local_linear(sample, grid, bandwidth)
        noise = sample.autocovariance_sum(means, settings.lag_factor) * np.mean(means[counted] ** 2)
        curvature = second_derivative(sample, grid, _inflated(bandwidth, size, settings))
        roughness = max(float(np.mean(curvature[counted] ** 2)), 1e-30)
        optimal = (_KERNEL_CONSTANT * noise / (roughness * size)) ** 0.2
        previous, bandwidth = bandwidth, float(np.clip(optimal, grid[1], _WIDEST))
        if abs(bandwidth - previous) <= _TOLERANCE * previous:
            return Selection(bandwidth, iteration)
    return Selection(bandwidth, settings.max_iterations, converged=False)


def _inflated(bandwidth: float, size: int, settings: IpiSeasonality) -> float:
    """The wider bandwidth that a second derivative needs (eqs. 12 and 13)."""
    if settings.inflation == "multiplicative":
        return min(bandwidth * size**0.1, _WIDEST)
    return min(bandwidth**settings.exponent, _WIDEST)
