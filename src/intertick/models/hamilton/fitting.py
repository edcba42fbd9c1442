"""Exact maximum likelihood (FHMD's section 3.1), from several starts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from intertick.errors import FitError
from intertick.estimation.covariance import (
    observed_information,
    plain_covariance,
    robust_covariance,
)
from intertick.estimation.optimise import Objective, Optimum, maximise
from intertick.models.hamilton.coordinates import Coordinates
from intertick.models.hamilton.settings import Settings
from intertick.numerics.jit import Floats

# Gives starting values from k, the variance of ln ψ, and five numbers in [0, 1) that vary them.
Guess = Callable[[int, float, Floats], Mapping[str, float]]
# Irrational strides spread any number of starts evenly; the first start is the centre.
_STRIDES = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])
# Below this information a log or a logit has a standard error of more than 10.
_NO_INFORMATION = 0.01
# Where chains can be folded, the several starts are tried on no more than this many.
_SEARCHED_CHAINS = 8


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What exact or approximate maximum likelihood finds."""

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
        self._nested = [
            Search(coordinates.with_law(name), guess, ln_x, starts)
            for name in coordinates.law.nested
        ]

    def optimum(self, k: int, fresh_starts: bool = True) -> Optimum:
        """The optimum of the nearest k so far is always one of the starts."""
        if k not in self._found:
            nearest = sorted(self._found, key=lambda other: abs(other - k))[:1]
            starts = [self._found[other].vector for other in nearest]
            if fresh_starts or not starts:
                starts += self.starts(k)
            if self._nested:
                best = max(self._nested, key=lambda other: other.optimum(k, fresh_starts).loglik)
                starts.append(self.coordinates.point_of(best.coordinates, best.optimum(k).vector))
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


def prepare(settings: Settings, series: Floats) -> tuple[Search, float]:
    """The search over a series divided by its mean, or by a fixed psi_bar, and that unit."""
    unit = float(series.max() * np.mean(series / series.max()))
    fixed = {name: float(value) for name, value in settings._space().fixed.items()}
    if "psi_bar" in fixed:
        unit, fixed["psi_bar"] = fixed["psi_bar"], 1.0
    coordinates = Coordinates(
        settings._own_parameters(), fixed, settings.innovation, settings._build
    )
    search = Search(coordinates, settings._guess, np.log(series) - math.log(unit), settings.starts)
    return search, unit


def maximum_likelihood(settings: Settings, search: Search) -> Estimate:
    """Exact maximum likelihood for each k, and the one with the lowest BIC."""
    ks, free = settings._ks(), len(search.coordinates.space.parameters)
    if not free and len(ks) == 1:
        return Estimate(k=ks[0], point=np.empty(0), n_estimated=0, converged=True)
    if not settings._folds(ks[-1]) and (obstacle := settings._obstacle(ks[-1])):
        raise FitError(obstacle)
    kept = {k: _settled_chains(settings, search, k) for k in ks}
    counts = {k: free - len(settings._idle(kept[k]) - set(settings.params)) for k in ks}
    penalty = math.log(len(search.ln_x))
    bics = {k: penalty * counts[k] - 2 * search.optimum(kept[k]).loglik for k in ks}
    # Of ks that differ by less than the optimiser's precision, take the smallest.
    k = next(k for k in ks if bics[k] < min(bics.values()) + 1e-3)
    best = search.optimum(kept[k])
    excess = {str(other): round(bics[other] - bics[k], 3) for other in ks}
    return Estimate(
        k=k,
        point=best.vector,
        n_estimated=counts[k],
        converged=best.converged,
        covariances=search.covariances(kept[k]),
        notes=(best.message,) if best.message else (),
        statistics={"BIC above the chosen k's, by k": excess} if len(ks) > 1 else {},
    )


def _settled_chains(settings: Settings, search: Search, k: int) -> int:
    """How many chains the likelihood needs at its own optimum, growing from a cheap few."""
    chains = min(k, _SEARCHED_CHAINS) if settings._folds(k) else k
    optimum = search.optimum(chains)
    while (needed := settings._kept(search.coordinates.published(optimum.vector), k)) > chains:
        if obstacle := settings._obstacle(needed):
            raise FitError(obstacle)
        chains = needed
        optimum = search.optimum(chains, fresh_starts=False)
    return chains
