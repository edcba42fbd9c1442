"""The covariance of both steps' estimates.

Given the durations, the second step's scores have mean zero, so its own error is uncorrelated with
the first step's. The first step's error reaches it through the residuals Δ: with D the derivative
of the second step's estimates by the first's, the cross block is D V₁, and D V₁ Dᵀ adds to its own.
"""

from collections.abc import Collection

import numpy as np

from intertick.estimation.result import FitResult
from intertick.models.acd.model import ACD
from intertick.models.ecogarch.likelihood import QuasiLikelihood
from intertick.models.ecogarch.volatility import NAMES, VOL
from intertick.numerics.jit import Floats

_STEP = 1e-6


def joint_covariances(
    first: FitResult[ACD],
    second: QuasiLikelihood,
    point: Floats,
    durations: Floats,
    known: np.ndarray,
    fixed: Collection[str],
    *,
    on_corner: bool,
) -> tuple[Floats, Floats]:
    """Plain and robust. `known` marks the spells whose returns the second step has."""
    assert first.covariance is not None
    assert first.robust_covariance is not None
    own, response = second.covariances(point, on_corner=on_corner)
    deltas, rate, size = second.deltas, second.values(point)[VOL.rate], len(first.covariance)
    if not len(deltas):
        deltas = np.ones(1)

    # How every estimate, and the log of the mean residual, move with each of the first step's.
    slopes, mean_slopes = np.eye(size + len(NAMES), size), np.zeros(size)
    space = first.model._space()
    for j in np.flatnonzero(
        np.isfinite(np.diag(first.covariance) + np.diag(first.robust_covariance))
    ):
        vector = space.flatten()
        step = -_STEP * vector[j] or _STEP
        vector[j] += step
        model = first.model.with_settings(params=space.unflatten(vector))
        moved = model.residuals(durations)[known]
        slopes[size:, j] = response(moved, rate) / step
        mean_slopes[j] = np.log(moved.sum() / deltas.sum()) / step if len(moved) else 0.0

    # The error of the mean wait that those leave goes to the residuals' scale, or else to the rate.
    rest = np.zeros(size + len(NAMES))
    if "omega" not in fixed:
        rest[size:] = response(second.deltas * (1 + _STEP), rate) / _STEP
    elif "rate" not in fixed:
        rest[size:] = response(second.deltas, rate * (1 + _STEP)) / _STEP

    def joined(of_first: Floats, of_second: Floats, dispersion: float) -> Floats:
        carried, mean_variance = np.nan_to_num(of_first), dispersion / len(deltas)
        matrix = slopes @ carried @ slopes.T
        explained = float(mean_slopes @ carried @ mean_slopes)
        matrix += np.outer(rest, rest) * max(mean_variance - explained, 0.0)
        matrix[size:, size:] += np.nan_to_num(of_second)
        unknown = np.isnan(np.r_[np.diag(of_first), np.diag(of_second)])
        # A fitted ACD holds the rate near 1. It gets the larger error that it has if ψ is known.
        place = size + VOL.rate
        matrix[place, place], unknown[place] = rate**2 * mean_variance, "rate" in fixed
        matrix[unknown, :] = matrix[:, unknown] = np.nan
        return matrix

    return (
        joined(first.covariance, own[0], 1.0),
        joined(first.robust_covariance, own[1], rate**2 * float(deltas.var())),
    )
