"""Gather observations into narrow bins, so that smoothing costs the same for any sample size."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from intertick.numerics.jit import Floats, kernel

_BINS = 2000
# In a market that never closes, a share of the day this large with no events counts as closed.
_CLOSED_STRETCH = 0.1


@dataclass(frozen=True)
class Bins:
    """The bins that hold anything, from left to right."""

    centres: Floats  # mean position
    counts: Floats
    means: Floats

    @classmethod
    def gather(cls, positions: Floats, values: Floats, size: int) -> Self:
        index = np.minimum((positions * size).astype(np.int64), size - 1)
        counts = np.bincount(index)
        used = counts > 0
        centres, means = (np.bincount(index, x)[used] / counts[used] for x in (positions, values))
        return cls(centres, counts[used].astype(np.float64), means)


@dataclass(frozen=True)
class Sample:
    """Values in time order, placed on [0, 1] over the part of the day that was observed."""

    positions: Floats
    values: Floats
    bins: Bins
    origin: float = 0.0  # the day fraction of position 0
    length: float = 1.0  # the share of the day from position 0 to position 1
    periodic: bool = False  # position 1 is position 0

    @classmethod
    def of(cls, day_fraction: Floats, values: Floats, *, wraps: bool) -> Self:
        origin = float(day_fraction.min())
        if wraps:
            centres = Bins.gather(day_fraction, values, _BINS).centres
            gaps = np.diff(centres, append=centres[0] + 1)
            widest = int(gaps.argmax())
            # Evenly spaced bars cover the whole day, even if each is longer than _CLOSED_STRETCH.
            if len(gaps) > 2 and gaps[widest] < max(_CLOSED_STRETCH, 1.5 * np.median(gaps)):
                bins = Bins.gather(day_fraction, values, _BINS)
                return cls(day_fraction, values, bins, periodic=True)
            after_gap = (day_fraction - centres[widest] - gaps[widest] / 2) % 1
            origin = float(day_fraction[after_gap.argmin()])
        offsets = (day_fraction - origin) % 1 if wraps else day_fraction - origin
        length = float(offsets.max())
        positions = offsets / (length or 1.0)
        return cls(positions, values, Bins.gather(positions, values, _BINS), origin, length)

    def observed(self, grid: Floats) -> NDArray[np.bool_]:
        """Which points have data near them, unlike those in a lunch break."""
        centres = self.bins.centres
        reach = max(0.01, 2 * float(np.median(np.diff(centres))), grid[1] - grid[0])
        return np.searchsorted(centres, grid + reach) > np.searchsorted(centres, grid - reach)

    def bridged(self, grid: Floats, curve: Floats) -> Floats:
        """The curve with straight lines across the parts of the day that have no data."""
        seen = self.observed(grid)
        return np.interp(grid, grid[seen], curve[seen], period=1 if self.periodic else None)

    def autocovariance_sum(self, curve: Floats, lag_factor: float) -> float:
        """S: the sum of the autocovariances of values / curve.

        It is estimated with a Bartlett window of lag_factor N^(1/3) lags.
        """
        size = len(self.values)
        lags = min(int(lag_factor * size ** (1 / 3)), size - 1)
        return _bartlett_sum(self.positions, self.values, curve, lags, np.empty(size))


@kernel
def _bartlett_sum(t: Floats, x: Floats, curve: Floats, lags: int, y: Floats) -> float:
    """Σ (1 - |k| / (L + 1)) γ(k) over |k| ≤ L, for y = x / curve(t).

    It equals the sum of squares of all moving sums of L + 1 centred values, over N (L + 1), which
    takes one pass however many lags there are.
    """
    n, cells = len(x), len(curve) - 1
    mean = 0.0
    for i in range(n):
        cell = min(int(t[i] * cells), cells - 1)
        y[i] = x[i] / (curve[cell] + (t[i] * cells - cell) * (curve[cell + 1] - curve[cell]))
        mean += y[i]
    mean /= n
    moving = squares = 0.0
    for i in range(n + lags):
        if i < n:
            moving += y[i] - mean
        if i > lags:
            moving -= y[i - lags - 1] - mean
        squares += moving * moving
    return squares / (n * (lags + 1.0))
