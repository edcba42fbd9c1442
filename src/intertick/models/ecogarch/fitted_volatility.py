"""The paper's estimates of the volatility and of the jumps, once each duration is known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import FitError
from intertick.estimation.arrays import as_floats
from intertick.estimation.spells import checked_values
from intertick.models.ecogarch.settings import LARGEST_SQUARE, Settings
from intertick.models.ecogarch.volatility import VOL, decayed, observe
from intertick.numerics.jit import Floats, kernel


class FittedVolatility(NamedTuple):
    """An ECOGARCH's estimates along a series. Each array has a value for each duration.

    Attributes:
        variance: σ² / rate: the return's variance, given the past and also its own duration.
        volatility: σ just before the jump. The paper calls its square the estimated volatility.
        jumps: The fitted innovations Z, each a return over its σ; NaN where that is not known.
            Under a right model they are independent, with mean 0 and variance 1 / rate.
        time: The sum of the ACD's residuals so far, which is the clock that σ runs on.
    """

    variance: Floats
    volatility: Floats
    jumps: Floats
    time: Floats


def fitted_volatility(
    model: Settings, durations: ArrayLike, returns: ArrayLike
) -> FittedVolatility:
    series = checked_values(durations, estimate=False)
    moves, v = checked_returns(returns, len(series)), model._packed_volatility()
    deltas, log_variances = model._acd().residuals(series), np.empty(len(series))
    _trace(v, deltas, moves, log_variances)
    sigma = np.exp(log_variances / 2)
    return FittedVolatility(sigma**2 / v[VOL.rate], sigma, moves / sigma, np.cumsum(deltas))


def checked_returns(returns: ArrayLike, count: int) -> Floats:
    series = as_floats(returns, "the returns", FitError)
    if np.asarray(returns).dtype.kind == "m":
        raise FitError("the returns are spans of time; give the durations first, then the returns")
    if series.shape != (count,):
        raise FitError(
            f"there are {count:,} durations but the returns have shape {series.shape}; "
            "give one log return for each duration"
        )
    if (absurd := np.abs(series) > math.sqrt(LARGEST_SQUARE)).any():
        first = int(np.argmax(absurd))
        raise FitError(f"return {first + 1} is {series[first]}; use NaN where one is not known")
    return series


@kernel
def _trace(v: Floats, deltas: Floats, returns: Floats, log_variances: Floats) -> None:
    """As in the filter, a spell whose return is not known leaves h as it was."""
    h = v[VOL.start]
    for i in range(len(returns)):
        if math.isnan(returns[i]):
            log_variances[i] = decayed(v, h, deltas[i])
        else:
            log_variances[i], _, h = observe(v, h, deltas[i], returns[i])
