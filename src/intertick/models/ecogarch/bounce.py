"""The bounce between bid and ask, which the paper's uncorrelated returns lack.

A *variance ratio* is the variance of the return over a span, over the sum of the squared returns
within it. It is 1 for a random walk, and about 0.2 for the trades of a liquid stock. To give
simulated returns the training data's ratios, each move is split into a part that lasts and parts
that fade over later moves. Returns of zero stay zero, and the variance of one return is unchanged.
"""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from intertick.numerics.jit import Floats
from intertick.schema import Validated

# The training data must hold this many separate spans. The longest one's ratio errs by 20%.
_FEWEST_SPANS = 32
_SPAN_FACTOR = 4
# Spans start this many times in each span's length, since overlapping ones measure better.
_OVERLAP = 4
# No ratio counts as surer than this, since the fading parts only approximate the market's.
_LEAST_ERROR = 0.03
# A fading part as large as the lasting one costs as much as missing a ratio by this many errors.
_PENALTY = 1.0


class VarianceRatio(Validated):
    """The ratio over a span of time that holds `events` events on average."""

    events: float = Field(ge=1, le=1e12)
    ratio: float = Field(gt=0, le=1e6)
    error: float = Field(0.0, ge=0, le=1e6)  # the standard error of its logarithm


def variance_ratios(durations: Floats, returns: Floats) -> tuple[VarianceRatio, ...]:
    """Over spans of 4, 16, 64, ... mean durations. Every return is known."""
    times, prices = np.cumsum(durations), np.r_[0.0, np.cumsum(returns)]
    squares = np.r_[0.0, np.cumsum(returns**2)]
    found, events = [], _SPAN_FACTOR
    while (spans := len(returns) // events) >= _FEWEST_SPANS:
        edges = np.searchsorted(times, np.linspace(0, times[-1], spans * _OVERLAP + 1), "right")
        starts, ends = edges[:-_OVERLAP], edges[_OVERLAP:]
        moved, summed = (prices[ends] - prices[starts]) ** 2, squares[ends] - squares[starts]
        if moved.sum() > 1e-6 * summed.sum() > 0:
            ratio, error = float(moved.sum() / summed.sum()), math.sqrt(4 / 3 / spans)
            found.append(VarianceRatio(events=events, ratio=ratio, error=error))
        events *= _SPAN_FACTOR
    return tuple(found)


def with_bounce(returns: Floats, ratios: Sequence[VarianceRatio], moving: float) -> Floats:
    """Uncorrelated returns, remade to have these ratios. A share `moving` of them is not zero."""
    from scipy.signal import lfilter

    moved = returns != 0
    if not ratios or not moved.any():
        return returns
    moves, bounced = returns[moved], np.zeros_like(returns)
    for kept, weight in zip(*_parts(ratios, moving), strict=True):
        bounced[moved] += weight * lfilter([1.0, -1.0], [1.0, -kept], moves)
    return bounced


def _parts(ratios: Sequence[VarianceRatio], moving: float) -> tuple[Floats, Floats]:
    """How much of each part the next move keeps, and each part's weight. The first part lasts."""
    from scipy.optimize import least_squares

    counts = np.array([each.events * moving for each in ratios])
    # The first fading part is undone by the next move. Each further ratio allows a slower one.
    memories = np.sort(counts)[:-1]
    kept = np.r_[1.0, 0.0, 1 - 1 / memories[memories > 1.5]]
    # The number of moves in a span is taken to be Poisson.
    spans = [_covariances(kept, np.exp(-count * (1 - kept)), count) / count for count in counts]
    one_move = _covariances(kept, kept, 1.0)
    wanted = np.log([each.ratio for each in ratios])
    errors = np.hypot([each.error for each in ratios], _LEAST_ERROR)

    def weights(fading: Floats) -> Floats:
        unscaled = np.r_[1.0, fading]
        return unscaled / math.sqrt(unscaled @ one_move @ unscaled)

    def misses(fading: Floats) -> Floats:
        w = weights(fading)
        return np.r_[(np.log([w @ span @ w for span in spans]) - wanted) / errors, _PENALTY * w[1:]]

    return kept, weights(least_squares(misses, np.zeros(len(kept) - 1)).x)


def _covariances(kept: Floats, left: Floats, moves: float) -> Floats:
    """Of the parts' changes over some moves of variance 1, which leave `left` of each part."""
    gaps = 1 - np.outer(kept, kept)
    gaps[0, 0] = 1.0
    covariances = (2 - left[:, None] - left) / gaps
    covariances[0, 0] = moves
    return covariances
