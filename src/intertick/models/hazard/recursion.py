"""The hazard model's filter.

With x the standardised features, g_k those of bin k, and p_k = P(ends in bin k | reached it):

    logit p_k = intercept_k + x·weights_k + g_k·bin_weights_k + u·output_weights_k + c_k + x·D B_k
    u = f(hidden_bias + x hidden_weights),        f(a) = (a + √(a² + 1/4)) / 2

c and D start at zero and take a gradient step on each spell's log score. The three rows of B are
slow waves across the bins, so that D stays small however many bins there are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intertick.estimation.spells import VALUE
from intertick.models import binned
from intertick.models.filter import Kernels
from intertick.models.hazard import features, mean
from intertick.models.hazard.features import BIN_COUNT, COUNT
from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel

# A standardised feature is clipped here, so that no input can take a forecast far from the data.
FEATURE_LIMIT = 4.0
_LOGIT_LIMIT = 15.0
_WAVE_HEIGHTS = (0.73, 0.65, 0.42)
_WAVES = len(_WAVE_HEIGHTS)
# What is learned online fades by these shares per event, back to the fitted model.
_WEIGHT_LEAK, _INTERCEPT_LEAK = 5e-4, 1e-4

# theta: the grid, these numbers, then the arrays in the order of `pack`.
_HIDDEN, _WEIGHT_RATE, _INTERCEPT_RATE, _MEAN_LOG, _HEAD, _LEVEL, _WEIGHT, _DECAY, _UNITS = range(9)
_HEADER = _UNITS + features.UNIT_COUNT
# state: the next spell's mean, the features' memory, x, D, then H, p, c and the bins' memory.
_MEAN, _MEMORY = 0, 1
_X = _MEMORY + features.MEMORY_SIZE
_DRIFT = _X + COUNT
HAZARDS = _DRIFT + _WAVES * COUNT


def state_size(count: int) -> int:
    return HAZARDS + (3 + features.BIN_MEMORY_ROWS) * count + 1


def work_size(count: int, hidden: int) -> int:
    return max(COUNT + (BIN_COUNT + 1) * count + hidden, mean.WORK_ROWS * count)


def pack(
    grid: Floats,
    header: Sequence[float],
    usual: Sequence[float],
    centres: Sequence[float],
    gains: Sequence[float],
    values: Mapping[str, Floats],
) -> Floats:
    """theta. The hidden layer and the direct weights are one matrix, applied in one pass."""
    angles = np.pi * np.outer(np.arange(_WAVES), np.arange(len(usual)) + 0.5) / len(usual)
    parts = (
        *(grid, header, usual, centres, gains),
        np.array(_WAVE_HEIGHTS)[:, None] * np.cos(angles),
        *(values["intercept"], values["hidden_bias"]),
        np.hstack([values["weights"], values["hidden_weights"]]),
        *(values["bin_weights"], values["output_weights"]),
    )
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)


def describe(count: int, state: Floats) -> dict[str, Any]:
    """The next spell's p_k, and the standardised features that gave them."""
    return {
        "bin_hazards": state[HAZARDS + count : HAZARDS + 2 * count].tolist(),
        "features": dict(zip(features.NAMES, state[_X:_DRIFT].tolist(), strict=True)),
    }


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    features.start(state[_MEMORY:], theta[binned.grid_size(theta) + _MEAN_LOG])


@kernel
def observe(theta: Floats, state: Floats, event: Floats, raw: Floats) -> int:
    """Write all features, not yet standardised. Returns the bin of the spell that ended, or -1."""
    count, own = binned.bound_count(theta), theta[binned.grid_size(theta) :]
    closes = not math.isnan(event[VALUE])
    ended = binned.bin_of(theta, event[VALUE]) if closes else -1
    features.observe(own[_UNITS:], state[_MEMORY:], event, raw)
    first_bound = binned.grid_size(theta) - 2 * count
    features.observe_bins(
        theta[first_bound : first_bound + count],
        own[_HEADER:],
        state[HAZARDS + 3 * count :],
        event[VALUE] if closes else math.inf,
        ended,
        raw[COUNT:],
    )
    return ended


@kernel
def standardise(centres: Floats, gains: Floats, x: Floats) -> None:
    """An unknown feature is taken to be average."""
    for j in range(len(x)):
        value = (x[j] - centres[j]) * gains[j]
        x[j] = 0.0 if math.isnan(value) else min(max(value, -FEATURE_LIMIT), FEATURE_LIMIT)


