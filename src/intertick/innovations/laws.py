"""The laws' names and published parameters, and their packing.

The constants are computed in complex arithmetic, so that estimation/complex_step.py can
differentiate them.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.innovations import layout
from intertick.numerics.jit import Floats
from intertick.numerics.special import LOG_SQRT_2PI, STIRLING_SERIES

Innovation = Literal[
    "exponential", "weibull", "gamma", "gengamma", "lognormal", "burr", "betaprime", "genf"
]

# Name, lowest value, highest value.
_RANGES: dict[str, tuple[tuple[str, float, float], ...]] = {
    "exponential": (),
    "weibull": (("shape", 0.02, 100.0),),
    "gamma": (("shape", 0.01, 1e4),),
    "gengamma": (("a", 1e-8, 1e4), ("m", 0.01, 1e12)),
    "lognormal": (("sigma", 0.01, 15.0),),
    "burr": (("a", 0.02, 100.0), ("eta", 1e-8, 100.0)),
    "betaprime": (("variance", 1e-4, 1e4),),
    "genf": (("a", 1e-8, 1e7), ("m", 1e-4, 1e12), ("eta", 0.0, 1e7)),
}
# The limits of a generalised gamma's log scale 1 / (a √m).
SIGMA_RANGE = (0.001, 50.0)
# A generalised F's is √(1/m + eta) / a. A fit with some of those fixed needs the wider limits.
_GENF_SIGMA_RANGE = (0.0004, 75.0)
# Prentice's Q. Its lower end is the lognormal law for every practical purpose.
Q_RANGE = (1e-6, 10.0)
# The most that a fit makes eta / a. The mean is infinite at 1.
LARGEST_RATIO = 0.99
# Added to a generalised F's eta, so that its formulas and their derivatives hold at 0 too.
# It must be far below the least 1 / m, and far above the complex step.
_LEAST_ETA = 1e-26


def law_parameters(name: Innovation) -> list[Parameter]:
    return [Parameter(label, (), lower, upper) for label, lower, upper in _RANGES[name]]


def check_law(name: Innovation, params: Mapping[str, Any]) -> None:
    """Refuse parameters that are each in range but together make no usable law."""
    given = {
        p.name: float(p.checked(params[p.name])) for p in law_parameters(name) if p.name in params
    }
    if name == "genf":
        _check_genf(given)
    if name == "genf" or len(given) < 2:
        return
    a, other = given.values()
    if name == "burr" and a <= other:
        raise InputError(
            f"a Burr law has a mean only if a > eta, but a = {a:g} and eta = {other:g}"
        )
    if (
        name == "gengamma"
        and not 0.99 * SIGMA_RANGE[0] < 1 / a / other**0.5 < 1.01 * SIGMA_RANGE[1]
    ):
        raise InputError(
            f"a generalised gamma law needs 1 / (a sqrt(m)) between {SIGMA_RANGE[0]:g} and "
            f"{SIGMA_RANGE[1]:g}, but a = {a:g} and m = {other:g}"
        )


def _check_genf(given: Mapping[str, float]) -> None:
    a, eta = given.get("a", math.inf), given.get("eta", 0.0)
    if a <= eta:
        raise InputError(
            f"a generalised F law has a mean only if a > eta, but a = {a:g} and eta = {eta:g}; "
            "ACDm's eta is 1 / eta"
        )
    lowest, highest = _GENF_SIGMA_RANGE
    if len(given) == 3 and not lowest < math.sqrt(1 / given["m"] + eta) / a < highest:
        raise InputError(
            f"a generalised F law needs sqrt(1 / m + eta) / a between {lowest:g} and {highest:g}, "
            f"but a = {a:g}, m = {given['m']:g} and eta = {eta:g}"
        )


def pack_law(name: Innovation, params: Mapping[str, Any]) -> Floats:
    check_law(name, params)
    values = [float(p.checked(params[p.name])) for p in law_parameters(name)]
    if name == "genf" and values[-1] == 0:
        name, values = "gengamma", values[:-1]  # the same law, with faster kernels
    law = np.zeros(layout.LAW_SIZE)
    law[: layout.CONSTANT + 1] = np.real(constants(name, *values))
    return law


def constants(name: str, *values: complex) -> tuple[complex, ...]:
    """CODE to CONSTANT, from the published parameters in order."""
    if name == "genf":
        return _genf_constants(*values)
    *head, constant = _one_form_constants(name, *values)
    return *head, 0.0, constant


def _genf_constants(a: complex, m: complex, eta: complex) -> tuple[complex, ...]:
    eta += _LEAST_ETA
    n, delta = 1 / eta, cmath.sqrt(1 / m + eta)
    location = -log_gamma_moment(m, 1 / a) - log_gamma_moment(n, -1 / a)
    constant = cmath.log(a / delta) - LOG_SQRT_2PI
    constant += _stirling_error(m + n) - _stirling_error(m) - _stirling_error(n)
    return layout.GENF, location, a / delta, 1 / (m * delta), eta / delta, constant


def _one_form_constants(
    name: str, first: complex = 1.0, second: complex = 1.0
) -> tuple[complex, ...]:
    if name == "exponential":
        return layout.EXPONENTIAL, 0.0, 1.0, 0.0, 0.0
    if name == "weibull":
        return layout.WEIBULL, -_log_gamma(1 + 1 / first), first, 0.0, cmath.log(first)
    if name == "lognormal":
        return (
            layout.LOGNORMAL,
            -first * first / 2,
            1 / first,
            0.0,
            -cmath.log(first) - LOG_SQRT_2PI,
        )
    if name == "betaprime":
        alpha = 2 / first + 1
        constant = _log_gamma(2 * alpha + 1) - _log_gamma(alpha) - _log_gamma(alpha + 1)
        return layout.BETAPRIME, 0.0, 1.0, alpha, constant
    if name == "burr":
        a, eta = first, second
        location = -_log_gamma(1 + 1 / a) - log_gamma_moment(1 / eta, -1 / a)
        return layout.BURR, location, a, eta, cmath.log(a)
    a, m = (1.0, first) if name == "gamma" else (first, second)
    slope = a * cmath.sqrt(m)
    constant = cmath.log(slope) - LOG_SQRT_2PI - _stirling_error(m)
    return layout.GENGAMMA, -log_gamma_moment(m, 1 / a), slope, 1 / cmath.sqrt(m), constant


def log_gamma_moment(m: complex, s: complex) -> complex:
    """ln E[(G / m)^s] for G ~ Gamma(m), without the cancellation of two huge log gammas."""
    t = s / m
    log1p = complex(math.log1p(t.real), t.imag / (1 + t.real))
    if abs(t) < 0.01:
        excess = sum((-t) ** n / (n * (n - 1)) for n in range(2, 10))
    else:
        excess = (1 + t) * log1p - t
    return m * excess - log1p / 2 + _stirling_error(m + s) - _stirling_error(m)


def _stirling(x: complex) -> complex:
    return (x - 0.5) * cmath.log(x) - x + LOG_SQRT_2PI


def _stirling_error(x: complex) -> complex:
    if x.real < 12:
        return _log_gamma(x) - _stirling(x)
    return sum(c / x ** (2 * n + 1) for n, c in enumerate(reversed(STIRLING_SERIES)))


def _log_gamma(x: complex) -> complex:
    shift = max(0, math.ceil(13 - x.real))
    rising = math.prod([x + n for n in range(shift)], start=1 + 0j)
    return _stirling(x + shift) + _stirling_error(x + shift) - cmath.log(rising)
