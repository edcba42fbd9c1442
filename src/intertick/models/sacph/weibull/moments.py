"""Means of exp(t s) under the law in law.py, from which every expected duration follows."""

import math

from intertick.models.sacph.law import cumulative_hazard
from intertick.numerics.jit import kernel
from intertick.numerics.special import log_beta_cdf, log_gamma_survivor

# Beyond this cumulative hazard an asymptotic series is closer than a difference of logs.
_FAR = 1e6


@kernel
def log_moment(v: float, t: float) -> float:
    """ln E[exp(t s)] = ln Γ(1 + t) + ln(η^t Γ(η - t) / Γ(η)); NaN unless -1 < t < η."""
    if t <= -1 or t * v >= 1:
        return math.nan
    mixing = math.lgamma(1 / v - t) - math.lgamma(1 / v) - t * math.log(v) if v > 0 else 0.0
    return math.lgamma(1 + t) + mixing


@kernel
def log_moment_beyond(v: float, t: float, reached: float) -> float:
    """ln E[exp(t s) | s > reached]; NaN where `log_moment` is."""
    whole = log_moment(v, t)
    return whole if math.isnan(whole) else whole + _log_tail(v, t, 1 + t, reached)


@kernel
def log_excess(v: float, t: float, reached: float) -> float:
    """ln E[exp(t s) - exp(t reached) | s > reached] for t > 0, without that subtraction."""
    whole = log_moment(v, t)
    return whole if math.isnan(whole) else whole + _log_tail(v, t, t, reached)


@kernel
def _log_tail(v: float, t: float, b: float, s: float) -> float:
    """ln(I / S(s)), where I is the incomplete beta I_u(η - t, b) at u = 1 / (1 + v y).

    At v = 0 that is the incomplete gamma Q(b, y).
    """
    y = math.exp(s)
    if v > 0:
        return log_beta_cdf(1 / v - t, b, -s - math.log(v)) + cumulative_hazard(v, y)
    if y > _FAR:
        return (b - 1) * (s + 1 / y) - math.lgamma(b)
    return log_gamma_survivor(b, s - math.log(b)) + y
