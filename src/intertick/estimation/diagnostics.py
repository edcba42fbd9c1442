"""Checks of a fitted model's residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError


class LjungBox(NamedTuple):
    """The statistic and its p-value are None when the series is too short or constant."""

    statistic: float | None
    lags: int
    p_value: float | None


def ljung_box(series: ArrayLike, lags: int) -> LjungBox:
    """Test for autocorrelation: Q = n (n + 2) Σ ρ_k² / (n - k), χ² with `lags` degrees of freedom.

    Missing values (NaN) are left out.
    """
    from scipy.special import chdtrc

    if lags < 1:
        raise InputError(f"the Ljung-Box test needs at least one lag, not {lags}")
    values = np.asarray(series, dtype=np.float64)
    values = values[np.isfinite(values)]
    n = len(values)
    if n <= lags or values.min() == values.max():
        return LjungBox(None, lags, None)
    centred = values / np.abs(values).max()
    centred -= centred.mean()
    products = np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)])
    correlations = products[1:] / products[0]
    statistic = n * (n + 2) * float(np.sum(correlations**2 / (n - np.arange(1, lags + 1))))
    return LjungBox(statistic, lags, float(chdtrc(lags, statistic)))
