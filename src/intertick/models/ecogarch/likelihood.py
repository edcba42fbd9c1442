"""The second step's Gaussian quasi-likelihood of the returns, given the ACD's residuals."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from intertick.estimation.covariance import (
    observed_information,
    plain_covariance,
    robust_covariance,
    transformed,
)
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.models.ecogarch import volatility
from intertick.models.ecogarch.volatility import (
    LARGEST_JUMP,
    NAMES,
    PARAMETERS,
    VOL,
    limited,
    observe,
)
from intertick.numerics.jit import Floats, kernel

# The largest estimate of a1, over the rate. A shorter memory acts only on the returns after the
# briefest waits. Those are near zero in any market, and the likelihood rewards fitting their noise.
_QUICKEST_DECAY = 5.0
# The optimiser moves the parameters before the rate, which has a closed form.
_MOVED = VOL.rate


class QuasiLikelihood:
    """The quasi-likelihood of one sample.

    The optimiser moves (ln a1, θ, γ, c), where c is μ less the starting log variance, times a1
    unless μ is fixed. Near a1 = 0, where real data often lie, only that product matters.
    """

    def __init__(
        self, deltas: Floats, returns: Floats, fixed: Mapping[str, Any], mean_square: float | None
    ) -> None:
        self.deltas, self._returns, self._mean_square = deltas, returns, mean_square
        self._fixed = {name: float(fixed[name]) for name in NAMES if name in fixed}
        self._rate = self._fixed.get("rate") or 1 / float(deltas.mean())
        self._start = math.log(mean_square * self._rate) if mean_square else self._fixed["mu"]
        self._power = float("mu" not in self._fixed)
        self._z, self._scores = np.empty(len(returns)), np.empty((len(returns), _MOVED))

        a1 = PARAMETERS[VOL.a1]
        quickest = min(max(_QUICKEST_DECAY * self._rate, 10 * a1.lower), a1.upper)
        limits = math.log(a1.lower), math.log(a1.upper if "a1" in self._fixed else quickest)
        moved = [Parameter("a1", (), *limits), *PARAMETERS[VOL.theta : _MOVED]]
        held = {name: value for name, value in self._fixed.items() if name != "rate"}
        if "a1" in held:
            held["a1"] = math.log(held["a1"])
        if "mu" in held:
            held["mu"] -= self._start
        self.space = ParameterSpace(moved, held)

    def point(self, a1: float, theta: float, gamma: float, mu: float | None = None) -> Floats:
        """Where the optimiser has these values. Without `mu`, μ is the starting log variance."""
        c = 0.0 if mu is None else (mu - self._start) * a1
        return self.space.flatten({"a1": math.log(a1), "theta": theta, "gamma": gamma, "mu": c})

    def residuals(self, point: Floats) -> Floats:
        """The fitted jumps Z."""
        self.objective(point)
        return self._z.copy()

    def covariances(
        self, point: Floats, *, on_corner: bool
    ) -> tuple[tuple[Floats, Floats], Callable[[Floats, float], Floats]]:
        """Plain and sandwich covariances in the order of NAMES, were the residuals and rate known.

        Also a function that gives the estimates' change if those were slightly different.
        """
        values = self.values(point)
        a1, mu = values[VOL.a1], values[VOL.mu]
        information = observed_information(self.objective, self.space, point)
        if on_corner:
            information[:] = np.nan
        gradient = self.objective(point)[1]
        chain = self._chain(values)
        products = chain.T @ (self._scores.T @ self._scores) @ chain
        jacobian = np.eye(len(NAMES), _MOVED) * [a1, 1.0, 1.0, a1**-self._power]
        jacobian[VOL.mu, VOL.a1] = -self._power * (mu - self._start)
        inverse = plain_covariance(information)

        def response(deltas: Floats, rate: float) -> Floats:
            fixed = self._fixed | {"rate": rate}
            other = QuasiLikelihood(deltas, self._returns, fixed, self._mean_square)
            # A fixed μ has another place among the other's coordinates.
            there = np.where(self.space.free, point, other.point(*values[:_MOVED]))
            newton_step = np.nan_to_num(inverse) @ (other.objective(there)[1] - gradient)
            return other.values(there) - values + jacobian @ newton_step

        robust = robust_covariance(information, products)
        return (transformed(inverse, jacobian), transformed(robust, jacobian)), response

    def values(self, point: Floats) -> Floats:
        """The parameters at a point, in the order of NAMES."""
        a1 = min(max(math.exp(point[VOL.a1]), PARAMETERS[VOL.a1].lower), PARAMETERS[VOL.a1].upper)
        mu = self._start + point[VOL.mu] / a1**self._power
        values = dict(
            zip(NAMES, (a1, point[VOL.theta], point[VOL.gamma], mu, self._rate), strict=True)
        )
        return np.array([*(values | self._fixed).values()])

    def _chain(self, values: Floats) -> Floats:
        """The derivatives of the kernel's (a1, θ, γ, μ*) by the optimiser's coordinates."""
        a1, mu = values[VOL.a1], values[VOL.mu]
        chain = np.diag([a1, 1.0, 1.0, a1**-self._power])
        chain[VOL.mu, VOL.a1] = (
            mu - volatility.resting_value(values) - self._power * (mu - self._start)
        )
        chain[VOL.mu, VOL.gamma] = -math.sqrt(2 * self._rate / math.pi) / a1
        return chain

    def objective(self, point: Floats) -> tuple[float, Floats]:
        values = self.values(point)
        v = volatility.pack(values, self._mean_square)
        if v is None:
            return -math.inf, np.zeros(_MOVED)
        loglik = quasi_likelihood(v, self.deltas, self._returns, self._z, self._scores)
        return loglik, np.einsum("ij->j", self._scores) @ self._chain(values)


@kernel
def quasi_likelihood(
    v: Floats, deltas: Floats, returns: Floats, z: Floats, scores: Floats
) -> float:
    """Eq. 3.5 with its constant. Writes each Z, and each score in (a1, θ, γ, μ*)."""
    h, total = v[VOL.start], 0.0
    by_a1 = by_theta = by_gamma = by_mu = 0.0  # derivatives of h
    for i in range(len(returns)):
        before, z[i], after = observe(v, h, deltas[i], returns[i])
        total -= 0.5 * (before + v[VOL.rate] * z[i] ** 2)

        kept = math.exp(-v[VOL.a1] * deltas[i])
        free = before > v[VOL.floor]
        by_a1 = free * kept * (by_a1 - deltas[i] * (h - v[VOL.mu_star]))
        by_theta *= free * kept
        by_gamma *= free * kept
        by_mu = free * (kept * by_mu + 1 - kept)
        slope = 0.5 * (v[VOL.rate] * z[i] ** 2 - 1)
        scores[i, VOL.a1], scores[i, VOL.theta] = slope * by_a1, slope * by_theta
        scores[i, VOL.gamma], scores[i, VOL.mu] = slope * by_gamma, slope * by_mu

        jump = min(max(z[i], -LARGEST_JUMP), LARGEST_JUMP)
        move = v[VOL.theta] * jump + v[VOL.gamma] * abs(jump)
        if not v[VOL.floor] < after < v[VOL.ceiling]:
            by_a1 = by_theta = by_gamma = by_mu = 0.0
        else:
            bend = limited(move)[1]
            carried = 1 - 0.5 * bend * move if jump == z[i] else 1.0
            by_a1 *= carried
            by_theta = carried * by_theta + bend * jump
            by_gamma = carried * by_gamma + bend * abs(jump)
            by_mu *= carried
        h = after
    return total + 0.5 * len(returns) * math.log(v[VOL.rate] / (2 * math.pi))
