"""The generalised F law's coordinates, for each choice of fixed parameters.

With none fixed they are σ = δ / a, `left` (see genf.py) and the Burr law's -ln(1 - eta / a). Where
the last is 0 the first two are the generalised gamma's (σ, Q), so each limit is a face of the box.
"""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from intertick.innovations.laws import LARGEST_RATIO, Q_RANGE, SIGMA_RANGE, Innovation

# Every other law is a generalised F, or a limit of one.
NESTED: tuple[Innovation, ...] = (
    "exponential",
    "weibull",
    "gamma",
    "gengamma",
    "lognormal",
    "burr",
    "betaprime",
)


def box(fixed: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    ranges, ratio = {"sigma": SIGMA_RANGE, "q": Q_RANGE}, LARGEST_RATIO
    if "a" in fixed:
        # σ² = (1/m + eta) / a², and each of the two terms keeps to σ's range.
        lowest, highest = (fixed["a"] * sigma for sigma in ranges.pop("sigma"))
        lowest = math.sqrt(max(lowest**2 - fixed.get("eta", 0.0), 0.0))
        ranges["q"] = max(lowest, Q_RANGE[0]), min(highest, Q_RANGE[1])
        ratio = min(ratio, highest**2 / fixed["a"])
    if "m" in fixed:
        del ranges["q"]
    return ranges if "eta" in fixed else {**ranges, "tail": (0.0, -math.log1p(-ratio))}


def values(fixed: Mapping[str, float], point: Sequence[complex]) -> list[complex]:
    """a, m and eta."""
    ratio = 0.0 if "eta" in fixed else -complex(np.expm1(-point[-1]))
    if not fixed:
        sigma, left = point[:2]
        delta = left + ratio / sigma
        return [delta / sigma, 1 / (left * delta), ratio * delta / sigma]
    m = fixed["m"] if "m" in fixed else point[0 if "a" in fixed else 1] ** -2
    if "a" in fixed:
        a: complex = fixed["a"]
    elif "eta" in fixed:
        a = fixed["eta"] / LARGEST_RATIO + cmath.sqrt(1 / m + fixed["eta"]) / point[0]
    else:
        a = (ratio + cmath.sqrt(ratio * ratio + 4 * point[0] ** 2 / m)) / (2 * point[0] ** 2)
    return [a, m, fixed.get("eta", ratio * a)]


def point_of(name: Innovation, params: Mapping[str, float]) -> list[float]:
    """Where a nested law lies, with nothing fixed."""
    if name == "lognormal":
        return [params["sigma"], Q_RANGE[0], 0.0]
    a, m, eta = params.get("a", 1.0), params.get("m", 1.0), params.get("eta", 0.0)
    if name == "weibull":
        a = params["shape"]
    elif name == "gamma":
        m = params["shape"]
    elif name == "betaprime":
        m = 2 / params["variance"] + 1
        eta = 1 / (m + 1)
    delta = math.sqrt(1 / m + eta)
    return [delta / a, 1 / (m * delta), -math.log1p(-eta / a)]


def unidentified(fixed: Mapping[str, float], params: Mapping[str, float]) -> tuple[str, ...]:
    """The parameters that have run off towards a limit."""
    left = 1 / params["m"] / math.sqrt(1 / params["m"] + params["eta"])
    if "m" in fixed or left > 10 * Q_RANGE[0]:
        return ()
    return ("a", "m", "eta") if not fixed and params["eta"] < 1e-9 else ("m",)


def limit_note(fixed: Mapping[str, float], params: Mapping[str, float]) -> str | None:
    a, m, eta = params.values()
    lost = unidentified(fixed, params)
    if "a" in lost:
        sigma = math.sqrt(1 / m + eta) / a
        return (
            f"the generalised F reached its lognormal limit (sigma = {sigma:.4g}), where a, m and "
            'eta are not identified; innovation = "lognormal" is the same law'
        )
    if eta / a > LARGEST_RATIO - 1e-6 and not {"a", "eta"} <= set(fixed):
        return (
            f"eta stopped at {LARGEST_RATIO} a: the data favour a generalised F tail too heavy to "
            "have a mean, so use the probabilities and quantiles, not the means"
        )
    if lost:
        return (
            "the generalised F reached its limit at infinite m, the reciprocal of a generalised "
            "gamma, so m is not identified"
        )
    if eta / a < 1e-9 and "eta" not in fixed:
        return (
            "the generalised F reached its generalised gamma limit at eta = 0; "
            'innovation = "gengamma" is the same law'
        )
    return None
