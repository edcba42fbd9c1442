"""The Weibull ACPH's filter (eqs. 19 and 20).

With the shape p and the one threshold c, a spell x has the latent error s = c + p ln x - φ. So an
exact spell reveals its error, and x = exp((φ - c + s) / p). Later φ are linear in independent
errors, which makes the mean of every later spell a product of moments, and exact.
"""

import math

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.sacph.kernels import start
from intertick.models.sacph.latent import THETA, Centred, Inputs, advance, open_covariates, phi_of
from intertick.models.sacph.law import LAW, cumulative_hazard, error_mean, interval
from intertick.models.sacph.means import responses
from intertick.models.sacph.regressors import read_regressors, time_of_day_effect
from intertick.models.sacph.weibull.moments import log_excess, log_moment, log_moment_beyond
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part, row_of

# These keep exp finite and above zero.
_LARGEST_ERROR, _LARGEST_LOG_TIME = 600.0, 300.0
_MEANS = Layout("log_moment", parts=["later"])  # ln E[exp(s / p)], and a row for each later spell
# A later spell's row has these, and then the loadings of its φ on w.
_LATER = Layout(
    "power",  # π / p, where π is the effect of the open spell's error on its φ
    # What errors add to the log of its mean: the open spell's, before any wait, and those between.
    "from_open",
    "from_between",
)
_LOADINGS = len(_LATER)


def pack_filter(centred: Centred, inputs: Inputs, request: Request, label: str) -> Filter:
    later = _later_rows(centred, max(request.steps, default=1))
    means = _MEANS.pack(log_moment=log_moment(centred.variance, 1 / centred.shape[0]), later=later)
    return Filter(
        KERNELS,
        centred.pack((), inputs, means, request.quantiles),
        state_size=len(centred.alpha) + len(centred.gamma),
        state_label=label,
    )


def means_ahead(packed: Filter, centred: Centred, phis: Floats) -> Floats:
    """The means of the spells to come, from the mean of each one's φ."""
    later = _later_rows(centred, len(phis))
    spread = np.append(0.0, later[:, _LATER.from_open] + later[:, _LATER.from_between])
    return np.array([_mean_at(packed.theta, *pair) for pair in zip(phis, spread, strict=True)])


def _later_rows(centred: Centred, steps: int) -> Floats:
    effects, loadings = responses(centred, steps)
    powers, v = effects / centred.shape[0], centred.variance
    logs = np.array([log_moment(v, t) for t in powers]) - powers * error_mean(v)
    return np.column_stack([powers, logs, np.append(0.0, np.cumsum(logs))[:-1], loadings])


@kernel(forceinline=True)
def log_of(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


@kernel
def error_at(theta: Floats, phi: float, log_x: float) -> float:
    """The latent error of a spell that lasts exp(log_x)."""
    if math.isinf(log_x):
        return log_x
    s = part(theta, THETA.thresholds)[0] + part(theta, THETA.shape)[0] * log_x - phi
    return min(max(s, -_LARGEST_ERROR), _LARGEST_ERROR)


@kernel
def _time_at(theta: Floats, phi: float, s: float, log_factor: float) -> float:
    """The inverse of `error_at`, in seconds, times a factor. It passes NaN on."""
    log_x = (phi - part(theta, THETA.thresholds)[0] + s) / part(theta, THETA.shape)[0] + log_factor
    if abs(log_x) > _LARGEST_LOG_TIME:
        log_x = math.copysign(_LARGEST_LOG_TIME, log_x)
    return math.exp(log_x)


@kernel
def _mean_at(theta: Floats, phi: float, log_factor: float) -> float:
    return _time_at(theta, phi, 0.0, part(theta, THETA.means)[_MEANS.log_moment] + log_factor)


@kernel
def _log_survivor_at(theta: Floats, phi: float, x: float) -> float:
    v = part(theta, THETA.law)[LAW.variance]
    return -cumulative_hazard(v, math.exp(error_at(theta, phi, log_of(x))))


@kernel
def _quantile_at(theta: Floats, phi: float, level: float) -> float:
    v, hazard = part(theta, THETA.law)[LAW.variance], -math.log1p(-level)
    s = v * hazard + math.log(-math.expm1(-v * hazard) / v) if v > 0 else math.log(hazard)
    return _time_at(theta, phi, s, 0.0)


@kernel
def _learn(theta: Floats, state: Floats, shortest: float, longest: float) -> None:
    """Take in a spell that lasted between `shortest` and `longest`."""
    law, phi = part(theta, THETA.law), phi_of(theta, state)
    error = error_at(theta, phi, log_of(longest))
    if shortest < longest:
        error = interval(law, error_at(theta, phi, log_of(shortest)), error)[1]
    advance(theta, state, error - law[LAW.mean])


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[EVENT.value]):
        _learn(theta, state, event[EVENT.lower], event[EVENT.upper])
    read_regressors(theta, state, event)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return _log_survivor_at(theta, phi_of(theta, state), x)


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    law, phi = part(theta, THETA.law), phi_of(theta, state)
    v, reached = law[LAW.variance], error_at(theta, phi, log_of(wait))
    if wait > 0:
        total = _time_at(theta, phi, 0.0, log_excess(v, 1 / part(theta, THETA.shape)[0], reached))
    else:
        total = _mean_at(theta, phi, 0.0)
    rows, lags = part(part(theta, THETA.means), _MEANS.later), len(part(theta, THETA.alpha))
    held = time_of_day_effect(theta, state) if n > 1 else 0.0
    for index in range(n - 1):
        row, ahead = row_of(rows, _LOADINGS + lags, index), held
        for j in range(lags):
            ahead += row[_LOADINGS + j] * state[j]
        t, from_open = row[_LATER.power], row[_LATER.from_open]
        if wait > 0:
            from_open = log_moment_beyond(v, t, reached) - t * law[LAW.mean]
        total += _mean_at(theta, ahead, from_open + row[_LATER.from_between])
    return total


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return _quantile_at(theta, phi_of(theta, state), part(theta, THETA.levels)[j])


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)


@kernel
def forecast_series(
    theta: Floats, work: Floats, phis: Floats, x: Floats, means: Floats, log_survivors: Floats
) -> None:
    """For spells with known φ: each one's mean, and its log survivor at its row of `x`."""
    for i in range(len(phis)):
        means[i] = _mean_at(theta, phis[i], 0.0)
        for j in range(x.shape[1]):
            log_survivors[i, j] = _log_survivor_at(theta, phis[i], x[i, j])


@kernel
def draw_series(theta: Floats, state: Floats, work: Floats, z: Floats, values: Floats) -> None:
    """Turn uniform `values` into durations, with the centred regressors `z`."""
    own = open_covariates(theta, state)
    for i in range(len(values)):
        for j in range(z.shape[1]):
            own[j] = z[i, j]
        values[i] = _quantile_at(theta, phi_of(theta, state), values[i])
        _learn(theta, state, values[i], values[i])
