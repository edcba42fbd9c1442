"""Local polynomial regression with the bisquare kernel."""

import numpy as np

from intertick.events.seasonality.sample import Sample
from intertick.numerics.jit import Floats, kernel

# A local linear fit can reach zero, and durations divided by it would explode. So the fit is kept
# above the first share of the local mean, and the local mean above the second share of the overall
# mean.
_LOCAL_FLOOR = 0.2
_OVERALL_FLOOR = 1e-3


def local_mean(sample: Sample, grid: Floats, bandwidth: float) -> Floats:
    """The Nadaraya-Watson estimate. Its window is cut off at an edge, to limit the bias there."""
    mean = _coefficients(sample, grid, np.full(len(grid), bandwidth), degree=0)[:, 0]
    return sample.bridged(grid, np.maximum(mean, _OVERALL_FLOOR * _overall_mean(sample)))


def local_linear(sample: Sample, grid: Floats, bandwidth: float) -> Floats:
    level = _coefficients(sample, grid, _reach(sample, grid, bandwidth), degree=1)[:, 0]
    return kept_positive(sample, grid, level, bandwidth)


def kept_positive(sample: Sample, grid: Floats, curve: Floats, bandwidth: float) -> Floats:
    floor = _LOCAL_FLOOR * local_mean(sample, grid, bandwidth)
    return sample.bridged(grid, np.maximum(curve, floor))


def second_derivative(sample: Sample, grid: Floats, bandwidth: float) -> Floats:
    """The curve's second derivative: twice the u² coefficient of a local cubic fit."""
    return 2 * _coefficients(sample, grid, _reach(sample, grid, bandwidth), degree=3)[:, 2]


def _overall_mean(sample: Sample) -> float:
    return float(np.average(sample.bins.means, weights=sample.bins.counts))


def _reach(sample: Sample, grid: Floats, bandwidth: float) -> Floats:
    """How far each point's window reaches. Near an edge it grows, to stay two bandwidths wide."""
    if sample.periodic:
        return np.full(len(grid), bandwidth)
    return np.maximum(bandwidth, 2 * bandwidth - np.minimum(grid, 1 - grid))


def _coefficients(sample: Sample, grid: Floats, reach: Floats, degree: int) -> Floats:
    """The a_ν that minimise Σ (x - Σ a_ν u^ν)² K(u / reach) at each point, with u = t - point."""
    centres, counts, means = sample.bins.centres, sample.bins.counts, sample.bins.means
    if sample.periodic:
        centres = np.concatenate([centres - 1, centres, centres + 1])
        counts, means = np.tile(counts, 3), np.tile(means, 3)
    reach = np.maximum(reach, 1.05 * _distance_to_nearest(centres, grid, degree + 2))
    first, last = np.searchsorted(centres, [grid - reach, grid + reach])
    sums = np.zeros((len(grid), 11))
    _weighted_sums(centres, counts, means, grid, reach, first, last, sums)
    powers = np.arange(degree + 1)
    normal = sums[:, powers[:, None] + powers]
    # Data bunched in one corner of a window cannot determine a slope. A tiny ridge penalty keeps
    # the equations solvable.
    normal[:, powers[1:], powers[1:]] += 1e-10 * sums[:, :1]
    scaled = np.linalg.solve(normal, sums[:, 7 + powers, None])[:, :, 0]
    return scaled / reach[:, None] ** powers


def _distance_to_nearest(centres: Floats, grid: Floats, rank: int) -> Floats:
    """How far each point is from its rank-th nearest bin."""
    padded = np.pad(centres, rank, constant_values=np.inf)
    around = np.searchsorted(centres, grid)[:, None] + np.arange(2 * rank)
    return np.sort(np.abs(padded[around] - grid[:, None]), axis=1)[:, rank - 1]


@kernel
def _weighted_sums(
    centres: Floats,
    counts: Floats,
    means: Floats,
    grid: Floats,
    reach: Floats,
    first: np.ndarray,
    last: np.ndarray,
    sums: Floats,
) -> None:
    """For each point, Σ w u^ν for ν = 0…6 and then Σ w u^ν x for ν = 0…3; w = count (1 - u²)²."""
    for point in range(len(grid)):
        scale = 1 / reach[point]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = x0 = x1 = x2 = x3 = 0.0
        for i in range(first[point], last[point]):
            u = (centres[i] - grid[point]) * scale
            u2, u3 = u * u, u * u * u
            w = counts[i] * (1 - u2) * (1 - u2)
            wx = w * means[i]
            s0, s1, s2, s3 = s0 + w, s1 + w * u, s2 + w * u2, s3 + w * u3
            s4, s5, s6 = s4 + w * u2 * u2, s5 + w * u2 * u3, s6 + w * u3 * u3
            x0, x1, x2, x3 = x0 + wx, x1 + wx * u, x2 + wx * u2, x3 + wx * u3
        for column, total in enumerate((s0, s1, s2, s3, s4, s5, s6, x0, x1, x2, x3)):
            sums[point, column] = total
