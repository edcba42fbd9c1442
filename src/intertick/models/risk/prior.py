"""The Gaussian prior on the weights: a variance that follows the recent one.

With little data the weights stay near it, and it forecasts nearly as well as a long fit.
"""

import math

import numpy as np

from intertick.models.risk.features import AVERAGES, GAP_INPUTS, SILENCE, SPANS, TRADES
from intertick.numerics.jit import Floats

# The variance is in proportion to these powers of the recent sd and of the rate of trades.
_SD_POWER, _TRADES_POWER = 1.95, 0.35
# The prior counts as much as this many horizons.
_HORIZONS = 75.0


def prior(horizon: float, training_seconds: float) -> tuple[Floats, Floats]:
    """The mean and the strength of each weight that a record uses."""
    rows, spans = np.full(SILENCE, -1), np.ones(SILENCE)
    rows[: len(AVERAGES)], places = np.transpose(AVERAGES)
    spans[: len(AVERAGES)] = SPANS[places]
    # How many powers of the sd each feature is.
    powers = np.ones(SILENCE)
    for row, (_, power) in enumerate(GAP_INPUTS):
        powers[rows == row] = power
    # Longer horizons lean on longer spans.
    nearness = np.exp(-0.5 * (np.log(spans / (70 * math.sqrt(horizon))) / 2) ** 2)
    nearness *= (rows >= 0) & (rows < len(GAP_INPUTS))
    means = _SD_POWER * nearness / nearness.sum() / powers
    means[rows == TRADES] = _TRADES_POWER / len(SPANS)
    # An average that spans much of the training time has hardly varied, except by chance.
    return means, powers**2 * (1 + 40 * spans / training_seconds) * _HORIZONS