@kernel
def _add_product(x: Floats, matrix: Floats, out: Floats) -> None:
    """out += x M. Four rows a pass, in a fixed order, so that every caller gets the same bits."""
    width, whole = len(out), len(x) // 4 * 4
    for i in range(0, whole, 4):
        a, b = matrix[i * width :], matrix[(i + 1) * width :]
        c, d = matrix[(i + 2) * width :], matrix[(i + 3) * width :]
        xa, xb, xc, xd = x[i], x[i + 1], x[i + 2], x[i + 3]
        for j in range(width):
            out[j] += (xa * a[j] + xb * b[j]) + (xc * c[j] + xd * d[j])
    for i in range(whole, len(x)):
        row, factor = matrix[i * width :], x[i]
        for j in range(width):
            out[j] += factor * row[j]


@kernel(forceinline=True)
def _learn(own: Floats, waves: Floats, state: Floats, count: int, ended: int) -> None:
    """The log score's slope in logit p_k is 1[ended in k] - p_k, in each bin that was reached."""
    p, shifts, x = state[HAZARDS + count :], state[HAZARDS + 2 * count :], state[_X:]
    reached = min(ended + 1, count)
    for k in range(reached):
        shifts[k] += own[_INTERCEPT_RATE] * ((k == ended) - p[k]) - _INTERCEPT_LEAK * shifts[k]
    for wave in range(_WAVES):
        slope = 0.0
        for k in range(reached):
            slope += ((k == ended) - p[k]) * waves[wave * count + k]
        slope *= own[_WEIGHT_RATE]
        drift = state[_DRIFT + wave * COUNT :]
        for j in range(COUNT):
            drift[j] = drift[j] * (1 - _WEIGHT_LEAK) + slope * x[j]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    count, own = binned.bound_count(theta), theta[binned.grid_size(theta) :]
    hidden, inputs = int(own[_HIDDEN]), COUNT + BIN_COUNT * count
    centres = own[_HEADER + count :]
    gains = centres[inputs:]
    waves = gains[inputs:]
    biases = waves[_WAVES * count :]
    weights = biases[count + hidden :]
    bin_weights = weights[COUNT * (count + hidden) :]
    output_weights = bin_weights[BIN_COUNT * count :]

    x, sums = work[:inputs], work[inputs : inputs + count + hidden]
    ended = observe(theta, state, event, x)
    if ended >= 0:
        _learn(own, waves, state, count, ended)
    standardise(centres, gains, x)

    for j in range(count + hidden):
        sums[j] = biases[j]
    _add_product(x[:COUNT], weights, sums)
    logits, units = sums[:count], sums[count:]
    for j in range(hidden):
        units[j] = 0.5 * (units[j] + math.sqrt(units[j] ** 2 + 0.25))
    _add_product(units, output_weights, logits)
    for row in range(BIN_COUNT):
        g, w = x[COUNT + row * count :], bin_weights[row * count :]
        for k in range(count):
            logits[k] += g[k] * w[k]

    level = tilt = bend = 0.0
    for j in range(COUNT):
        state[_X + j] = x[j]
        level += x[j] * state[_DRIFT + j]
        tilt += x[j] * state[_DRIFT + COUNT + j]
        bend += x[j] * state[_DRIFT + 2 * COUNT + j]
    hazards, p, shifts = state[HAZARDS:], state[HAZARDS + count :], state[HAZARDS + 2 * count :]
    tilts, bends = waves[count:], waves[2 * count :]
    for k in range(count):
        logits[k] += shifts[k] + level * waves[k] + tilt * tilts[k] + bend * bends[k]
    for k in range(count):
        odds = vector_math.exp(min(max(logits[k], -_LOGIT_LIMIT), _LOGIT_LIMIT))
        p[k] = odds / (1.0 + odds)
        logits[k] = vector_math.log1p(odds)
    total = 0.0
    for k in range(count):
        total += logits[k]
        hazards[k] = total
    state[_MEAN] = mean.mean(theta, own[_HEAD], hazards, work)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return binned.log_survivor(theta, state[HAZARDS:], x)


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    own, fresh = theta[binned.grid_size(theta) :], state[_MEAN]
    first = binned.mean_residual_life(theta, state[HAZARDS:], wait) if wait > 0.0 else fresh
    if n == 1:
        return first
    return first + binned.later_spells(own[_LEVEL], own[_WEIGHT], own[_DECAY], fresh, n)


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    """The request's levels end theta, last first."""
    return binned.quantile(theta, state[HAZARDS:], theta[len(theta) - 1 - j])


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
