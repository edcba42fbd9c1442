"""What a law says of an ε that is known only to lie in [low, high], where high may be infinite."""

import math

import numpy as np

from intertick.innovations import log_density, log_survivor, mean_residual
from intertick.innovations.layout import LOCATION, SLOPE
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.special import log1mexp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# An interval that holds less of the tail beyond `low` than this would lose its digits in a
# difference of survivors, and is integrated instead.
_THIN = 1e-3
# How far an integral reaches into each tail, in the law's standardised z.
_LEFT_REACH, _RIGHT_REACH = 200.0, 60.0
# A Weibull density ends this abruptly, so that stretch has a panel of its own.
_KNEE = 3.5
_LARGEST_LOG = 700.0


@kernel
def _integrate(law: Floats, low: float, high: float) -> tuple[float, float, float]:
    """ln P, E[ε] and E[ln ε], by Gauss-Legendre rules in t = asinh z on three panels."""
    slope, location = law[SLOPE], law[LOCATION]
    ln_low = math.log(low) if low > 0.0 else -math.inf
    if high < low * (1.0 + 1e-6):
        middle = 0.5 * (low + high)
        return log_density(law, middle) + math.log(max(high - low, 1e-300)), middle, ln_low
    ln_high = math.log(high) if high > 0.0 else -_LARGEST_LOG
    z_low, z_high = slope * (ln_low - location), slope * (ln_high - location)
    first = math.asinh(max(z_low, min(z_high, 0.0) - _LEFT_REACH))
    last = math.asinh(min(z_high, max(z_low, 0.0) + _RIGHT_REACH))
    knee = min(math.asinh(max(z_low, 0.0) + _KNEE), last)
    edges = (first, min(max(first, 0.0), last), knee, last)
    # The sums are kept relative to the largest term so far, which may be far below 1e-300.
    top, mass, total, total_log = -math.inf, 0.0, 0.0, 0.0
    for panel in range(3):
        half = 0.5 * (edges[panel + 1] - edges[panel])
        centre = edges[panel] + half
        for j in range(len(_NODES) if half > 0.0 else 0):
            z = math.sinh(centre + half * _NODES[j])
            ln_x = min(max(location + z / slope, -_LARGEST_LOG), _LARGEST_LOG)
            x = math.exp(ln_x)
            height = log_density(law, x) + ln_x
            if height > top:
                shrink, top = math.exp(top - height), height
                mass, total, total_log = mass * shrink, total * shrink, total_log * shrink
            weight = half * _WEIGHTS[j] * math.sqrt(1.0 + z * z) * math.exp(height - top)
            mass, total, total_log = mass + weight, total + weight * x, total_log + weight * ln_x
    if not mass > 0.0:
        nearest = low if low > 0.0 else math.exp(ln_high)
        return -math.inf, nearest, math.log(nearest)
    return top + math.log(mass / slope), total / mass, total_log / mass


@kernel
def interval_log_probability(law: Floats, low: float, high: float) -> float:
    reached = log_survivor(law, low)
    if high == math.inf:
        return reached
    beyond = log_survivor(law, high) - reached
    return reached + log1mexp(beyond) if beyond < -_THIN else _integrate(law, low, high)[0]


@kernel
def interval_mean(law: Floats, low: float, high: float) -> float:
    """E[ε | low <= ε <= high]."""
    excess = mean_residual(law, low)
    if high < math.inf:
        beyond = math.exp(log_survivor(law, high) - log_survivor(law, low))
        if not beyond < 1.0 - _THIN or high < 1e-3:
            return _integrate(law, low, high)[1]
        if beyond > 0.0:
            excess = (excess - beyond * (high - low + mean_residual(law, high))) / (1.0 - beyond)
    return min(low + excess, high) if 0.0 < excess < math.inf else low


@kernel
def interval_mean_log(law: Floats, low: float, high: float) -> float:
    """E[ln ε | low <= ε <= high]."""
    return _integrate(law, low, high)[2]


def expected_errors(law: Floats, low: Floats, high: Floats) -> Floats:
    """Each ε, or its mean where it is censored."""
    errors, censored = low.copy(), np.flatnonzero(low < high)
    errors[censored] = [interval_mean(law, low[i], high[i]) for i in censored]
    return errors
