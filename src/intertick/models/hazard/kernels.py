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

from intertick.estimation.spells import EVENT
from intertick.models import binned
from intertick.models.filter import Filter, Kernels
from intertick.models.hazard import features, mean, network
from intertick.models.hazard.features import BIN_COUNT, COUNT
from intertick.models.hazard.network import LOGIT_LIMIT
from intertick.models.hazard.scales import Scales
from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part, row_of

# The rows of B, which are cosines across the bins: row w has w half-waves.
_WAVE = Layout("flat", "tilt", "bend")
_WAVE_HEIGHTS = (0.73, 0.65, 0.42)
_WAVES = len(_WAVE)
# What is learned online fades by these shares per event, back to the fitted model.
_WEIGHT_LEAK, _INTERCEPT_LEAK = 5e-4, 1e-4
# Online step sizes when `adapt` is 1. That of the weights grows with the prior's strength.
_WEIGHT_RATE, _INTERCEPT_RATE = 4e-4, 2.5e-3

THETA = Layout(
    "weight_rate",
    "intercept_rate",
    "mean_log_duration",
    # The `binned.Reversion` of later spells.
    "later_level",
    "later_weight",
    "later_decay",
    parts=[
        "grid",
        "units",
        "usual",  # each bin's hazard in training
        "centres",
        "gains",
        "waves",  # B
        # The bins' logits and the hidden units are side by side, and summed in one pass.
        "biases",
        "weights",
        "bin_weights",
        "output_weights",
        "levels",  # of the request's quantiles
    ],
)
# Where each piece of the state starts.
_MEAN = 0  # of the next spell
_MEMORY = _MEAN + 1  # the features' own
_X = _MEMORY + len(features.MEMORY)
_DRIFT = _X + COUNT  # D
_BIN_ROWS = _DRIFT + _WAVES * COUNT  # those of _BIN_ROW, and after them the bins' memory
# H, p and c, with a number for each bin.
_BIN_ROW = Layout("hazards", "chances", "shifts")
_BIN_ROW_COUNT = len(_BIN_ROW)


def pack_filter(
    grid: Floats,
    scales: Scales,
    values: Mapping[str, Floats],
    reversion: binned.Reversion,
    levels: Sequence[float],
    *,
    adapt: float,
    strength: float,
) -> Filter:
    count, hidden = len(scales.hazards), len(values["hidden_bias"])
    # A model that was fitted on little has more left to learn.
    pace = adapt * min(1 + 40 / math.sqrt(scales.spell_count), 4.0)
    angles = np.pi * np.outer(np.arange(_WAVES), np.arange(count) + 0.5) / count
    theta = THETA.pack(
        weight_rate=pace * _WEIGHT_RATE * min(strength, 1.0),
        intercept_rate=pace * _INTERCEPT_RATE,
        mean_log_duration=scales.mean_log_duration,
        later_level=reversion.level,
        later_weight=reversion.weight,
        later_decay=reversion.decay,
        grid=grid,
        units=[getattr(scales, name) for name in features.UNITS],
        usual=scales.hazards,
        centres=scales.centres,
        gains=scales.gains,
        waves=np.array(_WAVE_HEIGHTS)[:, None] * np.cos(angles),
        biases=np.append(values["intercept"], values["hidden_bias"]),
        weights=np.hstack([values["weights"], values["hidden_weights"]]),
        bin_weights=values["bin_weights"],
        output_weights=values["output_weights"],
        levels=levels,
    )
    return Filter(
        KERNELS,
        theta,
        state_size=_BIN_ROWS + _BIN_ROW_COUNT * count + features.bin_memory_size(count),
        state_label=f"hazard {count}",
        work_size=max(len(scales.centres) + count + hidden, mean.WORK_ROWS * count),
    )


def describe(count: int, state: Floats) -> dict[str, Any]:
    """The next spell's p_k, and the standardised features that gave them."""
    return {
        "bin_hazards": row_of(state[_BIN_ROWS:], count, _BIN_ROW.chances).tolist(),
        "features": dict(zip(features.NAMES, state[_X:_DRIFT].tolist(), strict=True)),
    }


@kernel(inline="always")
def _bin_row(theta: Floats, state: Floats, row: int) -> Floats:
    return row_of(state[_BIN_ROWS:], len(part(theta, THETA.usual)), row)


@kernel(inline="always")
def cumulative_hazards(theta: Floats, state: Floats) -> Floats:
    """The open spell's H at each bound."""
    return _bin_row(theta, state, _BIN_ROW.hazards)


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    features.start(state[_MEMORY:_X], theta[THETA.mean_log_duration])


