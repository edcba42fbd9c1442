"""The flexible Fourier form: the log of the mean is a polynomial plus cosines and sines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intertick.estimation.fourier import USUAL_DEGREE, fourier_terms
from intertick.events.seasonality.local import local_mean
from intertick.events.seasonality.sample import Bins, Sample
from intertick.events.seasonality.settings import FourierSeasonality
from intertick.numerics.jit import Floats

_MOST_SEARCHED = 12
_PILOT_BANDWIDTH = 0.1
_LAG_FACTOR = 6.0
# A stretch of zeros would send the log of the mean to minus infinity, so each value counts as at
# least this share of the overall mean.
_FLOOR = 1e-3
# How far, in logs, the curve may leave the range of the data. Between bursts nothing else holds it.
_OVERSHOOT = 0.5
_MOST_STEPS, _NEGLIGIBLE_GAIN = 100, 1e-13


class FourierCurve(NamedTuple):
    heights: Floats
    coefficients: int  # how many, with the constant
    note: str | None


def fourier_curve(sample: Sample, grid: Floats, settings: FourierSeasonality) -> FourierCurve:
    """The m that minimises Σ (x / m + ln m), which estimates the mean under any law of x / m.

    Unless `harmonics` is given it minimises that sum plus S for each coefficient. This is AIC with
    S, the sum of all autocovariances of x / m, as the noise, so clusters do not pass for a pattern.
    """
    notes, floor = [], _FLOOR * sample.values.mean()
    bins = replace(sample.bins, means=np.maximum(sample.bins.means, floor))
    degree = USUAL_DEGREE if settings.degree is None else settings.degree
    if sample.periodic:
        degree = 0
        if settings.degree:
            notes.append("the day's end joins its start, so the curve has no polynomial")
    times = len(Bins.gather(sample.positions, sample.values, len(grid) - 1).counts)
    most = (times - degree - 2) // 2
    if settings.harmonics is None:
        pilot = local_mean(sample, grid, _PILOT_BANDWIDTH)
        noise = sample.autocovariance_sum(pilot, _LAG_FACTOR)
        choices = range(min(most, _MOST_SEARCHED) + 1)
        harmonics = min(choices, key=lambda n: _fit(bins, n, degree)[1] + 2 * n * noise)
    else:
        harmonics = min(settings.harmonics, most)
        if harmonics < settings.harmonics:
            notes.append(f"values at {times} times of day allow only {harmonics} harmonics")
    coefficients = _fit(bins, harmonics, degree)[0]
    at_data, logs = (_design(t, harmonics, degree) @ coefficients for t in (bins.centres, grid))
    at_data = at_data.clip(np.log(bins.means.min()), np.log(bins.means.max()))
    heights = np.exp(logs.clip(at_data.min() - _OVERSHOOT, at_data.max() + _OVERSHOOT))
    return FourierCurve(sample.bridged(grid, heights), len(coefficients), "; ".join(notes) or None)


def _design(positions: Floats, harmonics: int, degree: int) -> Floats:
    terms = fourier_terms(positions.clip(0, 1), harmonics, degree)
    return np.column_stack([np.ones(len(positions)), terms])


@np.errstate(over="ignore")
def _fit(bins: Bins, harmonics: int, degree: int) -> tuple[Floats, float]:
    """The coefficients and their loss, which is convex, by Newton's method with halved steps."""
    design = _design(bins.centres, harmonics, degree)
    level = np.average(bins.means, weights=bins.counts)

    def loss_at(coefficients: Floats) -> float:
        logs = design @ coefficients
        return float(bins.counts @ (bins.means * np.exp(-logs) + logs))

    point = np.log(level) * np.eye(design.shape[1])[0]
    loss = loss_at(point)
    for _ in range(_MOST_STEPS):
        weights = bins.counts * bins.means * np.exp(-design @ point)
        descent = (weights - bins.counts) @ design
        # Data in a few bursts leave some terms undetermined; lstsq holds those still.
        step = np.linalg.lstsq(design.T * weights @ design, descent, rcond=1e-10)[0]
        if descent @ step < _NEGLIGIBLE_GAIN * bins.counts.sum():
            break
        while (trial := loss_at(point + step)) > loss:
            step /= 2
        point, loss = point + step, trial
    return point, loss
