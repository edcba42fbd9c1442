"""The latent error's law, and its generalised errors in closed form.

With v = 1/η the variance of the unobserved heterogeneity, the error here is s = ε + ln η:

    S(s) = (1 + v y)^(-1/v),   y = exp s.

That is the paper's Burr II law, shifted so that v = 0 is the extreme value law S = exp(-y) and one
set of formulas serves both. Its hazard is t = y / (1 + v y).
"""

import math
from typing import Any

import numpy as np

from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

_SERIES_TERMS, _FRACTION_TERMS = 32, 40
# Below `switch` an area comes from the power series, and above it from the continued fraction.
LAW = Layout("variance", "mean", "switch", parts=["series", "fraction"])


def error_mean(v: Any) -> Any:
    """E[s] = digamma(1) - digamma(η) + ln η, for real or complex v, by Stirling's series."""
    x = v / (1 + 12 * v)
    series = 1 / 12 - x**2 / 120 + x**4 / 252 - x**6 / 240 + x**8 / 132
    recurrence = sum(v / (1 + j * v) for j in range(12))
    return recurrence - np.log(1 + 12 * v) + x / 2 + x**2 * series - np.euler_gamma


def pack_law(v: float) -> Floats:
    """v, the mean, and the coefficients of the two expansions, each good to 1e-15 on its side."""
    n = np.arange(1, _SERIES_TERMS + 1)
    series = (v**n - np.cumprod((n * v - 1) / n)) / n
    j = np.arange(1, _FRACTION_TERMS + 1)
    fraction = (j + 1) // 2 * (1 + (j - 1) // 2 * v) / ((1 + (j - 1) * v) * (1 + j * v))
    switch = -math.log(max(0.25, 2 * v))
    return LAW.pack(variance=v, mean=error_mean(v), switch=switch, series=series, fraction=fraction)


@kernel
def cumulative_hazard(v: float, y: float) -> float:
    """-ln S."""
    return math.log1p(v * y) / v if v > 0 else y


@kernel(fastmath={"contract"})
def _area_below(law: Floats, t: float) -> float:
    """∫ (1 - S) up to s, a power series in the hazard t. At v = 0 it is Ein(y)."""
    # Odd and even powers are summed apart, which halves the chain of dependent products.
    odd = even = 0.0
    series, square = part(law, LAW.series), t * t
    for n in range(_SERIES_TERMS - 2, -1, -2):
        odd = odd * square + series[n]
        even = even * square + series[n + 1]
    return odd * t + even * square


@kernel(fastmath={"contract"})
def _mean_excess(law: Floats, y: float, t: float) -> float:
    """∫ S beyond s, over S(s), by Gauss's continued fraction. At v = 0 it is exp(y) E1(y)."""
    above = below = 1.0
    fraction, z = part(law, LAW.fraction), 1 / y
    for n in range(_FRACTION_TERMS - 1, -1, -1):
        above, below = above + fraction[n] * z * below, above
    return below / (above * t)


@kernel
def _partial_mean(law: Floats, s: float, y: float, t: float, hazard: float) -> float:
    """∫ u f(u) du up to s."""
    if s <= law[LAW.switch]:
        return -s * math.expm1(-hazard) - _area_below(law, t)
    return law[LAW.mean] - math.exp(-hazard) * (s + _mean_excess(law, y, t))


@kernel
def interval(law: Floats, lower: float, upper: float) -> tuple[float, float, float, float]:
    """ln P, e = E[s | lower < s ≤ upper] (eqs. 21, 26), f(lower) / P and f(upper) / P.

    The limits may be infinite. Finite ones lie within ±700, where exp is finite.
    """
    v = law[LAW.variance]
    y_l = math.exp(lower)
    t_l, h_l = y_l / (1 + v * y_l), cumulative_hazard(v, y_l)
    if upper == math.inf:
        if lower > law[LAW.switch]:
            return -h_l, lower + _mean_excess(law, y_l, t_l), t_l, 0.0
        before = _partial_mean(law, lower, y_l, t_l, h_l) if y_l > 0 else 0.0
        return -h_l, (law[LAW.mean] - before) * math.exp(h_l), t_l, 0.0

    width, y_u = upper - lower, math.exp(upper)
    t_u = y_u / (1 + v * y_u)
    rise = cumulative_hazard(
        v, t_l * math.expm1(width) if width < 1 else (y_u - y_l) / (1 + v * y_l)
    )
    rise = max(rise, 1e-305)
    ending = -math.expm1(-rise)
    passing = math.exp(-rise)
    if width * (1 + (1 + v) * t_u) < 2e-3:
        # The closed form cancels here, and the density is all but linear.
        error = lower + width / 2 + width**2 / 12 * (1 - (1 + v) * (t_l + t_u) / 2)
    elif lower > law[LAW.switch]:
        beyond = width + _mean_excess(law, y_u, t_u)
        error = lower + (_mean_excess(law, y_l, t_l) - passing * beyond) / ending
    else:
        before = _partial_mean(law, lower, y_l, t_l, h_l) if y_l > 0 else 0.0
        error = (_partial_mean(law, upper, y_u, t_u, h_l + rise) - before) * math.exp(h_l) / ending
    return math.log(ending) - h_l, error, t_l / ending, t_u * passing / ending