@kernel
def observe(theta: Floats, state: Floats, event: Floats, raw: Floats) -> int:
    """Write all features, not yet standardised. Returns the bin of the spell that ended, or -1."""
    grid, usual = part(theta, THETA.grid), part(theta, THETA.usual)
    closes = not math.isnan(event[EVENT.value])
    ended = binned.bin_of(grid, event[EVENT.value]) if closes else -1
    features.observe(part(theta, THETA.units), state[_MEMORY:_X], event, raw)
    features.observe_bins(
        part(grid, binned.GRID.bounds),
        usual,
        state[_BIN_ROWS + _BIN_ROW_COUNT * len(usual) :],
        event[EVENT.value] if closes else math.inf,
        ended,
        raw[COUNT:],
    )
    return ended


@kernel(forceinline=True)
def _learn(theta: Floats, state: Floats, ended: int) -> None:
    """The log score's slope in logit p_k is 1[ended in k] - p_k, in each bin that was reached."""
    p, shifts = _bin_row(theta, state, _BIN_ROW.chances), _bin_row(theta, state, _BIN_ROW.shifts)
    x, waves, count = state[_X:_DRIFT], part(theta, THETA.waves), len(p)
    reached, rate = min(ended + 1, count), theta[THETA.intercept_rate]
    for k in range(reached):
        shifts[k] += rate * ((k == ended) - p[k]) - _INTERCEPT_LEAK * shifts[k]
    for wave in range(_WAVES):
        slope = 0.0
        for k in range(reached):
            slope += ((k == ended) - p[k]) * waves[wave * count + k]
        slope *= theta[THETA.weight_rate]
        drift = row_of(state[_DRIFT:], COUNT, wave)
        for j in range(COUNT):
            drift[j] = drift[j] * (1 - _WEIGHT_LEAK) + slope * x[j]


@kernel(forceinline=True)
def _fitted_logits(theta: Floats, x: Floats, sums: Floats) -> None:
    """Leave at the head of `sums` the logits by the fitted weights alone."""
    biases, weights = part(theta, THETA.biases), part(theta, THETA.weights)
    count, output_weights = len(part(theta, THETA.usual)), part(theta, THETA.output_weights)
    network.write_outputs(biases, weights, output_weights, x[:COUNT], sums, count)
    network.add_bin_terms(x[COUNT:], part(theta, THETA.bin_weights), BIN_COUNT, sums[:count])


@kernel(forceinline=True)
def _add_learned(theta: Floats, state: Floats, logits: Floats) -> None:
    """Add c_k + x·D B_k."""
    x, drift = state[_X:_DRIFT], state[_DRIFT:_BIN_ROWS]
    flat = tilt = bend = 0.0
    for j in range(COUNT):
        flat += x[j] * drift[_WAVE.flat * COUNT + j]
        tilt += x[j] * drift[_WAVE.tilt * COUNT + j]
        bend += x[j] * drift[_WAVE.bend * COUNT + j]
    shifts = _bin_row(theta, state, _BIN_ROW.shifts)
    waves = part(theta, THETA.waves)
    count = len(logits)
    flats, tilts = row_of(waves, count, _WAVE.flat), row_of(waves, count, _WAVE.tilt)
    bends = row_of(waves, count, _WAVE.bend)
    for k in range(count):
        logits[k] += shifts[k] + flat * flats[k] + tilt * tilts[k] + bend * bends[k]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    centres = part(theta, THETA.centres)
    x = work[: len(centres)]
    ended = observe(theta, state, event, x)
    if ended >= 0:
        _learn(theta, state, ended)
    network.standardise(centres, part(theta, THETA.gains), x)
    for j in range(COUNT):
        state[_X + j] = x[j]
    _fitted_logits(theta, x, work[len(x) :])
    logits = work[len(x) :][: len(part(theta, THETA.usual))]
    _add_learned(theta, state, logits)

    hazards, p = cumulative_hazards(theta, state), _bin_row(theta, state, _BIN_ROW.chances)
    # Each logit becomes -ln(1 - p_k). Summing those in a loop of its own lets this one vectorise.
    for k in range(len(logits)):
        odds = vector_math.exp(min(max(logits[k], -LOGIT_LIMIT), LOGIT_LIMIT))
        p[k] = odds / (1.0 + odds)
        logits[k] = vector_math.log1p(odds)
    total = 0.0
    for k in range(len(logits)):
        total += logits[k]
        hazards[k] = total
    state[_MEAN] = mean.mean(part(theta, THETA.grid), hazards, work)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return binned.log_survivor(part(theta, THETA.grid), cumulative_hazards(theta, state), x)


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    first = fresh = state[_MEAN]
    if wait > 0.0:
        hazards = cumulative_hazards(theta, state)
        first = binned.mean_residual_life(part(theta, THETA.grid), hazards, wait)
    if n == 1:
        return first
    weight, decay = theta[THETA.later_weight], theta[THETA.later_decay]
    return first + binned.later_spells(theta[THETA.later_level], weight, decay, fresh, n)


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    level = part(theta, THETA.levels)[j]
    return binned.quantile(part(theta, THETA.grid), cumulative_hazards(theta, state), level)


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
