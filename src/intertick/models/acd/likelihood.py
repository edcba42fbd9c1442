"""The ACD's log-likelihood with analytic scores."""

import math
from collections.abc import Sequence

import numpy as np

from intertick.innovations import LAW_SIZE, log_density, log_density_scores
from intertick.innovations.layout import CODE, EXPONENTIAL
from intertick.models.acd.censoring import (
    interval_log_probability,
    interval_mean,
    interval_mean_log,
)
from intertick.models.acd.kernels import advance, begin, driver, is_held
from intertick.models.acd.layout import DRIVERS, STATE, THETA, VARIANT
from intertick.models.acd.sample import Sample
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part, row_of

# ψ over its start is within 1e±8, so this many multiply without overflow and share one logarithm.
_RUN = 32
# An interval's probability and mean have no closed derivatives in the law's shape. They are
# differenced, over this step in the law's coordinates and in ln ψ.
STEP = 1e-4
_NO_ROWS = np.empty((0, 0))

# The packed law a step below and a step above in one coordinate, and the distance between them.
Shift = tuple[Floats, Floats, float]


def scores(
    theta: Floats,
    sample: Sample,
    ln_x: Floats,
    gamma: Floats,
    shifts: Sequence[Shift],
    count: int,
    products: bool,
    rows: Floats = _NO_ROWS,
) -> tuple[float, Floats, Floats]:
    """Σ ln f(x_i / ψ_i) - ln ψ_i, with ln P for a censored spell; its gradient; an information.

    The `count` parameters are ω, the αs, the βs, the γs, then the law's coordinates, which need
    `shifts` if any spell is censored. With c = ∂d/∂h, and d* for d's own derivatives in γ and the
    law,  h'_i = (1, d_(i-j), h_(i-j)) + Σ (α_j c_(i-j) + β_j) h'_(i-j) + Σ α_j d*_(i-j).

    The matrix is the scores' outer products; or, for exact spells under the exponential law and
    without `products`, the expected information Σ g gᵀ, where g is the derivative of the log mean.
    Each of `rows`, if given, gets the vector in that product and then the spell's ψ.
    """
    p, q = len(part(theta, THETA.alpha)), len(part(theta, THETA.beta))
    x, upper, lags, loglik = sample.lower, sample.upper, max(p, q), 0.0
    if len(gamma):
        effects = sample.effects(gamma)
        loglik = -float(effects.sum(where=x == sample.longest))
        shrink = np.exp(-effects)
        x, ln_x, upper = x * shrink, ln_x - effects, None if upper is None else upper * shrink
    width = 1 + p + q + len(gamma) + len(shifts)
    gradient, lower = np.zeros(count), np.zeros((count, count))
    sizes = (int(theta[THETA.state_size]), (lags, width), (lags, width), lags, count + 3, width)
    is_exponential = bool(part(theta, THETA.law)[CODE] == EXPONENTIAL)
    expected = is_exponential and upper is None and not products
    laws = np.ravel([shift[:2] for shift in shifts])
    distances = np.array([shift[2] for shift in shifts], dtype=np.float64)
    data = (x, ln_x, upper, sample.z, laws, distances)
    scratch = (np.zeros(size) for size in sizes)
    loglik += _add_scores(theta, *data, expected, gradient, lower, rows, *scratch)
    return loglik, gradient, np.where(np.tri(count, dtype=bool), lower, lower.T)


@kernel
def spell_terms(law: Floats, low: float, high: float, of_log: bool) -> tuple[float, float]:
    """The log probability or density of an ε in [low, high], and the mean of it or of its log."""
    if low < high:
        mean = interval_mean_log(law, low, high) if of_log else interval_mean(law, low, high)
        return interval_log_probability(law, low, high), mean
    return log_density(law, low), 0.0


@kernel
def censored_terms(
    law: Floats, low: float, high: float, of_log: bool
) -> tuple[float, float, float, float]:
    """`spell_terms` of a censored spell, each followed by its derivative in ln ψ."""
    value, mean = spell_terms(law, low, high, of_log)
    up, down = math.exp(STEP), math.exp(-STEP)
    # Scaling rounds the limits, which would swamp the width of a very narrow interval.
    if high < low * (1.0 + 1e-6):
        by_ln_psi = (log_density(law, low * down) - log_density(law, low * up)) / (2 * STEP) - 1.0
        return value, by_ln_psi, mean, -1.0 if of_log else -mean
    above = spell_terms(law, low * down, high * down, of_log)
    below = spell_terms(law, low * up, high * up, of_log)
    return value, (above[0] - below[0]) / (2 * STEP), mean, (above[1] - below[1]) / (2 * STEP)


def law_scores(
    law: Floats, low: Floats, high: Floats | None, of_log: bool
) -> tuple[Floats, Floats]:
    """For each ε, the score in ln ψ, and ε or its log; their means where it is censored."""
    by_ln_psi, drivers = np.empty(len(low)), np.empty(len(low))
    _law_scores(law, low, high, of_log, by_ln_psi, drivers)
    return by_ln_psi, drivers


