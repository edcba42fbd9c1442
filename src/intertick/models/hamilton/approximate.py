"""Approximate maximum likelihood (FHMD's section 3.2), whose cost grows with k and not with 2^k.

The two-chain model is fitted exactly. Its score, and the gain from a third chain, make the
pseudo-score; the estimate is the process whose simulated pseudo-score matches that of the data.

There are no standard errors. The score is far from linear in c1 and theta_c, so that errors from
its slopes can be several times too small.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from intertick import innovations
from intertick.models.hamilton.fitting import Estimate, Search
from intertick.models.hamilton.likelihood import Likelihood
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats

# Bounds time and memory. Longer data are matched by shorter samples.
_LONGEST_SAMPLE = 10_000
# The simulated score has tiny jumps, which a difference must be wide enough to average over.
_STEP, _K_STEP = 0.05, 0.5
# In χ² units: far below anything that the data could resolve.
_NEGLIGIBLE_GAIN = 0.02
# Also in χ² units. A right model leaves about one degree of freedom unmatched.
_LARGEST_MATCH = 15.0
_MOST_TRIALS = 80
_MOST_START_CHAINS = 6
# A chain that moves ψ by less than this is left out of the simulation.
_NEGLIGIBLE_SPREAD = 1e-7
# ln ε is interpolated between its quantiles at these logits of the probability.
_LOGITS = np.linspace(-20.0, 20.0, 2001)


class _Samples:
    """Log durations from any process, always from the same random numbers."""

    def __init__(self, count: int, length: int, seed: int) -> None:
        self._shape = count, length
        rng, size = np.random.default_rng([seed, 0]), count * length
        self._for_jumps = rng.random(size)
        places = np.interp(rng.logistic(size=size), _LOGITS, np.arange(len(_LOGITS)))
        self._cells = np.minimum(places.astype(np.intp), len(_LOGITS) - 2)
        self._fractions = places - self._cells
        self._for_chain = cache(
            lambda j: np.random.default_rng([seed, 1 + j]).random(size, dtype=np.float32)
        )
        self._log_errors = lru_cache(maxsize=3)(self._draw_log_errors)

    def _draw_log_errors(self, law: tuple[float, ...]) -> Floats:
        packed, levels = np.array(law), 1 / (1 + np.exp(-_LOGITS))
        table = np.log([max(innovations.quantile(packed, p), 1e-300) for p in levels.tolist()])
        return table[self._cells] + self._fractions * np.diff(table)[self._cells]

    def draw(self, process: Process) -> Floats:
        chains = range(np.count_nonzero(process.spreads > _NEGLIGIBLE_SPREAD))
        path = process.log_path(self._for_jumps, map(self._for_chain, chains))
        return (path + self._log_errors(tuple(process.law))).reshape(self._shape)


class _Match:
    """The gap between simulated and observed pseudo-scores, at a point followed by a real k."""

    def __init__(self, search: Search, samples: _Samples) -> None:
        self._coordinates, self._samples = search.coordinates, samples
        constrained = self._constrained = search.optimum(2).vector
        self._two = self._coordinates.scorer(constrained, 2)
        self._three = Likelihood(self._coordinates.process(constrained, 3))
        self._observed = self._pseudo_score(search.ln_x)
        self._weights = self._whitening(search.ln_x)

    def _pseudo_score(self, ln_x: Floats) -> Floats:
        """Eq. 21, per spell."""
        loglik, gradient = self._two(ln_x)
        return np.append(gradient, self._three.terms(ln_x).sum() - loglik) / len(ln_x)

    def _whitening(self, ln_x: Floats) -> Floats:
        """Puts a gap in standard errors. The paper's plain norm would depend on the units."""
        gains = self._three.terms(ln_x) - self._coordinates.terms(self._constrained, 2, ln_x)
        scores = np.vstack([self._coordinates.spell_scores(self._constrained, 2, ln_x), gains])
        # An element that is all rounding error gets no weight.
        sizes = scores.std(axis=1)
        sizes[sizes < 1e-8] = np.inf
        scores = (scores - scores.mean(axis=1, keepdims=True)) / sizes[:, None]
        values, vectors = np.linalg.eigh(scores @ scores.T / len(ln_x))
        return (vectors * np.sqrt(len(ln_x) / np.maximum(values, 1e-6))).T / sizes

    def gap(self, x: Floats) -> Floats:
        """Eq. 22 less eq. 21, in standard errors."""
        with np.errstate(all="ignore"):
            drawn = self._samples.draw(self._coordinates.process(x[:-1], x[-1]))
            scores = np.array([self._pseudo_score(ln_x) for ln_x in drawn])
            return self._weights @ (scores.mean(axis=0) - self._observed)


