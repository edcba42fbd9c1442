"""The second step: Gaussian quasi-maximum likelihood for returns, given the ACD's residuals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from intertick.estimation.covariance import (
    observed_information,
    plain_covariance,
    robust_covariance,
    transformed,
)
from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.models.ecogarch import volatility
from intertick.models.ecogarch.volatility import A1, GAMMA, MU, RATE
from intertick.numerics.jit import Floats

# With a negative gamma a low variance makes |Z| large and so lowers itself for good.
PARAMETERS = (
    Parameter("a1", lower=1e-4, upper=100.0),
    Parameter("theta", lower=-10.0, upper=10.0),
    Parameter("gamma", lower=0.0, upper=10.0),
    Parameter("mu", lower=-1e6, upper=1e6),
    Parameter("rate", lower=1e-6, upper=1e6),
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)

# a1 and gamma: slow, middling and quick memory, since the likelihood can have a peak near each.
_STARTS = ((0.003, 0.02), (0.05, 0.15), (0.7, 0.3))
# The largest estimate of a1, over the rate. A shorter memory acts only on the returns after the
# briefest waits. Those are near zero in any market, and the likelihood rewards fitting their noise.
_QUICKEST_DECAY = 5.0


@dataclass(frozen=True)
class Estimate:
    values: Floats  # in the order of NAMES
    optimum: Optimum
    on_corner: bool  # the likelihood has no gradient there, so normal theory fails


class SecondStep:
    """The quasi-likelihood of one sample.

    The optimiser moves (ln a1, θ, γ, c), where c is μ less the starting log variance, times a1
    unless μ is fixed. Near a1 = 0, where real data often lie, only that product matters.
    """

    def __init__(
        self, deltas: Floats, returns: Floats, fixed: Mapping[str, Any], mean_square: float | None
    ) -> None:
        self._deltas, self._returns, self._mean_square = deltas, returns, mean_square
        self._fixed = {name: float(fixed[name]) for name in NAMES if name in fixed}
        self._rate = self._fixed.get("rate") or 1 / float(deltas.mean())
        self._start = math.log(mean_square * self._rate) if mean_square else self._fixed["mu"]
        self._power = float("mu" not in self._fixed)
        self._z, self._scores = np.empty(len(returns)), np.empty((len(returns), 4))

        a1 = PARAMETERS[A1]
        quickest = min(max(_QUICKEST_DECAY * self._rate, 10 * a1.lower), a1.upper)
        limits = math.log(a1.lower), math.log(a1.upper if "a1" in self._fixed else quickest)
        moved = [Parameter("a1", (), *limits), *PARAMETERS[1:RATE]]
        held = {name: value for name, value in self._fixed.items() if name != "rate"}
        if "a1" in held:
            held["a1"] = math.log(held["a1"])
        if "mu" in held:
            held["mu"] -= self._start
        self._space = ParameterSpace(moved, held)

    def fit(self, near: Floats | None = None) -> Estimate:
        """Climb from several starts, or only from `near`, the values of a similar fit."""
        guesses = [[math.log(a1), 0.0, gamma, 0.0] for a1, gamma in _STARTS]
        if near is not None:
            guesses = [[math.log(near[A1]), *near[1:MU], (near[MU] - self._start) * near[A1]]]
        starts = [self._space.flatten(dict(zip(NAMES, guess, strict=False))) for guess in guesses]
        optimum = maximise(self._objective, self._space, starts, len(self._returns))
        if optimum.converged:
            return Estimate(self._values(optimum.vector), optimum, on_corner=False)
        optimum = self._search(optimum)
        return Estimate(self._values(optimum.vector), optimum, on_corner=optimum.converged)

    def _search(self, stalled: Optimum) -> Optimum:
        """Go on without gradients: where h just touches a limit, the likelihood has a corner."""
        from scipy.optimize import Bounds, minimize

        space, point = self._space, stalled.vector.copy()

        def loss(free: Floats) -> float:
            point[space.free] = free
            return -self._objective(point)[0]

        run = minimize(
            loss,
            point[space.free],
            method="Nelder-Mead",
            bounds=Bounds(space.lower[space.free], space.upper[space.free]),
            options={"xatol": 1e-5, "fatol": 1e-4, "maxfev": 3000},
        )
        point[space.free] = run.x
        return Optimum(point, -float(run.fun), run.success, "" if run.success else stalled.message)

    def residuals(self, estimate: Estimate) -> Floats:
        """The fitted jumps Z."""
        self._objective(estimate.optimum.vector)
        return self._z.copy()

    def covariances(self, estimate: Estimate, *, rescaled: bool) -> tuple[Floats, Floats]:
        """Plain and sandwich covariances in the order of NAMES.

        Of the first step's error only that of the mean wait is carried over. It is in the
        residuals if the ACD `rescaled` them to mean 1, and otherwise in the rate.
        """
        point, (a1, theta, gamma, mu, rate) = estimate.optimum.vector, estimate.values
        information = observed_information(self._objective, self._space, point)
        if estimate.on_corner:
            information[:] = np.nan
        self._objective(point)
        chain = self._chain(estimate.values)
        products = chain.T @ (self._scores.T @ self._scores) @ chain
        jacobian = np.eye(5, 4) * [a1, 1.0, 1.0, a1**-self._power]
        jacobian[MU, A1] = -self._power * (mu - self._start)
        plain = transformed(plain_covariance(information), jacobian)
        robust = transformed(robust_covariance(information, products), jacobian)
        if "rate" not in self._fixed:
            plain[RATE, RATE] = rate**2 / len(self._deltas)
            robust[RATE, RATE] = rate**4 * self._deltas.var() / len(self._deltas)
        if not self._fixed:
            # How the estimates move with the logarithm of the mean wait.
            offset = mu - volatility.resting_level(estimate.values)
            drift = [a1, 0, 0, -offset, 0] if rescaled else [0, theta / 2, gamma / 2, 1 + offset, 0]
            for matrix in (plain, robust):
                matrix += np.outer(drift, drift) * matrix[RATE, RATE] / rate**2
        return plain, robust

    def _values(self, point: Floats) -> Floats:
        a1 = min(max(math.exp(point[A1]), PARAMETERS[A1].lower), PARAMETERS[A1].upper)
        mu = self._start + point[MU] / a1**self._power
        values = dict(zip(NAMES, (a1, *point[1:MU], mu, self._rate), strict=True))
        return np.array([*(values | self._fixed).values()])

    def _chain(self, values: Floats) -> Floats:
        """The derivatives of the kernel's (a1, θ, γ, μ*) by the optimiser's coordinates."""
        a1, mu = values[A1], values[MU]
        chain = np.diag([a1, 1.0, 1.0, a1**-self._power])
        chain[MU, A1] = mu - volatility.resting_level(values) - self._power * (mu - self._start)
        chain[MU, GAMMA] = -math.sqrt(2 * self._rate / math.pi) / a1
        return chain

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        values = self._values(point)
        v = volatility.pack(values, self._mean_square)
        if v is None:
            return -math.inf, np.zeros(4)
        loglik = volatility.quasi_likelihood(v, self._deltas, self._returns, self._z, self._scores)
        return loglik, np.einsum("ij->j", self._scores) @ self._chain(values)