@kernel
def _law_scores(
    law: Floats, low: Floats, high: Floats | None, of_log: bool, by_ln_psi: Floats, drivers: Floats
) -> None:
    up, down = math.exp(STEP), math.exp(-STEP)
    for i in range(len(low)):
        slope = (log_density(law, low[i] * down) - log_density(law, low[i] * up)) / (2 * STEP)
        by_ln_psi[i], drivers[i] = slope - 1.0, math.log(low[i]) if of_log else low[i]
        if high is not None:  # noqa: SIM102 (numba drops this branch only if it stands alone)
            if low[i] < high[i]:
                _, by_ln_psi[i], drivers[i], _ = censored_terms(law, low[i], high[i], of_log)


@kernel
def _add_scores(
    theta: Floats,
    x: Floats,
    ln_x: Floats,
    upper: Floats | None,  # numba compiles the code for censored spells only if there is one
    z: Floats,
    laws: Floats,
    distances: Floats,
    expected: bool,
    gradient: Floats,
    matrix: Floats,
    rows: Floats,
    state: Floats,
    slopes: Floats,
    direct: Floats,
    feedback: Floats,
    score: Floats,
    fresh: Floats,
) -> float:
    """`slopes` (h'), `direct` (d*) and `feedback` (c) are rings; `now` is the latest spell."""
    law, alpha, beta = part(theta, THETA.law), part(theta, THETA.alpha), part(theta, THETA.beta)
    p, q, variant = len(alpha), len(beta), theta[THETA.variant]
    linear, of_log = variant == VARIANT.linear, variant == VARIANT.log1
    (lags, width), count = slopes.shape, len(gradient)
    first_gamma = 1 + p + q
    size = first_gamma + z.shape[1]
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
        value, by_ln_psi, d = value - ln_psi, -1.0 - by_ln_x, driver(theta, x[i], psi)
        d_by_effect = -1.0 if of_log else -d
        feedback[now] = 0.0 if linear else d_by_effect
        if upper is not None:
            low, high, unit = x[i] / psi, upper[i] / psi, psi if linear else 1.0
            if low < high:
                value, by_ln_psi, mean, mean_by_ln_psi = censored_terms(law, low, high, of_log)
                d, d_by_effect = unit * mean, unit * mean_by_ln_psi
                feedback[now] = mean + mean_by_ln_psi if linear else mean_by_ln_psi
            for a in range(len(distances)):
                below = spell_terms(row_of(laws, LAW_SIZE, 2 * a), low, high, of_log)
                above = spell_terms(row_of(laws, LAW_SIZE, 2 * a + 1), low, high, of_log)
                score[size + a] = (above[0] - below[0]) / distances[a]
                direct[now, size + a] = unit * (above[1] - below[1]) / distances[a]
        loglik += value
        by_effect = 1.0 if expected else by_ln_psi
        by_h = by_effect / (psi if linear else 1.0)
        for a in range(size):
            score[a] = by_h * slopes[now, a]
        for a in range(first_gamma, size):
            score[a] += by_effect * z[i, a - first_gamma]
            direct[now, a] = d_by_effect * z[i, a - first_gamma]
        for a in range(size, width):
            score[a] += by_h * slopes[now, a]
        for a in range(count):
            gradient[a] += score[a] * by_ln_psi if expected else score[a]
            for b in range(a + 1):
                matrix[a, b] += score[a] * score[b]
        if len(rows):
            for a in range(count):
                rows[i, a] = score[a]
            rows[i, count] = psi

        # What ω, each α and each β multiply. The state does not hold the latest driver yet.
        fresh[0], fresh[1] = 1.0, d
        for j in range(1, p + q):
            fresh[1 + j] = state[DRIVERS + j - (j < p)]
        for a in range(first_gamma, width):
            fresh[a] = 0.0
            for j in range(p):
                fresh[a] += alpha[j] * direct[now - j if j <= now else now - j + lags, a]
        for j in range(lags):
            then = now - j if j <= now else now - j + lags
            weight = alpha[j] * feedback[then] if j < p else 0.0
            weight += beta[j] if j < q else 0.0
            for a in range(width):
                fresh[a] += weight * slopes[then, a]
        held = is_held(theta, state)
        h = advance(theta, state, d)
        unbounded = theta[THETA.lowest] < h < theta[THETA.highest] and not held
        now = now + 1 if now + 1 < lags else 0
        for a in range(width):
            slopes[now, a] = fresh[a] if unbounded else 0.0
        if h == theta[THETA.lowest]:
            slopes[now, 0] = theta[THETA.lowest_by_omega]
        if h == -math.inf:
            for j in range(lags):
                for a in range(width):
                    slopes[j, a] = direct[j, a] = 0.0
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