def estimate(search: Search, ks: range, count: int, seed: int) -> Estimate:
    """Solve eq. 23 with k continuous, then again with k rounded."""
    space = search.coordinates.space
    match = _Match(search, _Samples(count, min(len(search.ln_x), _LONGEST_SAMPLE), seed))
    remembered = lru_cache(maxsize=32)(lambda x: match.gap(np.array(x)))

    def gap(x: Floats) -> Floats:
        return remembered(tuple(x))

    lower, upper = np.append(space.lower, ks[0]), np.append(space.upper, ks[-1])
    x, converged = _solve(gap, _start(search, ks), lower, upper)
    continuous_k = float(x[-1])
    if len(ks) > 1:
        x[-1] = lower[-1] = upper[-1] = round(continuous_k)
        x, converged = _solve(gap, x, lower, upper)

    distance = float(np.sum(gap(x) ** 2))
    notes = ["approximate maximum likelihood, which gives no standard errors"]
    if distance > _LARGEST_MATCH:
        notes.append("no parameters reproduce the data's score, so the model does not fit well")
    return Estimate(
        k=int(x[-1]),
        point=x[:-1],
        n_estimated=len(x) - (len(ks) == 1),
        converged=converged,
        notes=tuple(notes),
        statistics={"continuous k": continuous_k, "score distance": distance},
    )


def _start(search: Search, ks: range) -> Floats:
    """The best exact fit with a few chains: eq. 23 can have several roots, some unlikely."""
    few = range(min(ks[0], _MOST_START_CHAINS), min(ks[-1], _MOST_START_CHAINS) + 1)
    fits = {chains: search.optimum(chains, fresh_starts=chains <= 4) for chains in few}
    chains = max(fits, key=lambda chains: fits[chains].loglik)
    return np.append(fits[chains].vector, float(max(chains, ks[0])))


def _slopes(gap: Callable[[Floats], Floats], x: Floats, lower: Floats, upper: Floats) -> Floats:
    """Forward differences, towards the side with more room; zero for what is pinned."""
    slopes = np.zeros((len(gap(x)), len(x)))
    for index in np.flatnonzero(lower < upper):
        moved, step = x.copy(), _K_STEP if index == len(x) - 1 else _STEP
        moved[index] += step if x[index] + step <= upper[index] else -step
        moved = np.clip(moved, lower, upper)
        slopes[:, index] = (gap(moved) - gap(x)) / (moved[index] - x[index])
    return slopes


def _solve(
    gap: Callable[[Floats], Floats], start: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    """Levenberg-Marquardt inside the box. Only a gain that the data could resolve moves it on."""
    from scipy.optimize import lsq_linear

    x, free, damping = start, lower < upper, 1.0
    if not free.any():
        return x, True
    # Slopes cost a simulation for each parameter, so they are kept for as long as they lead on.
    slopes, fresh = _slopes(gap, x, lower, upper)[:, free], True
    for _ in range(_MOST_TRIALS):
        distance = np.sum(gap(x) ** 2)
        if not (np.isfinite(slopes).all() and np.isfinite(distance)):
            break
        if distance < _NEGLIGIBLE_GAIN:
            return x, True
        step = lsq_linear(
            np.vstack([slopes, np.sqrt(damping) * np.eye(free.sum())]),
            np.append(-gap(x), np.zeros(free.sum())),
            ((lower - x)[free], (upper - x)[free]),
            method="bvls",
        ).x
        promising = distance - np.sum((gap(x) + slopes @ step) ** 2) > _NEGLIGIBLE_GAIN
        trial = x.copy()
        trial[free] = np.clip(x[free] + step, lower[free], upper[free])
        if promising and distance - np.sum(gap(trial) ** 2) > _NEGLIGIBLE_GAIN:
            x, damping, fresh = trial, damping / 5 if fresh else damping, False
        elif not fresh:
            slopes, fresh = _slopes(gap, x, lower, upper)[:, free], True
        elif promising:
            damping *= 10
        else:
            return x, True
    return x, False
