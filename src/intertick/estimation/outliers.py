"""Keeping splits and bad prints from setting what a fit takes as usual."""

import numpy as np

from intertick.numerics.jit import Floats

# One trade that moves the price by this many usual changes is a split or a bad print.
WILDEST_MOVE = 150.0


def without_wildest(moves: Floats) -> Floats:
    """Changes of the log price from trade to trade, with zero in place of the wildest."""
    sizes = np.abs(moves)
    return np.where(capped(sizes, WILDEST_MOVE) < sizes, 0.0, moves)


def capped(values: Floats, multiple: float) -> Floats:
    """Values cut to a multiple of the mean of those that are not zero, with outliers trimmed."""
    positive = values[values > 0]
    if not len(positive):
        return values
    trimmed = np.minimum(positive, 10 * np.quantile(positive, 0.8, method="lower"))
    return np.minimum(values, multiple * trimmed.mean())
