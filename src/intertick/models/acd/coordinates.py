"""The ACD's parameters as an optimiser sees them: a point in a box, whatever the unit of time."""

import math
from collections.abc import Iterator

import numpy as np

from intertick.estimation import complex_step
from intertick.estimation.parameters import Parameter, ParameterSpace, Params
from intertick.innovations import LawCoordinates
from intertick.models.acd.likelihood import STEP, Shift
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import Settings
from intertick.numerics.jit import Floats

_SMALLEST_OMEGA = 1e-8
_LARGEST_SHARE = 1 - 1e-6
# Σα and Σβ to start from: the usual memory, a short one and a long one.
_STARTS = ((0.05, 0.9), (0.1, 0.3), (0.005, 0.99))
# With free signs, each maximum has its own pair of roots of the βs. These are the starts' pairs:
# two rates of decay, one of which may alternate, or a damped cycle.
_SLOW_ROOTS = (0.99, 0.8)
_ROOTS = (
    *((0.9, other) for other in (0.3, -0.5, -0.95)),
    _SLOW_ROOTS,
    (0.998, 0.95),
    (-0.6, 0.3),
    *((root, root.conjugate()) for root in (0.75 + 0.5j, 0.25 + 0.65j, -0.5 + 0.6j)),
)


class Coordinates:
    """A point has ω for the series over `unit`, α, β, γ for standardised covariates, and the law.

    With `long_run_mean`, that mean over `unit` takes ω's place and is not free, and a coefficient
    that cannot be negative is a share of what those before it leave below 1. With free signs the
    βs are partial autocorrelations, so that ψ always forgets its start.
    """

    def __init__(self, model: Settings, sample: Sample, unit: float) -> None:
        self.model, self.unit = model, unit
        self.law = LawCoordinates(model.innovation, model.params)
        (p, q), count = model._lags(), model._covariate_count()
        self.alpha, self.beta = slice(1, 1 + p), slice(1 + p, 1 + p + q)
        self.lags, self.size = slice(1, 1 + p + q), 1 + p + q + count
        self.gamma = slice(1 + p + q, self.size)

        omega, alpha, beta = model.parameters()[:3]
        recursion = ("omega", "alpha", "beta", "gamma")
        fixed = {name: model.params[name] for name in recursion if name in model.params}
        self._restricted = model.long_run_mean is not None and "omega" not in fixed
        self._partial = model._frees_signs() and "beta" not in fixed
        # The coefficients are `_offset + _linear @ _bent(point)`.
        self._linear = np.eye(self.size + len(self.law.parameters))
        self._offset = np.zeros(len(self._linear))
        if "omega" not in fixed and model.variant == "linear":
            omega = Parameter("omega", lower=_SMALLEST_OMEGA)
            self._linear[0, 0] = unit
        elif "omega" not in fixed:
            self._offset[0] = math.log(unit)
            self._linear[0, self.beta] = -math.log(unit)
        if self._restricted:
            omega, mean = Parameter("omega"), model.long_run_mean
            fixed["omega"] = mean / unit if isinstance(mean, float) else 1.0
        if self._partial:
            beta = Parameter("beta", (q,), -1.0, 1.0)
        gamma = Parameter("gamma", (count,))
        self.space = ParameterSpace([omega, alpha, beta, gamma, *self.law.parameters], fixed)

        self._shares: list[int] = []
        if self._restricted and model.positive:
            self._shares = [j for j in range(1, 1 + p + q) if self.space.free[j]]
            self.space.upper[self._shares] = _LARGEST_SHARE
        if count and "gamma" not in fixed:
            spreads = sample.z.std(axis=0)
            self.space.free[self.gamma] = spreads > 0
            scales = 1 / np.where(spreads > 0, spreads, 1.0)
            self._linear[self.gamma, self.gamma] = np.diag(scales)

    def _bent(self, point: np.ndarray) -> np.ndarray:
        values = point.copy()
        beta = values[self.beta]
        for j in range(1, len(beta)) if self._partial else ():
            beta[:j] -= beta[j] * beta[j - 1 :: -1]
        values[self._shares] = 0.0
        for j in self._shares:
            values[j] = point[j] * (1 - values[self.lags].sum())
        if self._restricted:
            values[0] *= 1 - values[self.lags].sum()
        return values

    def coefficients(self, point: Floats) -> tuple[Floats, Floats]:
        """ω, α, β and γ as published, and the Jacobian of those and the law's coordinates."""
        jacobian = self._linear
        if self._partial or self._restricted:
            point, jacobian = self._bent(point), jacobian @ complex_step.jacobian(self._bent, point)
        return (self._offset + self._linear @ point)[: self.size], jacobian

    def published(self, point: Floats) -> Params:
        law = self.law.published(point[self.size :])
        return self.model._space().unflatten(np.r_[self.coefficients(point)[0], [*law.values()]])

    def published_jacobian(self, point: Floats) -> Floats:
        by_law = self.law.jacobian(point[self.size :])
        by_law = np.hstack([np.zeros((len(by_law), self.size)), by_law])
        return np.vstack([self.coefficients(point)[1][: self.size], by_law])

    def shifts(self, point: Floats) -> list[Shift]:
        own = slice(self.size, None)
        steps = STEP * np.eye(len(self.law.parameters))
        below = np.maximum(point[own] - steps, self.space.lower[own])
        above = np.minimum(point[own] + steps, self.space.upper[own])
        return [
            (self.law.pack(low), self.law.pack(high), float((high - low).sum()) or STEP)
            for low, high in zip(below, above, strict=True)
        ]

    def on_bounds(self, point: Floats) -> list[int]:
        """The places of the coefficients that stopped on a bound."""
        space = self.space
        stopped = space.free & (np.minimum(point - space.lower, space.upper - point) < 1e-9)
        places = np.flatnonzero(stopped[: self.size]).tolist()
        # A share at its top has left nothing for ω.
        return sorted({0 if j in self._shares and point[j] > 0.5 else j for j in places})

    def starts(self, values: Floats, *, only_slow: bool = False) -> Iterator[Floats]:
        law = dict(zip((p.name for p in self.law.parameters), self.law.start(values), strict=True))
        for alpha, beta in self._guesses(only_slow):
            guess = {"omega": 0.0, "alpha": alpha, "beta": beta, "gamma": 0.0}
            point = self.space.flatten(guess | law)
            wanted, point[self._shares] = point.copy(), 0.0
            for j in self._shares:
                point[j] = min(wanted[j] / (1 - self._bent(point)[self.lags].sum()), 0.998)
            if self.space.free[0]:
                point[0] = self._centring_omega(self._bent(point), values)
            elif self._restricted and (excess := self._bent(point)[self.lags].sum() - 0.998) > 0:
                # ω must be above zero, whatever coefficients are fixed.
                first = np.flatnonzero(self.space.free[self.lags])[:1]
                point[1 + first] -= 0.0 if self._shares else excess
            yield point

    def _centring_omega(self, coefficients: Floats, values: Floats) -> float:
        """The ω that keeps ψ near the mean of the series."""
        if self.model.variant == "linear":
            return max(1 - coefficients[self.lags].sum(), 0.002 if self.model.positive else 1e-5)
        driver = np.log(values / self.unit).mean() if self.model.variant == "log1" else 1.0
        return -coefficients[self.alpha].sum() * driver

    def _guesses(self, only_slow: bool) -> Iterator[tuple[Floats, Floats]]:
        """Values of α and of β's coordinates."""
        p, q = self.model._lags()
        for alpha, beta in _STARTS[:1] if only_slow else _STARTS:
            yield np.full(p, alpha / p), beta * np.eye(q, 1)[:, 0]
        if not self._partial or not q:
            return
        for first, second in [_SLOW_ROOTS] if only_slow else _ROOTS:
            # Each root has its own response to a duration, and ψ is the sum of the two.
            weight, other = 0.5 * (1 - abs(first)), 0.2 * (1 - abs(second))
            if first.imag:
                weight = other
            if q == 1 and not first.imag:
                alphas, betas = [weight + other, -other * first], [first]
            elif q > 1:
                alphas = [weight + other, -(weight * second + other * first).real]
                product = (first * second).real
                betas = [(first + second).real / (1 + product), -product]
            else:
                continue
            alphas = alphas if p > 1 else [sum(alphas)]
            yield np.pad(np.real(alphas), (0, p))[:p], np.pad(np.real(betas), (0, q))[:q]
