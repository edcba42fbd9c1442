"""The loss of a log-linear variance, ln v + y / v, and its minimum under a Gaussian prior.

The long sums avoid BLAS, whose threads would fight those that fit the other symbols.
"""

import numpy as np

from intertick.numerics.jit import Floats, kernel

_MOST_STEPS, _MOST_HALVINGS = 50, 40


def weighted(x: Floats, weights: Floats) -> Floats:
    return np.einsum("ij,j->i", x, weights)


def minimise(
    x: Floats, y: Floats, offsets: Floats, prior: Floats, penalties: Floats
) -> tuple[Floats, bool]:
    """The weights w of ln v = offset + x·w, and whether Newton's method converged.

    The loss is convex, and the sum of penalties (w - prior)² is added to its mean.
    """

    def loss(weights: Floats) -> tuple[float, Floats]:
        logs = offsets + weighted(x, weights)
        ratios = y * np.exp(-np.maximum(logs, -300.0))
        return float(np.mean(logs + ratios) + penalties @ (weights - prior) ** 2), ratios

    x, weights = np.ascontiguousarray(x), prior.copy()
    value, ratios = loss(weights)
    for _ in range(_MOST_STEPS):
        gradient, hessian = 2 * penalties * (weights - prior), np.diag(2 * penalties)
        _add_derivatives(x, ratios, gradient, hessian)
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < 1e-9:
            return weights, True
        trials = (weights - step / 2**halvings for halvings in range(_MOST_HALVINGS))
        for trial in trials:
            if (found := loss(trial))[0] <= value:
                weights, (value, ratios) = trial, found
                break
        else:
            break
    return weights, False


@kernel
def _add_derivatives(x: Floats, ratios: Floats, gradient: Floats, hessian: Floats) -> None:
    for i in range(len(x)):
        row = x[i]
        for j in range(len(row)):
            gradient[j] += row[j] * (1.0 - ratios[i]) / len(x)
            factor, sums = row[j] * ratios[i] / len(x), hessian[j]
            for k in range(len(row)):
                sums[k] += factor * row[k]
