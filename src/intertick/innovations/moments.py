"""Moments of a packed law, and draws from it."""

import math

import numpy as np

from intertick.innovations.density import log_shape
from intertick.innovations.laws import log_gamma_moment
from intertick.innovations.layout import (
    BURR,
    CODE,
    FORM,
    GENF,
    GENGAMMA,
    LOCATION,
    LOGNORMAL,
    SECOND_FORM,
    SLOPE,
    WEIBULL,
)
from intertick.numerics.jit import Floats
from intertick.numerics.special import LARGEST_EXPONENT


def log_moment(law: Floats, s: float) -> float:
    """ln E[ε^s]; infinite where that moment does not exist."""
    code, form, t = law[CODE], float(law[FORM]), s / float(law[SLOPE])
    if code <= WEIBULL:
        standard = _gamma_moment(1.0, t)
    elif code == GENGAMMA:
        standard = _gamma_moment(form**-2, t / form)
    elif code == LOGNORMAL:
        standard = t * t / 2
    elif code == BURR:
        standard = _gamma_moment(1.0, t) + _gamma_moment(1 / form, -t)
    elif code == GENF:
        m, n, delta = _genf_shapes(law)
        standard = _gamma_moment(m, t / delta) + _gamma_moment(n, -t / delta)
    else:
        standard = _gamma_moment(form, t) + _gamma_moment(form + 1, -t) - t * math.log1p(1 / form)
    return float(s * law[LOCATION] + standard)


def log_exponential_moments(law: Floats, rates: Floats) -> Floats:
    """ln E[exp(rate ε)] for each rate; infinite where the law's tail is too heavy for it."""
    code, form = float(law[CODE]), float(law[FORM])
    # The survivor falls like exp(-x^power); a power of 1 is a gamma law.
    power = law[SLOPE] * (1.0 if code <= WEIBULL else form if code == GENGAMMA else 0.0)
    if abs(power - 1) < 1e-9:
        shape = form**-2 if code == GENGAMMA else 1.0
        with np.errstate(divide="ignore"):
            return -shape * np.log1p(-np.minimum(rates / shape, 1.0))
    # The trapezoid rule in t, where z = sinh t. A generalised F may be both sharper and wider.
    t = np.linspace(-18, 18, 1801) if code == GENF else np.linspace(-7, 7, 701)
    points = np.sinh(t) / (max(_genf_shapes(law)[2], 1.0) if code == GENF else 1.0)
    weights = np.log(np.cosh(t)) + [log_shape(law, z)[0] for z in points]
    weights -= np.logaddexp.reduce(weights)
    x = np.exp(np.minimum(law[LOCATION] + points / law[SLOPE], 500.0))
    return np.array(
        [np.logaddexp.reduce(weights + r * x) if r <= 0 or power > 1 else np.inf for r in rates]
    )


def variance(law: Floats) -> float:
    """Infinite for a Burr or generalised F law with a <= 2 eta."""
    second = log_moment(law, 2.0)
    return math.expm1(second) if second < LARGEST_EXPONENT else math.inf


def mean_log(law: Floats) -> float:
    """E[ln ε], as the slope of the log moment at 0."""
    step = 1e-5 * min(float(law[SLOPE]), 1.0)
    return (log_moment(law, step) - log_moment(law, -step)) / (2 * step)


def sample(law: Floats, n: int, rng: np.random.Generator) -> Floats:
    """n independent draws, all above zero."""
    code, form = law[CODE], law[FORM]
    if code <= WEIBULL:
        z = -rng.gumbel(size=n)
    elif code == GENGAMMA:
        z = _log_unit_gamma(form**-2, n, rng) / form
    elif code == LOGNORMAL:
        z = rng.standard_normal(n)
    elif code == BURR:
        z = -rng.gumbel(size=n) - _log_unit_gamma(1 / form, n, rng)
    elif code == GENF:
        above, below, delta = _genf_shapes(law)
        z = (_log_unit_gamma(above, n, rng) - _log_unit_gamma(below, n, rng)) / delta
    else:
        z = np.log(rng.standard_gamma(form, n) / rng.standard_gamma(form + 1, n))
    return np.exp(np.clip(law[LOCATION] + z / law[SLOPE], -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _genf_shapes(law: Floats) -> tuple[float, float, float]:
    """m, 1 / eta and δ: z is ln(G / G') / δ, for gamma variables of mean 1 with those shapes."""
    left, right = float(law[FORM]), float(law[SECOND_FORM])
    delta = left + right
    return 1 / (left * delta), 1 / (right * delta), delta


def _gamma_moment(m: float, s: float) -> float:
    return log_gamma_moment(m, s).real if s / m > -1 else math.inf


def _log_unit_gamma(m: float, n: int, rng: np.random.Generator) -> Floats:
    """ln(G / m) for G ~ Gamma(m), drawn as Gamma(m + 1) U^(1/m), which cannot underflow."""
    return np.log(rng.standard_gamma(m + 1, n) / m) - rng.standard_exponential(n) / m
