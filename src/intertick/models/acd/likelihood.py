"""The ACD's log-likelihood with analytic scores."""

import math

import numpy as np

from intertick.innovations import log_density_scores
from intertick.innovations.layout import CODE, EXPONENTIAL
from intertick.models.acd.kernels import (
    DRIVERS,
    STATE,
    THETA,
    VARIANT,
    advance,
    begin,
    driver,
    state_size,
)
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part

# ψ over its start is within 1e±8, so this many multiply without overflow and share one logarithm.
_RUN = 32


def scores(
    theta: Floats, x: Floats, ln_x: Floats, count: int, products: bool
) -> tuple[float, Floats, Floats]:
    """Σ ln f(x_i / ψ_i) - ln ψ_i. Also its gradient and an information matrix.

    The `count` parameters are ω, the αs, the βs, then the law's coordinates. With c = ∂d/∂h, the
    derivatives of h follow  h'_i = (1, d_(i-j), h_(i-j)) + Σ (α_j c_(i-j) + β_j) h'_(i-j).
    The matrix is the scores' outer products; or, for the exponential law without `products`, the
    expected information Σ g gᵀ with g = ψ' / ψ.
    """
    p, q = len(part(theta, THETA.alpha)), len(part(theta, THETA.beta))
    size, lags = 1 + p + q, max(p, q)
    gradient, lower = np.zeros(count), np.zeros((count, count))
    scratch = (np.zeros(n) for n in (state_size(p, q), (lags, size), lags, size + 3, size))
    expected = bool(part(theta, THETA.law)[CODE] == EXPONENTIAL) and not products
    loglik = _add_scores(theta, x, ln_x, expected, gradient, lower, *scratch)
    return loglik, gradient, np.where(np.tri(count, dtype=bool), lower, lower.T)


@kernel
def _add_scores(
    theta: Floats,
    x: Floats,
    ln_x: Floats,
    expected: bool,
    gradient: Floats,
    matrix: Floats,
    state: Floats,
    slopes: Floats,
    feedback: Floats,
    score: Floats,
    fresh: Floats,
) -> float:
    """`slopes` (h') and `feedback` (c) are rings over the last spells; `now` is the latest."""
    law, alpha, beta = part(theta, THETA.law), part(theta, THETA.alpha), part(theta, THETA.beta)
    p, q, variant = len(alpha), len(beta), theta[THETA.variant]
    linear = variant == VARIANT.linear
    (lags, size), count = slopes.shape, len(gradient)
    loglik, now = 0.0, 0
    begin(theta, state)
    for i in range(len(x)):
        psi = state[STATE.psi]
        ln_psi = math.log(psi) if linear else state[DRIVERS + p]
        if law[CODE] == EXPONENTIAL:
            value = by_ln_x = -x[i] / psi  # also at x = 0
        else:
            found = log_density_scores(law, ln_x[i] - ln_psi)
            value, by_ln_x, score[size], score[size + 1], score[size + 2] = found
        loglik += value - ln_psi
        by_ln_psi = -1.0 - by_ln_x
        by_h = (1.0 if expected else by_ln_psi) / (psi if linear else 1.0)
        for a in range(size):
            score[a] = by_h * slopes[now, a]
        for a in range(count):
            gradient[a] += score[a] * by_ln_psi if expected else score[a]
            for b in range(a + 1):
                matrix[a, b] += score[a] * score[b]

        d = driver(theta, x[i], psi)
        feedback[now] = 0.0 if linear else -1.0 if variant == VARIANT.log1 else -d
        # What ω, each α and each β multiply. The state does not hold the latest driver yet.
        fresh[0], fresh[1] = 1.0, d
        for j in range(1, p + q):
            fresh[1 + j] = state[DRIVERS + j - (j < p)]
        for j in range(lags):
            then = now - j if j <= now else now - j + lags
            weight = alpha[j] * feedback[then] if j < p else 0.0
            weight += beta[j] if j < q else 0.0
            for a in range(size):
                fresh[a] += weight * slopes[then, a]
        h = advance(theta, state, d)
        unbounded = theta[THETA.lowest] < h < theta[THETA.highest]
        now = now + 1 if now + 1 < lags else 0
        for a in range(size):
            slopes[now, a] = fresh[a] if unbounded else 0.0
        if h == -math.inf:
            for j in range(lags):
                for a in range(size):
                    slopes[j, a] = 0.0
    return loglik


@kernel(allocates=True, fastmath={"contract"})
def basic_scores(theta: Floats, x: Floats, products: bool) -> tuple[float, Floats, Floats]:
    """`scores` for the linear exponential ACD(1,1), much faster for keeping no arrays.

    The letters o, a and b stand for ω, α and β: `by_a` is ∂ψ/∂α, and `ab` an entry of the matrix.
    """
    omega, alpha, beta = theta[THETA.omega], part(theta, THETA.alpha)[0], part(theta, THETA.beta)[0]
    psi, unit = theta[THETA.psi_start], 1.0 / theta[THETA.psi_start]
    loglik = len(x) * math.log(unit)
    by_o = by_a = by_b = sum_o = sum_a = sum_b = oo = oa = ob = aa = ab = bb = 0.0
    for first in range(0, len(x), _RUN):
        product = 1.0
        for value in x[first : first + _RUN]:
            inverse = 1.0 / psi
            product *= psi * unit
            loglik -= value * inverse
            score = (value * inverse - 1.0) * inverse
            sum_o, sum_a, sum_b = sum_o + score * by_o, sum_a + score * by_a, sum_b + score * by_b
            weight = score * score if products else inverse * inverse
            o, a, b = weight * by_o, weight * by_a, weight * by_b
            oo, oa, ob = oo + o * by_o, oa + o * by_a, ob + o * by_b
            aa, ab, bb = aa + a * by_a, ab + a * by_b, bb + b * by_b
            by_o, by_a, by_b = 1.0 + beta * by_o, value + beta * by_a, psi + beta * by_b
            psi = omega + alpha * value + beta * psi
            if not theta[THETA.lowest] < psi < theta[THETA.highest]:
                psi = min(max(psi, theta[THETA.lowest]), theta[THETA.highest])
                by_o = by_a = by_b = 0.0
        loglik -= math.log(product)
    matrix = np.array(((oo, oa, ob), (oa, aa, ab), (ob, ab, bb)))
    return loglik, np.array((sum_o, sum_a, sum_b)), matrix
