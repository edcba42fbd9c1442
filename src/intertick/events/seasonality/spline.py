"""A cubic smoothing spline, natural or periodic."""

import numpy as np

from intertick.events.seasonality.local import kept_positive, local_mean
from intertick.events.seasonality.sample import Bins, Sample
from intertick.numerics.jit import Floats

_KNOTS = 200
_PILOT_BANDWIDTH = 0.1
_LAG_FACTOR = 6.0


def smoothing_spline(
    sample: Sample, grid: Floats, degrees_of_freedom: float | None
) -> tuple[Floats, float]:
    """The g that minimises Σ (x - g(t))² + λ ∫g''², and its degrees of freedom.

    Unless `degrees_of_freedom` is given, λ minimises Mallows' estimate of the risk, with the sum of
    all autocovariances as the noise. Cross-validation would mistake clusters of short durations for
    a time-of-day pattern.
    """
    from scipy.interpolate import CubicSpline

    bins = _knots(sample)
    root = np.sqrt(bins.counts)
    # In this basis the smoother shrinks each coordinate by 1 / (1 + λ stiffness).
    stiffness, basis = np.linalg.eigh(
        _penalty(bins.centres, sample.periodic) / np.outer(root, root)
    )
    unpenalised = 1 if sample.periodic else 2
    stiffness[:unpenalised] = 0.0
    stiffness = np.abs(stiffness)
    penalties = np.geomspace(1e-3 / stiffness[-1], 1e3 / stiffness[unpenalised], 1000)
    shrinkage = 1 / (1 + penalties[:, None] * stiffness)
    coordinates = basis.T @ (root * bins.means)
    if degrees_of_freedom is None:
        pilot = local_mean(sample, grid, _PILOT_BANDWIDTH)
        noise = sample.autocovariance_sum(pilot, _LAG_FACTOR)
        variances = noise * np.interp(bins.centres, grid, pilot) ** 2 @ basis**2
        loss = (1 - shrinkage) ** 2 @ coordinates**2 + 2 * shrinkage @ variances
    else:
        loss = np.abs(shrinkage.sum(axis=1) - degrees_of_freedom)
    chosen = shrinkage[loss.argmin()]
    knots, fitted = bins.centres, basis @ (chosen * coordinates) / root
    if sample.periodic:
        closed = np.append(knots, knots[0] + 1), np.append(fitted, fitted[0])
        curve = CubicSpline(*closed, bc_type="periodic")(grid)
    else:
        curve = CubicSpline(knots, fitted, bc_type="natural")(grid)
    freedom = float(chosen.sum())
    return kept_positive(sample, grid, curve, min(1 / freedom, 0.5)), freedom


def _knots(sample: Sample) -> Bins:
    """Coarser bins to use as knots, kept apart because close knots make the penalty singular."""
    bins = Bins.gather(sample.positions, sample.values, _KNOTS)
    cell = np.minimum(np.floor(bins.centres * _KNOTS), _KNOTS - 1)
    centres = np.clip(bins.centres, (cell + 0.1) / _KNOTS, (cell + 0.9) / _KNOTS)
    return Bins(centres, bins.counts, bins.means)


def _penalty(knots: Floats, periodic: bool) -> Floats:
    """K such that gᵀ K g = ∫g''² for the cubic spline through the values g: K = Q R⁻¹ Qᵀ."""
    size = len(knots)
    after = np.diff(knots, append=knots[0] + 1)
    before = np.roll(after, 1)
    here = np.arange(size)
    left, right = (here - 1) % size, (here + 1) % size
    q, r = np.zeros((2, size, size))
    q[left, here], q[here, here], q[right, here] = 1 / before, -1 / before - 1 / after, 1 / after
    r[left, here], r[here, here], r[right, here] = before / 6, (before + after) / 3, after / 6
    if not periodic:
        q, r = q[:, 1:-1], r[1:-1, 1:-1]
    return q @ np.linalg.solve(r, q.T)
