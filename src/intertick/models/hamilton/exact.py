"""Exact maximum likelihood (FHMD's section 3.1), from several starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from intertick.estimation.covariance import (
    observed_information,
    plain_covariance,
    robust_covariance,
)
from intertick.estimation.optimise import Objective, Optimum, maximise
from intertick.models.hamilton.coordinates import Coordinates
from intertick.numerics.jit import Floats

# Starting values, from k, the variance of ln ψ, and five numbers in [0, 1) that vary the guess.
Guess = Callable[[int, float, Floats], Mapping[str, float]]
# Irrational strides spread any number of starts evenly; the first start is the centre.
_STRIDES = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])
# Below this information a log or a logit has a standard error of more than 10.
_NO_INFORMATION = 0.01


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What either method finds."""

    k: int
    point: Floats
    n_estimated: int
    converged: bool
    # Plain and robust, in the optimiser's coordinates.
    covariances: tuple[Floats, Floats] | None = None
    notes: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)


class Search:
    """The maximum of one series' likelihood for any number of chains, each found once."""

    def __init__(self, coordinates: Coordinates, guess: Guess, ln_x: Floats, starts: int) -> None:
        self.coordinates, self.ln_x = coordinates, ln_x
        self._guess, self._starts = guess, starts
        self._found: dict[int, Optimum] = {}

    def optimum(self, k: int, fresh_starts: bool = True) -> Optimum:
        """The optimum of the nearest k so far is always one of the starts."""
        if k not in self._found:
            nearest = sorted(self._found, key=lambda other: abs(other - k))[:1]
            starts = [self._found[other].vector for other in nearest]
            if fresh_starts or not starts:
                starts += self.starts(k)
            space = self.coordinates.space
            self._found[k] = maximise(self._objective(k), space, starts, len(self.ln_x))
        return self._found[k]

    def starts(self, k: int) -> list[Floats]:
        if not self.coordinates.space.parameters:
            return [np.empty(0)]
        # Only ln ψ is autocorrelated, so the first lags split the variance between ψ and ε.
        centred = self.ln_x - self.ln_x.mean()
        shared = np.mean([np.mean(centred[lag:] * centred[:-lag]) for lag in range(1, 6)])
        share = float(np.clip(shared / centred.var(), 0.02, 0.9))
        law = self.coordinates.law.start(np.exp(centred * np.sqrt(1 - share)))
        mixes = (0.5 + np.arange(self._starts)[:, None] * _STRIDES) % 1
        guesses = (self._guess(k, share * centred.var(), mix) for mix in mixes)
        return [self.coordinates.point(guess, law) for guess in guesses]

    def covariances(self, k: int) -> tuple[Floats, Floats]:
        """Plain and robust, at the optimum."""
        point = self.optimum(k).vector
        information = observed_information(self._objective(k), self.coordinates.space, point)
        # A parameter that drifts to the edge of its range must not spoil the others' errors.
        flat = np.diag(information) < _NO_INFORMATION
        information[flat] = information[:, flat] = np.nan
        scores = self.coordinates.spell_scores(point, k, self.ln_x)
        return plain_covariance(information), robust_covariance(information, scores @ scores.T)

    def _objective(self, k: int) -> Objective:
        def objective(point: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):
                return self.coordinates.scorer(point, k)(self.ln_x)

        return objective
