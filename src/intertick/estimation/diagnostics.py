"""Checks of a model's residuals and losses."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from intertick.errors import InputError

_FEWEST_FOR_A_MEAN = 20


class LjungBox(NamedTuple):
    """The statistic and its p-value are None when the series is too short or constant."""

    statistic: float | None
    lags: int
    p_value: float | None


class MeanTest(NamedTuple):
    """The statistic and its p-value are None when the series is too short or constant."""

    statistic: float | None
    p_value: float | None


def autocorrelations(values: NDArray[np.float64], lags: int) -> NDArray[np.float64] | None:
    """At lags 1 to `lags`; None for a series that is too short or constant."""
    n = len(values)
    if n <= lags or values.min() == values.max():
        return None
    centred = values / np.abs(values).max()
    centred -= centred.mean()
    products = np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)])
    return products[1:] / products[0]


def ljung_box(series: ArrayLike, lags: int) -> LjungBox:
    """Test for autocorrelation: Q = n (n + 2) Σ ρ_k² / (n - k), χ² with `lags` degrees of freedom.

    Missing values (NaN) are left out.
    """
    from scipy.special import chdtrc

    if lags < 1:
        raise InputError(f"the Ljung-Box test needs at least one lag, not {lags}")
    values = np.asarray(series, dtype=np.float64)
    values = values[np.isfinite(values)]
    n, correlations = len(values), autocorrelations(values, lags)
    if correlations is None:
        return LjungBox(None, lags, None)
    statistic = n * (n + 2) * float(np.sum(correlations**2 / (n - np.arange(1, lags + 1))))
    return LjungBox(statistic, lags, float(chdtrc(lags, statistic)))


def zero_mean_test(series: ArrayLike, overlap: int = 1) -> MeanTest:
    """Two-sided test that a dependent series has mean 0; of loss differences, Diebold-Mariano.

    The long-run variance has Bartlett weights over w = √n terms, or four times `overlap`, the
    number of terms that share an outcome, if that is more. So wide a window copes with the long
    memory of market activity but is noisy, hence Student's t with 1.5 n / w degrees of freedom.
    """
    from scipy.special import stdtr

    values = np.asarray(series, dtype=np.float64)
    values = values[np.isfinite(values)]
    n = len(values)
    window = max(math.isqrt(n), 4 * overlap)
    if n < max(_FEWEST_FOR_A_MEAN, 3 * window) or values.min() == values.max():
        return MeanTest(None, None)
    values = values / np.abs(values).max()
    # The squares of moving sums add up to the Bartlett-weighted autocovariances.
    running = np.cumsum(np.pad(values - values.mean(), window))
    sums = running[window:] - running[:-window]
    statistic = float(values.sum() / np.sqrt(sums @ sums / window))
    return MeanTest(statistic, float(2 * stdtr(1.5 * n / window, -abs(statistic))))


def qlike_at_best_scale(squares: NDArray[np.float64], shape: NDArray[np.float64]) -> float:
    """The mean of ln v + r² / v, less 1, when v is the best multiple of `shape`."""
    return float(np.log(shape).mean() + np.log(np.mean(squares / shape) + 1e-300))
