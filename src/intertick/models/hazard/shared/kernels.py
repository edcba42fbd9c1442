"""A shared fit's filter.

With p_k = P(ends in bin k | reached it), and x, g_k and u as for an own fit:

    logit p_k = base_k + t f_k + c_k + x·D B_k
    f_k = intercept_k + x·weights_k + g_k·bin_weights_k + u·output_weights_k
          + (x wave_weights + u wave_output_weights)·B_k

base_k comes from the symbol's running histogram. B_k is three waves in the bin's place in that
histogram, so what acts through them means the same for a busy symbol and a thin one. The trust t
starts at 1, c and D at 0, and all take a step on each spell's log score. `safety_net` has the rest.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models import binned
from intertick.models.filter import Kernels
from intertick.models.hazard import mean, network
from intertick.models.hazard.network import LOGIT_LIMIT
from intertick.models.hazard.shared import inputs, safety_net, units
from intertick.models.hazard.shared.inputs import BIN_COUNT, BIN_X, COUNT
from intertick.models.hazard.shared.scales import MarketScales
from intertick.models.shared import SharedFilter
from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part, row_of

# B_k is 1, s and 2 s² - 1, where s is the bin's place.
_WAVE = Layout("flat", "tilt", "bend")
WAVES = len(_WAVE)
_MOST_TRUST, _MOST_SHIFT, _MOST_INFORMATION = 1.5, 10.0, 1e4
# D's step when `adapt` is 1, how much it grows as the trust falls to 0, and D's fading per spell.
_WEIGHT_RATE, _DOUBT_RATE, _WEIGHT_LEAK = 1.5e-4, 4.0, 3e-4
# The information that c and t start with, and the spells over which t forgets what it gains.
_SHIFT_PRECISION, _TRUST_PRECISION, _TRUST_SPAN = 150.0, 60.0, 5000.0

THETA = Layout(
    "weights_id",
    "adapt",
    # The `binned.Reversion` of later spells, whose level is the symbol's own.
    "later_weight",
    "later_decay",
    parts=[
        "grid",
        "market",  # `inputs.MARKET`
        "centres",
        "gains",
        # The bins' logits, the waves' heights and the hidden units are side by side.
        "biases",
        "weights",
        "bin_weights",
        "output_weights",
        "levels",  # of the request's quantiles
    ],
)
STATE = Layout(
    "mean",  # of the next spell
    "weights_id",  # of the weights that forecast it; 0 before the first forecast
    # What has been learned about those weights. It is all zero for an unseen symbol.
    "lessons",  # from how many spells
    "doubt",  # 1 - t
    "trust_information",
    "log_odds",  # of the safety net, less their first value
)
_X = len(STATE)
_DRIFT = _X + COUNT  # D
_ROWS = _DRIFT + WAVES * COUNT  # those of _ROW, and after them the inputs' memory
# H, then the network's p, f, s and c.
_ROW = Layout("hazards", "chances", "fitted", "places", "shifts")
_ROW_COUNT = len(_ROW)


def pack_filter(
    bounds: Sequence[float],
    ends: binned.Ends,
    scales: MarketScales,
    values: Mapping[str, Floats],
    reversion: binned.Reversion,
    levels: Sequence[float],
    *,
    adapt: float,
) -> SharedFilter:
    count, grid = len(bounds), binned.pack_grid(bounds, ends)
    fitted = {
        "market": scales.packed(bounds),
        "centres": np.array(scales.centres),
        "gains": np.array(scales.gains),
        "biases": np.concatenate([values["intercept"], np.zeros(WAVES), values["hidden_bias"]]),
        "weights": np.hstack([values[n] for n in ("weights", "wave_weights", "hidden_weights")]),
        "bin_weights": values["bin_weights"],
        "output_weights": np.hstack([values["output_weights"], values["wave_output_weights"]]),
    }
    theta = THETA.pack(
        weights_id=1 + _checksum(values["intercept"], fitted["weights"], fitted["centres"]),
        adapt=adapt,
        later_weight=reversion.weight,
        later_decay=reversion.decay,
        grid=grid,
        levels=levels,
        **fitted,
    )
    memory, shifts = _ROWS + _ROW_COUNT * count, _ROWS + _ROW.shifts * count
    return SharedFilter(
        KERNELS,
        theta,
        state_size=memory + inputs.memory_size(count),
        state_label=f"shared hazard {count} {_checksum(np.array(bounds)):08x}",
        work_size=max(inputs.width(count) + len(fitted["biases"]), mean.WORK_ROWS * count),
        warm_places=(
            *range(STATE.lessons, len(STATE)),
            *range(shifts, shifts + count),
            *(memory + place for place in inputs.warm_places(count)),
        ),
    )


def _checksum(*arrays: Floats) -> int:
    return zlib.crc32(np.concatenate(arrays, axis=None).astype("<f8").tobytes())


def describe(count: int, state: Floats) -> dict[str, Any]:
    """The next spell's hazards, the features that gave them, and what the symbol has shown."""
    memory = state[_ROWS + _ROW_COUNT * count :]
    hazards = np.diff(row_of(state[_ROWS:], count, _ROW.hazards), prepend=0.0)
    log_odds = safety_net.FIRST_LOG_ODDS + state[STATE.log_odds]
    return {
        "bin_hazards": (-np.expm1(-hazards)).tolist(),
        "features": dict(zip(inputs.NAMES, state[_X:_DRIFT].tolist(), strict=True)),
        "scales": units.describe(memory),
        "trust": float(1 - state[STATE.doubt]),
        "histogram_weight": 1 / (1 + math.exp(log_odds)),
    }


