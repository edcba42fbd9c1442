"""The log score of the training spells' bins, and its gradient in the weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from intertick.models.hazard.features import COUNT, Singles
from intertick.numerics.jit import Floats, Ints

# Rows per pass, so that the intermediate arrays stay in the processor's cache.
_CHUNK = 2048

Arrays = dict[str, NDArray[Any]]


class Sample:
    """Standardised features, and for each bin whether the spell reached it and ended in it.

    A row of `inputs` has `width` features that all bins share, and then the bins' own.
    """

    def __init__(self, inputs: Singles, bins: Ints, usual: Floats, width: int = COUNT) -> None:
        self.size, self.count = len(bins), len(usual)
        self.usual = usual
        self.x = np.ascontiguousarray(inputs[:, :width])
        self.g = inputs[:, width:].reshape(self.size, -1, self.count).copy()
        self.ended = (bins[:, None] == np.arange(self.count)).astype(np.float32)
        self.reached = (bins[:, None] >= np.arange(self.count)).astype(np.float32)

    def usual_intercepts(self) -> Floats:
        """The intercepts that give the histogram when every other weight is zero."""
        return np.log(self.usual / (1 - self.usual))

    def surprises(self, k: int) -> Singles:
        """Whether each spell ended in bin k, less the histogram's hazard, up to a constant."""
        return self.ended[:, k]

    def add_terms(self, rows: slice, w: Arrays, units: Singles, logits: Singles) -> None:
        """Add a subclass's own terms to the logits of some rows."""

    def add_slopes(
        self, rows: slice, w: Arrays, units: Singles, errors: Singles, slopes: Arrays
    ) -> Singles:
        """Add the slopes in the weights of those terms. Returns the slopes in the hidden units."""
        return errors @ w["output_weights"].T


def log_score(sample: Sample, values: Mapping[str, Floats]) -> tuple[float, dict[str, Floats]]:
    """The summed log probability of the spells' bins, and its gradient, before online learning."""
    w = {name: value.astype(np.float32) for name, value in values.items()}
    total, slopes = 0.0, {name: np.zeros(value.shape) for name, value in values.items()}
    ones = np.ones(_CHUNK, dtype=np.float32)
    for first in range(0, sample.size, _CHUNK):
        rows = slice(first, first + _CHUNK)
        x, g, ended, reached = (a[rows] for a in (sample.x, sample.g, sample.ended, sample.reached))
        sums = x @ w["hidden_weights"] + w["hidden_bias"]
        roots = np.sqrt(sums * sums + 0.25)
        units = 0.5 * (sums + roots)
        logits = x @ w["weights"] + units @ w["output_weights"] + w["intercept"]
        logits += np.einsum("imk,mk->ik", g, w["bin_weights"])
        sample.add_terms(rows, w, units, logits)
        logits.clip(-60, 60, out=logits)
        odds = np.exp(logits)
        total += (ended * logits - reached * np.log(1 + odds)).sum(dtype=np.float64)
        errors = ended - reached * odds / (1 + odds)
        back = sample.add_slopes(rows, w, units, errors, slopes) * units / roots
        slopes["intercept"] += ones[: len(x)] @ errors
        slopes["weights"] += x.T @ errors
        slopes["bin_weights"] += np.einsum("imk,ik->mk", g, errors)
        slopes["output_weights"] += units.T @ errors
        slopes["hidden_bias"] += ones[: len(x)] @ back
        slopes["hidden_weights"] += x.T @ back
    return float(total), slopes
