"""Conditions for periodic stationarity and for finite moments (section 3).

Past values and past ψ follow Y_t = A_t Y_(t-1) + B_t, and A_t is linear in the innovation ξ_t.
"""

import math
from typing import NamedTuple

import numpy as np

from intertick import innovations
from intertick.numerics.jit import Floats, Ints, kernel

# A moment is checked while its Kronecker power has at most this many rows.
_LARGEST_POWER = 256
_LYAPUNOV_DRAWS = 20_000


class Stationarity(NamedTuple):
    """A PACD's stationarity conditions. Each figure is for one whole cycle of the seasons.

    Attributes:
        persistence: The spectral radius of eq. 3.5, which is Π (α + β) for order (1, 1). Below 1,
            the means are finite.
        lyapunov_exponent: The top one, by simulation. Below 0, the model is strictly stationary
            (eq. 3.2).
        moments: The radius of eq. 3.8 for each moment, which is finite if that is below 1. The
            radius is infinite if the law itself lacks the moment.
        cycle_length: How many values a cycle has.
    """

    persistence: float
    lyapunov_exponent: float
    moments: dict[int, float]
    cycle_length: int


def conditions(alpha: Floats, beta: Floats, laws: list[Floats], run_length: int) -> Stationarity:
    """For a cycle in which each season comes `run_length` times in a row."""
    size = alpha.shape[1] + beta.shape[1]
    moments = {
        m: _moment_radius(alpha, beta, laws, run_length, m)
        for m in (1, 2, 3, 4)
        if size**m <= _LARGEST_POWER
    }
    length = len(laws) * run_length
    return Stationarity(
        moments[1], length * _mean_growth(alpha, beta, laws, run_length), moments, length
    )


def _moment_radius(
    alpha: Floats, beta: Floats, laws: list[Floats], run_length: int, m: int
) -> float:
    """ρ(Π E[A^⊗m]), with the product's size kept apart as a logarithm."""
    product, log_size = np.eye((alpha.shape[1] + beta.shape[1]) ** m), 0.0
    for a, b, law in zip(alpha, beta, laws, strict=True):
        moments = np.exp([0.0, 0.0, *(innovations.log_moment(law, k) for k in range(2, m + 1))])
        if not np.isfinite(moments).all():
            return math.inf
        factor = np.tensordot(moments, _kronecker_terms(a, b, m), 1)
        scale = (_radius(factor) or 1.0) if run_length > 1 else 1.0
        product = np.linalg.matrix_power(factor / scale, run_length) @ product
        largest = product.max() or 1.0
        product /= largest
        log_size += run_length * math.log(scale) + math.log(largest)
    return _radius(product) * math.exp(min(log_size, 690.0))


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _kronecker_terms(alpha: Floats, beta: Floats, m: int) -> Floats:
    """The coefficients of ξ⁰ … ξ^m in A^⊗m."""
    size = len(alpha) + len(beta)
    constant, linear = np.eye(size, k=-1), np.zeros((size, size))
    linear[0] = np.append(alpha, beta)
    if len(beta):
        constant[len(alpha)] = linear[0]
    terms = np.ones((1, 1, 1))
    for _ in range(m):
        without, with_xi = np.kron(terms, constant), np.kron(terms, linear)
        terms = np.concatenate([without, np.zeros_like(without[:1])])
        terms[1:] += with_xi
    return terms


def _mean_growth(alpha: Floats, beta: Floats, laws: list[Floats], run_length: int) -> float:
    """ln ‖A_n … A_1‖ / n along one long seeded path."""
    draws = max(_LYAPUNOV_DRAWS // len(laws), 100)
    run_length = min(run_length, draws)
    rng, cycles = np.random.default_rng(0), draws // run_length
    shocks = np.array([innovations.sample(law, cycles * run_length, rng) for law in laws])
    in_order = shocks.reshape(len(laws), cycles, run_length).transpose(1, 0, 2).ravel()
    seasons = np.tile(np.repeat(np.arange(len(laws)), run_length), cycles)
    lags = np.ones(alpha.shape[1] + beta.shape[1])
    return _log_growth(np.hstack([alpha, beta]), alpha.shape[1], seasons, in_order, lags)


@kernel
def _log_growth(coefficients: Floats, p: int, seasons: Ints, shocks: Floats, lags: Floats) -> float:
    total = 0.0
    for t in range(len(seasons)):
        psi = 0.0
        for k in range(len(lags)):
            psi += coefficients[seasons[t], k] * lags[k]
        for k in range(len(lags) - 1, 0, -1):
            lags[k] = lags[k - 1]
        lags[0] = psi * shocks[t]
        if p < len(lags):
            lags[p] = psi
        norm = 0.0
        for k in range(len(lags)):
            norm += lags[k]
        if norm == 0.0:
            return -math.inf
        for k in range(len(lags)):
            lags[k] /= norm
        total += math.log(norm)
    return total / len(seasons)
