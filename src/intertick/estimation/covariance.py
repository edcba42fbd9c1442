"""Plain and robust covariance matrices of estimates. Rows that have none are NaN."""

from typing import TypedDict

import numpy as np

from intertick.estimation.optimise import Objective
from intertick.estimation.parameters import ParameterSpace, Params
from intertick.numerics.jit import Floats


class Uncertainty(TypedDict):
    """Keywords of a `FitResult`."""

    std_errors: Params
    robust_std_errors: Params
    covariance: Floats
    robust_covariance: Floats


def uncertainty(space: ParameterSpace, plain: Floats, robust: Floats) -> Uncertainty:
    """From the two covariance matrices of the published parameters."""
    plain, robust = (_only_known(matrix, space) for matrix in (plain, robust))
    return Uncertainty(
        std_errors=space.unflatten(standard_errors(plain)),
        robust_std_errors=space.unflatten(standard_errors(robust)),
        covariance=plain,
        robust_covariance=robust,
    )


def _only_known(covariance: Floats, space: ParameterSpace) -> Floats:
    """Symmetric to the bit, as a model file keeps it."""
    known = space.free & np.isfinite(standard_errors(covariance))
    return np.where(np.outer(known, known), (covariance + covariance.T) / 2, np.nan)


def observed_information(objective: Objective, space: ParameterSpace, vector: Floats) -> Floats:
    """Minus the Hessian, by central differences of the gradient.

    Rows are NaN for fixed parameters and for estimates on a bound, where normal theory fails.
    """
    information = np.full((len(vector), len(vector)), np.nan)
    steps = 1e-5 * np.maximum(np.abs(vector), 1e-2)
    inside = space.free & (vector - steps > space.lower) & (vector + steps < space.upper)
    for index in np.flatnonzero(inside):
        shift = np.zeros_like(vector)
        shift[index] = steps[index]
        change = objective(vector - shift)[1] - objective(vector + shift)[1]
        information[index] = change / (2 * steps[index])
    return (information + information.T) / 2


def plain_covariance(information: Floats) -> Floats:
    """The inverse information; all NaN when it is not positive definite."""
    covariance = np.full_like(information, np.nan)
    block = _known_block(information)
    known = information[block]
    if known.size and np.isfinite(known).all():
        scale = np.sqrt(np.outer(np.diag(known), np.diag(known)))
        if np.linalg.eigvalsh(known / scale)[0] > 1e-12:
            covariance[block] = np.linalg.inv(known / scale) / scale
    return covariance


def robust_covariance(information: Floats, score_products: Floats) -> Floats:
    """The sandwich H⁻¹ (Σ s sᵀ) H⁻¹, which holds when the error law is wrong."""
    covariance = plain_covariance(information)
    block = _known_block(covariance)
    covariance[block] = covariance[block] @ score_products[block] @ covariance[block]
    return covariance


def transformed(covariance: Floats, jacobian: Floats) -> Floats:
    """The covariance of f(estimates) by the delta method, given f's Jacobian."""
    result = jacobian @ np.nan_to_num(covariance) @ jacobian.T
    unknown = ~(np.diag(result) > 0)
    result[unknown, :] = result[:, unknown] = np.nan
    return result


def standard_errors(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def _known_block(matrix: Floats) -> tuple[np.ndarray, ...]:
    known = np.flatnonzero(np.diag(matrix) > 0)
    return np.ix_(known, known)
