"""The loss of a log-linear variance, ln v + y / v, and its minimum under a Gaussian prior."""

import numpy as np

from intertick.numerics.jit import Floats

_MOST_STEPS = 50


def minimise(
    x: Floats, y: Floats, offsets: Floats, prior: Floats, penalty: Floats
) -> tuple[Floats, bool]:
    """The weights w of ln v = offset + x·w, and whether Newton's method converged.

    The loss is convex, and (w - prior)' penalty (w - prior) is added to its mean.
    """

    def loss(weights: Floats) -> tuple[float, Floats]:
        logs, away = offsets + x @ weights, weights - prior
        ratios = y * np.exp(-np.maximum(logs, -300.0))
        return float(np.mean(logs + ratios) + away @ penalty @ away), ratios

    weights = prior.copy()
    value, ratios = loss(weights)
    for _ in range(_MOST_STEPS):
        gradient = x.T @ (1 - ratios) / len(y) + 2 * penalty @ (weights - prior)
        step = np.linalg.solve((x.T * ratios) @ x / len(y) + 2 * penalty, gradient)
        if gradient @ step < 1e-9:
            return weights, True
        while not (trial := loss(weights - step))[0] <= value:
            step /= 2
        weights, (value, ratios) = weights - step, trial
    return weights, False
