"""One series' likelihood: its maximum, and the covariance of the estimates there."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from intertick.estimation import covariance
from intertick.estimation.optimise import Optimum, best_of
from intertick.estimation.scoring import maximise_by_scoring
from intertick.innovations import LAW_SIZE, variance
from intertick.models.acd.coordinates import Coordinates
from intertick.models.acd.dynamics import Dynamics, overreacts
from intertick.models.acd.layout import THETA, floor, pack_theta
from intertick.models.acd.likelihood import basic_scores, scores
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import Settings
from intertick.numerics.jit import Floats
from intertick.numerics.layout import part

# A much longer series starts from the best fit to this many of its spells.
_PILOT = 100_000
# The many starts for free signs are first tried on this many.
_SCREENING = 8000
# Noise alone can raise the log-likelihood of an overreacting ψ by about this much.
_CHANCE_GAIN = 15.0
_NO_ROWS = np.empty((0, 0))


class Problem:
    def __init__(self, model: Settings, sample: Sample, psi_start: float, unit: float) -> None:
        self.model, self.sample, self.psi_start, self.unit = model, sample, psi_start, unit
        self.coordinates = Coordinates(model, sample, unit)
        self.space = self.coordinates.space
        exponential = model.innovation == "exponential"
        self._is_quasi = exponential and sample.upper is None
        is_usual = model.variant == "linear" and model.order == (1, 1) and model.positive
        self._is_basic = self._is_quasi and is_usual and not sample.z.size
        self._logs = sample.lower if exponential else np.log(sample.filled)
        # Packing theta for each trial would cost a fifth of a short series' fit, so trials
        # overwrite parts of this one.
        alpha, beta, law = map(np.zeros, (*model._lags(), LAW_SIZE))
        blank = Dynamics(model.variant, 0.0, alpha, beta, law, model.positive)
        self._theta = pack_theta(blank, psi_start)
        self._alpha, self._beta = part(self._theta, THETA.alpha), part(self._theta, THETA.beta)
        self._law = part(self._theta, THETA.law)
        if not self.coordinates.law.parameters:
            self._law[:] = self.coordinates.law.pack(np.empty(0))

    def _write_theta(self, coefficients: Floats, point: Floats) -> Floats:
        theta, coordinates = self._theta, self.coordinates
        theta[THETA.omega] = omega = coefficients[0]
        self._alpha[:] = coefficients[coordinates.alpha]
        self._beta[:] = coefficients[coordinates.beta]
        if len(point) > coordinates.size:
            self._law[:] = coordinates.law.pack(point[coordinates.size :])
        if self.model._frees_signs():
            theta[THETA.lowest], theta[THETA.lowest_by_omega] = floor(omega, self.psi_start)
        return theta

    def scored(
        self, point: Floats, *, products: bool = False, rows: Floats = _NO_ROWS
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood of the series over its mean, the gradient, and an information matrix.

        With `products` that matrix is sure to be the scores' outer products.
        """
        sample, coordinates, count = self.sample, self.coordinates, len(point)
        coefficients, jacobian = coordinates.coefficients(point)
        theta = self._write_theta(coefficients, point)
        if self._is_basic and not len(rows):
            loglik, gradient, matrix = basic_scores(theta, sample.lower, products)
        else:
            gamma = coefficients[coordinates.gamma]
            shifts = [] if sample.upper is None else coordinates.shifts(point)
            loglik, gradient, matrix = scores(
                theta, sample, self._logs, gamma, shifts, count, products, rows
            )
        loglik += self.unit_term
        is_outside = self.model.long_run_mean is not None and coefficients[0] <= 0
        if is_outside or not matrix.trace() < 1e250:
            return -math.inf, np.zeros_like(gradient), np.zeros_like(matrix)
        return loglik, gradient @ jacobian, jacobian.T @ matrix @ jacobian

    @property
    def unit_term(self) -> float:
        """What dividing the series by its mean adds to the log-likelihood."""
        return self.sample.exact_count * math.log(self.unit)

    def solve(self) -> Optimum:
        n, space = len(self.sample), self.space
        if not space.free.any():
            point = space.flatten({"gamma": 0.0})
            return Optimum(point, self.scored(point)[0], True)
        runs = self._climbs(self._starts() if n <= 2 * _SCREENING else self._few_starts())
        return self._best_sound(runs) if self.model._frees_signs() else best_of(runs)

    def _climbs(self, starts: Iterable[Floats]) -> list[Optimum]:
        n = len(self.sample)
        return [maximise_by_scoring(self.scored, self.space, start, n) for start in starts]

    def _few_starts(self) -> Iterable[Floats]:
        """Those that are worth the climb on a long series, judging by its head."""
        if len(self.sample) > 2 * _PILOT and (pilot := self._head(_PILOT)):
            return [pilot.solve().vector]
        if self.model._frees_signs() and (pilot := self._head(_SCREENING)):
            runs = sorted(pilot._climbs(pilot._starts()), key=lambda run: run.loglik)
            maxima = {round(run.loglik, 1): run.vector for run in runs}
            # A long memory may not show in the head.
            slow = self.coordinates.starts(self.sample.filled, only_slow=True)
            return [*list(maxima.values())[-2:], *slow]
        return self._starts()

    def _head(self, count: int) -> "Problem | None":
        head = self.sample.head(count)
        return Problem(self.model, head, self.psi_start, self.unit) if head.lower.std() else None

    def _starts(self) -> Iterator[Floats]:
        yield from self.coordinates.starts(self.sample.filled)
        law, size = self.coordinates.law, self.coordinates.size
        if law.nested:
            models = (self.model.with_settings(innovation=name) for name in law.nested)
            problems = [Problem(model, self.sample, self.psi_start, self.unit) for model in models]
            fits = [(problem.coordinates.law, problem.solve()) for problem in problems]
            nested, best = max(fits, key=lambda fit: fit[1].loglik)
            yield np.r_[best.vector[:size], law.point_of(nested, best.vector[size:])]

    def _best_sound(self, runs: list[Optimum]) -> Optimum:
        """Free signs allow maxima that fit one sample's noise, and drive ψ to its floor later."""

        def is_sound(run: Optimum) -> bool:
            values = self.coordinates.coefficients(run.vector)[0]
            return not overreacts(values[self.coordinates.alpha], values[self.coordinates.beta])

        best = best_of(runs)
        near = [run for run in runs if run.loglik > best.loglik - _CHANCE_GAIN]
        sound = [run for run in near if run.converged and is_sound(run)]
        if not sound or is_sound(best):
            return best
        chosen = best_of(sound)
        gap = best.loglik - chosen.loglik
        note = f"passed over a maximum {gap:.2f} higher, at which ψ would drift on other data"
        return replace(chosen, message=note if gap > 0.005 else "")

    def covariances(self, point: Floats, *, hold_beta: bool = False) -> tuple[Floats, Floats]:
        """Plain from the observed information, and robust from the sandwich, as published.

        In the quasi-likelihood the sandwich's bread is the expected information, as in Bollerslev
        and Wooldridge (1992); otherwise there is only the observed one.
        """
        two_steps, space = self.model.long_run_mean == "sample", copy.copy(self.space)
        space.free = space.free.copy()
        space.free[0] |= two_steps
        space.free[self.coordinates.beta] &= not hold_beta
        information = covariance.observed_information(
            lambda trial: self.scored(trial)[:2], space, point
        )
        bread = information
        if self._is_quasi:
            bread = np.where(np.isnan(information), np.nan, self.scored(point)[2])
        if two_steps:
            plain, robust = self._after_the_mean(point, information, bread)
        else:
            plain = covariance.plain_covariance(information)
            robust = covariance.robust_covariance(bread, self.scored(point, products=True)[2])
        jacobian = self.coordinates.published_jacobian(point)
        return covariance.transformed(plain, jacobian), covariance.transformed(robust, jacobian)

    def _after_the_mean(
        self, point: Floats, information: Floats, bread: Floats
    ) -> tuple[Floats, Floats]:
        """The covariances when the first coordinate is the sample's mean, and the rest follow it.

        That mean's error is (1 - Σβ) / (1 - Σα - Σβ) times the mean of x - ψ. Under the right law
        it is uncorrelated with the other coordinates' scores.
        """
        coordinates, n = self.coordinates, len(self.sample)
        rows = np.empty((n, len(point) + 1))
        self.scored(point, products=True, rows=rows)
        coefficients, jacobian = coordinates.coefficients(point)
        psi, terms = rows[:, -1], rows[:, :-1] @ jacobian
        gain = (1 - coefficients[coordinates.beta].sum()) / (n * coefficients[0])
        terms[:, 0] = gain * (self.sample.lower - psi)
        products = terms.T @ terms

        def response(matrix: Floats) -> tuple[Floats, Floats]:
            """The inverse for a known mean, and how each coordinate follows the mean."""
            inverse = np.zeros_like(matrix)
            inverse[1:, 1:] = np.nan_to_num(covariance.plain_covariance(matrix[1:, 1:]))
            following = -inverse @ np.nan_to_num(matrix[0])
            following[0] = 1.0
            return inverse, following

        inverse, following = response(information)
        spread = variance(coordinates.law.pack(point[coordinates.size :]))
        of_mean = spread * np.sum((gain * psi) ** 2) if spread < math.inf else products[0, 0]
        plain = inverse + of_mean * np.outer(following, following)
        inverse, following = response(bread)
        inverse[:, 0] = following
        return plain, inverse @ products @ inverse.T
