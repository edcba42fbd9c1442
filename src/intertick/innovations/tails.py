"""Survivor, hazard, quantile and mean residual life of a packed law."""

import math

from intertick.innovations import genf
from intertick.innovations.density import log_shape, one_form_scores, standardised
from intertick.innovations.layout import (
    BURR,
    CODE,
    CONSTANT,
    EXPONENTIAL,
    FORM,
    GENF,
    GENGAMMA,
    LOCATION,
    LOGNORMAL,
    SECOND_FORM,
    SLOPE,
    WEIBULL,
)
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.special import (
    LARGEST_EXPONENT,
    log1mexp,
    log_beta_cdf,
    log_gamma_survivor,
    log_normal_survivor,
    normal_quantile,
    softplus,
)


@kernel
def _log_tail(code: float, form: float, z: float) -> float:
    """ln S at a standardised point, for any law but the generalised F."""
    if code <= WEIBULL:
        return -math.exp(z if z < LARGEST_EXPONENT else LARGEST_EXPONENT)
    if code == GENGAMMA:
        return log_gamma_survivor(1.0 / (form * form), form * z)
    if code == LOGNORMAL:
        return log_normal_survivor(z)
    if code == BURR:
        return -softplus(z + math.log(form)) / form
    return log_beta_cdf(form + 1.0, form, -z)


@kernel(inline="always")
def _genf_log_tail(law: Floats, z: float) -> float:
    g, by_z = genf.log_shape(law[FORM], law[SECOND_FORM], z)
    log_density = law[CONSTANT] - math.log(law[SLOPE]) + g
    return genf.log_tail(law[FORM], law[SECOND_FORM], z, log_density, by_z)


@kernel(forceinline=True)
def log_survivor(law: Floats, x: float) -> float:
    """ln P(ε > x)."""
    if x <= 0.0:
        return 0.0
    if law[CODE] == EXPONENTIAL:
        return -x
    z = law[SLOPE] * (math.log(x) - law[LOCATION])
    if law[CODE] == WEIBULL and z < LARGEST_EXPONENT:
        return -math.exp(z)
    if z == math.inf:
        return -math.inf
    return _genf_log_tail(law, z) if law[CODE] == GENF else _log_tail(law[CODE], law[FORM], z)


@kernel
def hazard(law: Floats, x: float) -> float:
    """f(x) / S(x). Zero is read as the smallest float."""
    if law[CODE] == EXPONENTIAL:
        return 1.0
    z = standardised(law, x)
    g, by_z = log_shape(law, z)
    tail = _genf_log_tail(law, z) if law[CODE] == GENF else _log_tail(law[CODE], law[FORM], z)
    # Far out the difference of two huge logs has no digits left, and the density's decay serves.
    log_rate = law[CONSTANT] + g - tail if tail > -1e8 else math.log(-by_z * law[SLOPE])
    return math.exp(log_rate - z / law[SLOPE] - law[LOCATION])


@kernel
def mean_residual(law: Floats, x: float) -> float:
    """E[ε - x | ε > x]."""
    code, form, sigma = law[CODE], law[FORM], 1.0 / law[SLOPE]
    if x <= 0.0 or code == EXPONENTIAL:
        return 1.0
    z = standardised(law, x)
    if code == GENF:
        g, by_z = genf.log_shape(form, law[SECOND_FORM], z)
        log_density = law[CONSTANT] + math.log(sigma) + g
        tail = genf.log_tail(form, law[SECOND_FORM], z, log_density, by_z)
        if tail < -1e5:
            return x / (-by_z / sigma - 1.0)
        biased = genf.log_biased_tail(
            form, law[SECOND_FORM], sigma, z, log_density + math.log(x), by_z
        )
        # A very wide law's residual can be too large for a float.
        return math.exp(biased - tail if biased - tail < 709.0 else 709.0) - x
    tail = _log_tail(code, form, z)
    if tail < -1e5:
        # The first asymptotic term, whose relative error is about 1 / |ln S|.
        return x / (-one_form_scores(code, form, z)[1] / sigma - 1.0)
    # Where it has a closed form, the integral of S beyond x.
    if code == WEIBULL:
        return math.exp(log_gamma_survivor(sigma, z - math.log(sigma)) - tail)
    if code == BURR:
        return math.exp(log_beta_cdf(1.0 / form - sigma, sigma, -z - math.log(form)) - tail)
    # Otherwise E[ε; ε > x], the survivor of the size-biased law.
    if code == GENGAMMA:
        biased = log_gamma_survivor(
            (1.0 / form + sigma) / form, form * z - math.log1p(form * sigma)
        )
    elif code == LOGNORMAL:
        biased = log_normal_survivor(z - sigma)
    else:
        biased = log_beta_cdf(form, form + 1.0, -z)
    return math.exp(biased - tail) - x


def quantile(law: Floats, p: float) -> float:
    """The x with P(ε <= x) = p."""
    # Chosen in Python, so that the other laws need not compile the generalised F's solver.
    return _genf_quantile(law, p) if law[CODE] == GENF else one_form_quantile(law, p)


@kernel
def _genf_quantile(law: Floats, p: float) -> float:
    if p <= 0.0 or p >= 1.0:
        return 0.0 if p <= 0.0 else math.inf
    constant, left, right = law[CONSTANT] - math.log(law[SLOPE]), law[FORM], law[SECOND_FORM]
    if p < 0.5:
        z = -genf.upper_quantile(right, left, constant, p)
    else:
        z = genf.upper_quantile(left, right, constant, 1.0 - p)
    return math.exp(law[LOCATION] + z / law[SLOPE])


@kernel
def one_form_quantile(law: Floats, p: float) -> float:
    """`quantile` inside a kernel, for any law but the generalised F."""
    code, form = law[CODE], law[FORM]
    if p <= 0.0 or p >= 1.0:
        return 0.0 if p <= 0.0 else math.inf
    if code <= WEIBULL:
        z = math.log(-math.log1p(-p))
    elif code == BURR:
        t = -form * math.log1p(-p)
        z = t + log1mexp(-t) - math.log(form)
    elif code == LOGNORMAL:
        z = normal_quantile(p)
    else:
        z = _solved_quantile(code, form, law[CONSTANT] - math.log(law[SLOPE]), p)
    return math.exp(law[LOCATION] + z / law[SLOPE])


@kernel
def _solved_quantile(code: float, form: float, constant: float, p: float) -> float:
    """Newton's method on the log of the smaller tail, which is concave in z, so it converges."""
    z = normal_quantile(p)
    if code != GENGAMMA:
        z *= math.sqrt(2.0 / form)
    elif z > 0.0:
        z = math.log1p(form * z) / form
    target = math.log(p if p < 0.5 else 1.0 - p)
    for _ in range(100):
        tail = _log_tail(code, form, z)
        if p < 0.5:
            tail = log1mexp(tail)
        if tail == -math.inf:
            z *= 0.9
            continue
        step = (tail - target) * math.exp(tail - constant - one_form_scores(code, form, z)[0])
        if code == GENGAMMA and p >= 0.5 and step > 0.0:
            step = math.log1p(form * step) / form  # Newton in e^(Qz), where that tail is straight
        z += -step if p < 0.5 else step
        if abs(step) < 1e-9:
            break
    return z