@kernel(forceinline=True)
def _count(theta: Floats) -> int:
    return binned.bound_count(part(theta, THETA.grid))


@kernel(inline="always")
def _row(theta: Floats, state: Floats, row: int) -> Floats:
    return row_of(state[_ROWS:], _count(theta), row)


@kernel(inline="always")
def cumulative_hazards(theta: Floats, state: Floats) -> Floats:
    """The open spell's H at each bound."""
    return _row(theta, state, _ROW.hazards)


@kernel(inline="always")
def memory_of(theta: Floats, state: Floats) -> Floats:
    """The inputs' memory, which starts with that of the units."""
    return state[_ROWS + _ROW_COUNT * _count(theta) :]


@kernel(forceinline=True)
def _between(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    """A warm start comes from a file, so each of its numbers is brought into range."""
    inputs.start(part(theta, THETA.market), memory_of(theta, state))
    state[STATE.lessons] = _between(state[STATE.lessons], 0.0, 1e15)
    state[STATE.doubt] = _between(state[STATE.doubt], 1 - _MOST_TRUST, 1.0)
    state[STATE.trust_information] = _between(
        state[STATE.trust_information], 0.0, _MOST_INFORMATION
    )
    first, limit = safety_net.FIRST_LOG_ODDS, safety_net.LIMIT
    state[STATE.log_odds] = _between(state[STATE.log_odds], -limit - first, limit - first)
    shifts = _row(theta, state, _ROW.shifts)
    for k in range(len(shifts)):
        shifts[k] = _between(shifts[k], -_MOST_SHIFT, _MOST_SHIFT)


@kernel
def _forget_lessons(theta: Floats, state: Floats) -> None:
    """After a refit: corrections to the old weights say nothing of the new ones."""
    for j in range(STATE.lessons, _ROWS):
        state[j] = 0.0
    shifts = _row(theta, state, _ROW.shifts)
    for k in range(len(shifts)):
        shifts[k] = 0.0


@kernel
def _learn(theta: Floats, state: Floats, ended: int) -> None:
    """The log score's slope in logit p_k is 1[ended in k] - p_k, in each bin that was reached."""
    p, fitted = _row(theta, state, _ROW.chances), _row(theta, state, _ROW.fitted)
    places, shifts = _row(theta, state, _ROW.places), _row(theta, state, _ROW.shifts)
    count, memory, adapt = len(p), memory_of(theta, state), theta[THETA.adapt]
    fallback = inputs.bin_row(memory, count, inputs.ROW.fallback)
    reached = inputs.bin_row(memory, count, inputs.ROW.reached)
    first = safety_net.FIRST_LOG_ODDS
    state[STATE.log_odds] = (
        safety_net.updated(first + state[STATE.log_odds], p, fallback, ended) - first
    )

    # Steps in c and t are Newton's: the slope over the information that they have had so far.
    # For c that is the histogram's, or its share since the weights changed.
    share = min(state[STATE.lessons] / (reached[0] + 1), 1.0)
    flat = tilt = bend = trust_slope = information = 0.0
    for k in range(min(ended + 1, count)):
        error = (k == ended) - p[k]
        known = _SHIFT_PRECISION + share * reached[k] * fallback[k] * (1 - fallback[k])
        shifts[k] = _between(shifts[k] + adapt * error / known, -_MOST_SHIFT, _MOST_SHIFT)
        flat += error
        tilt += error * places[k]
        bend += error * inputs.bend(places[k])
        trust_slope += error * fitted[k]
        information += p[k] * (1 - p[k]) * fitted[k] ** 2
    information += state[STATE.trust_information] * (1 - 1 / _TRUST_SPAN)
    state[STATE.trust_information] = information = min(information, _MOST_INFORMATION)
    doubt = state[STATE.doubt] - adapt * trust_slope / (_TRUST_PRECISION + information)
    state[STATE.doubt] = _between(doubt, 1 - _MOST_TRUST, 1.0)

    x, drift, squares = state[_X:_DRIFT], state[_DRIFT:_ROWS], 0.0
    for j in range(COUNT):
        squares += x[j] * x[j]
    pace = 1 + _DOUBT_RATE * max(state[STATE.doubt], 0.0)
    # Features far from those of training must not make the step overshoot.
    rate = adapt * _WEIGHT_RATE * pace / max(squares / COUNT, 1.0)
    for wave, slope in enumerate((flat, tilt, bend)):
        row, push = row_of(drift, COUNT, wave), rate * slope
        for j in range(COUNT):
            row[j] = row[j] * (1 - _WEIGHT_LEAK) + push * x[j]
    state[STATE.lessons] += 1.0


@kernel(forceinline=True)
def _write_chances(theta: Floats, state: Floats, row: Floats, sums: Floats) -> None:
    """The network's p_k, from a row of standardised inputs."""
    count, x, own = _count(theta), row[:COUNT], row[COUNT:]
    biases, weights = part(theta, THETA.biases), part(theta, THETA.weights)
    output_weights = part(theta, THETA.output_weights)
    network.write_outputs(biases, weights, output_weights, x, sums, count + WAVES)
    network.add_bin_terms(own, part(theta, THETA.bin_weights), BIN_COUNT, sums[:count])

    drift, flat, tilt, bend = state[_DRIFT:_ROWS], 0.0, 0.0, 0.0
    for j in range(COUNT):
        state[_X + j] = x[j]
        flat += x[j] * drift[_WAVE.flat * COUNT + j]
        tilt += x[j] * drift[_WAVE.tilt * COUNT + j]
        bend += x[j] * drift[_WAVE.bend * COUNT + j]
    p, fitted = _row(theta, state, _ROW.chances), _row(theta, state, _ROW.fitted)
    places, shifts = _row(theta, state, _ROW.places), _row(theta, state, _ROW.shifts)
    base, new_places = row_of(own, count, BIN_X.base), row_of(own, count, BIN_X.place)
    heights, trust = sums[count:], 1 - state[STATE.doubt]
    for k in range(count):
        places[k] = s = new_places[k]
        fitted[k] = sums[k] + inputs.waves(
            heights[_WAVE.flat], heights[_WAVE.tilt], heights[_WAVE.bend], s
        )
        p[k] = base[k] + trust * fitted[k] + shifts[k] + inputs.waves(flat, tilt, bend, s)
    for k in range(count):
        odds = vector_math.exp(min(max(p[k], -LOGIT_LIMIT), LOGIT_LIMIT))
        p[k] = odds / (1.0 + odds)


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    grid, centres = part(theta, THETA.grid), part(theta, THETA.centres)
    if state[STATE.weights_id] == theta[THETA.weights_id]:
        if not math.isnan(event[EVENT.value]):
            _learn(theta, state, binned.bin_of(grid, event[EVENT.value]))
    elif state[STATE.weights_id]:
        _forget_lessons(theta, state)
    state[STATE.weights_id] = theta[THETA.weights_id]

    count, memory = _count(theta), memory_of(theta, state)
    row = work[: len(centres) + 2 * count]
    inputs.observe(part(theta, THETA.market), memory, event, row)
    network.standardise(centres, part(theta, THETA.gains), row[: len(centres)])
    _write_chances(theta, state, row, work[len(row) :])
    hazards = cumulative_hazards(theta, state)
    safety_net.write_mixture(
        safety_net.FIRST_LOG_ODDS + state[STATE.log_odds],
        _row(theta, state, _ROW.chances),
        inputs.bin_row(memory, count, inputs.ROW.fallback),
        hazards,
    )
    state[STATE.mean] = mean.mean(grid, hazards, work)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return binned.log_survivor(part(theta, THETA.grid), cumulative_hazards(theta, state), x)


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    first = fresh = state[STATE.mean]
    if wait > 0.0:
        hazards = cumulative_hazards(theta, state)
        first = binned.mean_residual_life(part(theta, THETA.grid), hazards, wait)
    if n == 1:
        return first
    level = units.later_level(memory_of(theta, state), fresh)
    weight, decay = theta[THETA.later_weight], theta[THETA.later_decay]
    return first + binned.later_spells(level, weight, decay, fresh, n)


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    level = part(theta, THETA.levels)[j]
    return binned.quantile(part(theta, THETA.grid), cumulative_hazards(theta, state), level)


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
