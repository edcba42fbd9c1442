"""The laws' log densities and their derivatives. The forms are given in layout.py."""

import math

from intertick.innovations import genf
from intertick.innovations.layout import (
    BURR,
    BY_FIRST,
    BY_SECOND,
    BY_THIRD,
    CODE,
    CONSTANT,
    FORM,
    GENF,
    LOCATION,
    LOGNORMAL,
    SECOND_FORM,
    SLOPE,
    WEIBULL,
)
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.special import LARGEST_EXPONENT, exp_remainder_and_slope

_SMALLEST = 5e-324
_LARGEST = 1.7e308


@kernel
def standardised(law: Floats, x: float) -> float:
    """z, kept finite at x = 0 and at infinity."""
    x = _SMALLEST if x < _SMALLEST else _LARGEST if x > _LARGEST else x
    return law[SLOPE] * (math.log(x) - law[LOCATION])


@kernel(forceinline=True)
def log_shape(law: Floats, z: float) -> tuple[float, float]:
    """g(z) and its derivative."""
    if law[CODE] == GENF:
        return genf.log_shape(law[FORM], law[SECOND_FORM], z)
    g, by_z, _ = one_form_scores(law[CODE], law[FORM], z)
    return g, by_z


@kernel
def one_form_scores(code: float, form: float, z: float) -> tuple[float, float, float]:
    """g(z), and its derivatives in z and in the form, for any law but the generalised F."""
    if code <= WEIBULL:
        power = math.exp(z if z < LARGEST_EXPONENT else LARGEST_EXPONENT)
        return z - power, 1.0 - power, 0.0
    if code <= LOGNORMAL:
        u = form * z if form * z < 600.0 else 600.0
        r, by_u = exp_remainder_and_slope(u)
        return -z * z * r, -z * (1.0 + u * r), -z * z * z * by_u
    t = z + math.log(form) if code == BURR else z
    small = math.exp(-abs(t))
    soft = (t if t > 0.0 else 0.0) + math.log1p(small)
    logistic = (1.0 if t > 0.0 else small) / (1.0 + small)
    if code == BURR:
        power = 1.0 + 1.0 / form
        return z - power * soft, 1.0 - power * logistic, (soft / form - power * logistic) / form
    power = 2.0 * form + 1.0
    return form * z - power * soft, form - power * logistic, z - 2.0 * soft


@kernel
def log_density(law: Floats, x: float) -> float:
    """ln f(x) for x >= 0. Zero is read as the smallest float."""
    z = standardised(law, x)
    return law[CONSTANT] + log_shape(law, z)[0] - z / law[SLOPE] - law[LOCATION]


@kernel(forceinline=True)
def log_density_scores(law: Floats, ln_x: float) -> tuple[float, float, float, float, float]:
    """ln f(x), and its derivatives in ln x and in each of the law's three coordinates."""
    centred = ln_x - law[LOCATION]
    z, by_second_form = law[SLOPE] * centred, 0.0
    if law[CODE] == GENF:
        g, by_z, by_form, by_second_form = genf.shape_scores(law[FORM], law[SECOND_FORM], z)
    else:
        g, by_z, by_form = one_form_scores(law[CODE], law[FORM], z)
    by_ln_x, by_slope = by_z * law[SLOPE], by_z * centred
    first = law[BY_FIRST + CONSTANT] - by_ln_x * law[BY_FIRST + LOCATION]
    first += by_slope * law[BY_FIRST + SLOPE] + by_form * law[BY_FIRST + FORM]
    second = law[BY_SECOND + CONSTANT] - by_ln_x * law[BY_SECOND + LOCATION]
    second += by_slope * law[BY_SECOND + SLOPE] + by_form * law[BY_SECOND + FORM]
    third = 0.0
    if law[CODE] == GENF:
        first += by_second_form * law[BY_FIRST + SECOND_FORM]
        second += by_second_form * law[BY_SECOND + SECOND_FORM]
        third = law[BY_THIRD + CONSTANT] - by_ln_x * law[BY_THIRD + LOCATION]
        third += by_slope * law[BY_THIRD + SLOPE] + by_form * law[BY_THIRD + FORM]
        third += by_second_form * law[BY_THIRD + SECOND_FORM]
    return law[CONSTANT] + g - ln_x, by_ln_x - 1.0, first, second, third
