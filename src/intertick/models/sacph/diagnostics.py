"""The score test for serial dependence left in a SACPH model's errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intertick.errors import InputError, quoted
from intertick.models.sacph.latent import Centred
from intertick.models.sacph.law import error_mean
from intertick.models.sacph.likelihood import Path, Sample
from intertick.numerics.jit import Floats

# Spells at a time, which bounds the memory that many lags need.
_RUN = 50_000


class SerialTest(NamedTuple):
    """The result of a test for serial dependence.

    Attributes:
        lag: The lag that was tested.
        statistic: It is χ²(1) when no dependence is left. None where it does not exist.
        p_value: The chance of a larger statistic when no dependence is left, or None.
    """

    lag: int
    statistic: float | None
    p_value: float | None


def paper_errors(path: Path, centred: Centred) -> Floats:
    """The generalised errors e on the paper's scale, which lacks the shift by ln η."""
    v = centred.variance
    return path.errors + error_mean(v) + (math.log(v) if v > 0 else 0.0)


@np.errstate(over="ignore", invalid="ignore")
def serial_tests(
    sample: Sample, centred: Centred, lags: Sequence[int], estimated: Floats
) -> list[SerialTest]:
    """Eqs. 36 and 37: Υ = (Σ m_i)² / Σ m_i², where m_i = e_(i-j) ∂ln P_i/∂φ_i.

    Estimation pulls Σ m_i towards zero, so on fitted data those equations reject far too seldom.
    The cure is to take out of m_i its regression on the scores of what was estimated. Each column
    of `estimated` is one such direction in the fields of `Centred`; with none, Υ is the paper's.
    """
    path = sample.path(centred)
    errors = paper_errors(path, centred)
    runs = [slice(begin, begin + _RUN) for begin in range(0, len(errors), _RUN)]

    def moments(run: slice) -> Floats:
        earlier = np.arange(*run.indices(len(errors)))[:, None] - np.array(lags, np.int64)
        return np.where(earlier >= 0, errors[earlier.clip(0)], 0.0) * path.phi_scores[run, None]

    sums, squares = np.sum([(m.sum(0), (m**2).sum(0)) for m in map(moments, runs)], axis=0)
    noise = 1e-10 * squares
    if estimated.size:
        width = estimated.shape[1]
        products, cross, total = (
            np.zeros((width, width)),
            np.zeros((width, len(lags))),
            np.zeros(width),
        )
        for run, _, scores in sample.chunks(centred):
            own = scores @ estimated
            products, cross, total = (
                products + own.T @ own,
                cross + own.T @ moments(run),
                total + own.sum(axis=0),
            )
        if not np.isfinite(products).all():
            return [SerialTest(lag, None, None) for lag in lags]
        scale = np.sqrt(np.maximum(np.diag(products), 1e-100))[:, None]
        slopes = np.linalg.lstsq(products / scale / scale.T, cross / scale, rcond=1e-12)[0] / scale
        sums, squares = sums - total @ slopes, squares - (cross * slopes).sum(axis=0)
    return [
        serial_test_of(lag, float(moment**2 / variance) if variance > floor else None)
        for lag, moment, variance, floor in zip(lags, sums, squares, noise, strict=True)
    ]


def serial_test_of(lag: int, statistic: float | None) -> SerialTest:
    p_value = None if statistic is None else math.erfc(math.sqrt(statistic / 2))
    return SerialTest(lag, statistic, p_value)


def checked_lag(lag: int, spells: int) -> int:
    if not isinstance(lag, int | np.integer) or not 1 <= lag < spells:
        raise InputError(f"lag must be from 1 to {spells - 1}, not {quoted(lag)}")
    return int(lag)


def free_directions(order: Sequence[int], centred: Centred) -> Floats:
    """Every field of `Centred` that the model has, as unit columns."""
    lags = np.arange(len(centred.alpha))
    baseline = len(centred.thresholds) + len(centred.shape)
    used = [np.ones(baseline, bool), *(lags < size for size in order)]
    mask = np.concatenate([*used, np.ones(len(centred.gamma), bool), [centred.variance > 0]])
    return np.eye(len(mask))[:, mask]
