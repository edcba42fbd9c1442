"""The fitted network, as the kernels of own and shared fits run it."""

import math

from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import row_of

# A standardised feature is clipped here, so that no input can take a forecast far from the data.
FEATURE_LIMIT = 4.0
LOGIT_LIMIT = 15.0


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
def write_outputs(
    biases: Floats, weights: Floats, output_weights: Floats, x: Floats, sums: Floats, count: int
) -> None:
    """Leave `count` outputs at the head of `sums`, and the hidden units after them."""
    for j in range(len(biases)):
        sums[j] = biases[j]
    _add_product(x, weights, sums[: len(biases)])
    hidden = sums[count : len(biases)]
    for j in range(len(hidden)):
        hidden[j] = 0.5 * (hidden[j] + math.sqrt(hidden[j] ** 2 + 0.25))
    _add_product(hidden, output_weights, sums[:count])


@kernel(forceinline=True)
def add_bin_terms(own: Floats, bin_weights: Floats, rows: int, logits: Floats) -> None:
    """Add g_k·bin_weights_k, where `own` holds the bins' own features."""
    count = len(logits)
    for row in range(rows):
        g, w = row_of(own, count, row), row_of(bin_weights, count, row)
        for k in range(count):
            logits[k] += g[k] * w[k]
