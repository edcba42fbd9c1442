"""The Lagrange multiplier test for remaining ACD (Meitz and Teräsvirta, 2006).

With c = ε - 1, it asks whether c is correlated with b = (ε_(i-1), ..., ε_(i-lags)) / ψ_i once a,
the derivative of the log mean in the model's parameters, is projected out of b.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from intertick.errors import InputError
from intertick.innovations import law_parameters, pack_law
from intertick.models.acd.layout import pack_theta
from intertick.models.acd.likelihood import STEP, Shift, law_scores, scores
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import Settings
from intertick.numerics.jit import Floats

# Spells are summed in blocks, so that the memory needed does not grow with the lags.
_BLOCK = 2048


def statistics(model: Settings, sample: Sample, lags: Sequence[int]) -> Floats:
    """The plain and the robust statistic, in a row for each count of lags; NaN if there is none.

    With censored spells both columns have the test's outer-product form: the model's scores take
    the place of a, b times the law's score in ln ψ that of b, and 1 that of c.
    """
    a, psi, errors, c = _derivatives(model, sample)
    n, known, most = len(sample), a.shape[1], max(lags)
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(errors, (most, 0)), n)[most - 1 :: -1]
    weights = psi.mean() / psi
    if sample.upper is not None:
        c, weights = np.ones(n), weights * c

    def moments(start: int, stop: int, first_lagged: int = 0) -> Floats:
        """Σ v vᵀ and Σ c² v vᵀ for v = (a, b, c). b is 0 until all its lags are known."""
        v = np.empty((known + most + 1, stop - start))
        v[:known], v[-1] = a[start:stop].T, c[start:stop]
        np.multiply(lagged[:, start:stop], weights[start:stop], out=v[known:-1])
        v[known:-1, :first_lagged] = 0.0
        plain = v @ v.T
        v *= c[start:stop]
        return np.array([plain, v @ v.T])

    rest = sum(moments(start, min(start + _BLOCK, n)) for start in range(most, n, _BLOCK))
    found = np.array([_tested(rest + moments(0, most, k), known, k, n) for k in lags])
    return found if sample.upper is None else found[:, [1, 1]]


def _tested(moments: Floats, known: int, lags: int, n: int) -> tuple[float, float]:
    if not (np.isfinite(moments).all() and moments[0, -1, -1] > 0):
        return np.nan, np.nan
    # Scaling c leaves the plain statistic as it is, but not the robust one.
    scales = np.sqrt(np.append(np.diag(moments[0])[:-1], 1.0))
    scales[scales == 0] = 1.0
    plain, weighted = moments / np.outer(scales, scales)
    a, b = slice(0, known), slice(known, known + lags)
    residual = np.zeros((len(plain), lags))
    residual[a] = -np.linalg.lstsq(plain[a, a], plain[a, b], rcond=1e-11)[0]
    residual[b] = np.eye(lags)
    score = plain[-1] @ residual
    variances = residual.T @ plain @ residual, residual.T @ weighted @ residual
    if np.linalg.eigvalsh(variances[0])[0] < 1e-12:
        return np.nan, np.nan
    usual, robust = (score @ np.linalg.lstsq(matrix, score, rcond=None)[0] for matrix in variances)
    return n * usual / plain[-1, -1], robust


def _derivatives(model: Settings, sample: Sample) -> tuple[Floats, Floats, Floats, Floats]:
    """For each spell: a, ψ, ε or its mean in the interval, and the score in ln ψ."""
    dynamics, psi_start = model._recursion()
    shifts, logs = [], sample.lower
    if sample.upper is None:
        dynamics = replace(dynamics, law=pack_law("exponential", {}))
    else:
        shifts, logs = list(_shifts(model)), np.log(np.maximum(sample.filled, 1e-300))
    count = 1 + sum(model._lags()) + len(dynamics.gamma) + len(shifts)
    rows, theta = np.empty((len(sample), count + 1)), pack_theta(dynamics, psi_start)
    scores(theta, sample, logs, dynamics.gamma, shifts, count, False, rows)
    a, psi = rows[:, :-1], rows[:, -1]
    means = psi * np.exp(sample.effects(dynamics.gamma)) if len(dynamics.gamma) else psi
    low = sample.lower / means
    if sample.upper is None:
        return a, psi, low, low - 1
    by_ln_psi, errors = law_scores(dynamics.law, low, sample.upper / means, of_log=False)
    return a, psi, errors, by_ln_psi


def _shifts(model: Settings) -> Iterator[Shift]:
    """Steps in the law's parameters, but for any at the edge of what is valid."""
    values = model.parameter_values()
    for parameter in law_parameters(model.innovation):
        value = float(values[parameter.name])
        below, above = (values | {parameter.name: value * (1 + s)} for s in (-STEP, STEP))
        with suppress(InputError):
            yield pack_law(model.innovation, below), pack_law(model.innovation, above), 2 * STEP
