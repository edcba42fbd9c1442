"""Fit a seasonal curve to the training days' values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import FitError
from intertick.estimation.spells import FEWEST_SPELLS
from intertick.events.seasonality.curve import Curve, interpolate
from intertick.events.seasonality.fourier import fourier_curve
from intertick.events.seasonality.local import local_linear, local_mean
from intertick.events.seasonality.plug_in import select_bandwidth
from intertick.events.seasonality.sample import Bins, Sample
from intertick.events.seasonality.settings import (
    FourierSeasonality,
    IpiSeasonality,
    NoSeasonality,
    Smoother,
    SplineSeasonality,
)
from intertick.events.seasonality.spline import smoothing_spline
from intertick.numerics.jit import Floats

_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_GRID_POINTS = 201
# Data that cover less than this share of the day show noise, not a pattern, so the curve is flat.
_SHORTEST_STRETCH = 0.05
# Values at fewer times of day than this, such as hourly bars, are averaged instead of smoothed.
_FEWEST_TIMES = 8
# A weekday's own curve needs this many values, or this many at each time of day that occurs...
_WEEKDAY_VALUES, _WEEKDAY_REPEATS = 200, 8
# ...spread over this share of the hours that all days cover together.
_WEEKDAY_COVERAGE = 0.8


@dataclass(frozen=True)
class _Row:
    heights: Floats
    bandwidth: float | None = None
    degrees_of_freedom: float | None = None
    note: str | None = None


def fit_curve(
    settings: NoSeasonality | Smoother,
    day_fraction: ArrayLike,
    weekday: ArrayLike,
    values: ArrayLike,
    *,
    wraps: bool,
) -> Curve | None:
    """Fit the mean value by time of day, as a multiple of the overall mean.

    The values are in time order, and each is placed at the time of day at which it starts. With
    `wraps` the day's end joins its start.
    """
    if isinstance(settings, NoSeasonality):
        return None
    times, days, series = _checked(day_fraction, weekday, values)
    pooled = _fit_row(settings, times, series, wraps)
    rows, notes = [pooled], [pooled.note] if pooled.note else []
    if settings.by_weekday:
        rows = [pooled] * 7
        for day in np.unique(days):
            chosen = days == day
            if _deserves_own_curve(times[chosen], series[chosen], times):
                rows[day] = _fit_row(settings, times[chosen], series[chosen], wraps)
                note = rows[day].note
            else:
                note = "too little data for a curve of its own, so it has that of all days"
            if note and note != pooled.note:
                notes.append(f"{_DAY_NAMES[day]}: {note}")
    heights = np.array([row.heights for row in rows])
    return Curve(
        factors=(heights / interpolate(heights, times, days).mean()).tolist(),
        bandwidths=_if_any([row.bandwidth for row in rows]),
        degrees_of_freedom=_if_any([row.degrees_of_freedom for row in rows]),
        notes=tuple(notes),
    )


def _if_any(numbers: list[float | None]) -> tuple[float | None, ...]:
    return tuple(numbers) if any(numbers) else ()


def _checked(
    day_fraction: ArrayLike, weekday: ArrayLike, values: ArrayLike
) -> tuple[Floats, np.ndarray, Floats]:
    """Check the inputs and return them as arrays, with the values scaled to mean 1."""
    times, days, series = (np.array(x, dtype=np.float64) for x in (day_fraction, weekday, values))
    if series.ndim != 1 or not times.shape == days.shape == series.shape:
        raise FitError("a seasonal curve needs one time of day and one weekday for each value")
    if not (np.all((times >= 0) & (times <= 1)) and np.isin(days, range(7)).all()):
        raise FitError("times of day must lie between 0 and 1, and weekdays between 0 and 6")
    if not np.all(np.isfinite(series) & (series >= 0)):
        raise FitError("a seasonal curve needs values that are finite and not negative")
    if not series.any():
        reason = f"all {len(series)} values are zero" if len(series) else "there are no values"
        raise FitError(f'no seasonal curve: {reason}; use more data or seasonality "none"')
    return times, days.astype(np.int64), series / series.mean()


def _deserves_own_curve(times: Floats, values: Floats, all_times: Floats) -> bool:
    def cells(positions: Floats, size: int) -> int:
        return len(Bins.gather(positions, positions, size).counts)

    enough = min(_WEEKDAY_VALUES, _WEEKDAY_REPEATS * cells(all_times, 2000))
    covers = cells(times, 20) >= _WEEKDAY_COVERAGE * cells(all_times, 20)
    return bool(np.count_nonzero(values) >= enough) and covers


def _fit_row(settings: Smoother, times: Floats, values: Floats, wraps: bool) -> _Row:
    sample = Sample.of(times, values, wraps=wraps)
    size = settings.grid_points if isinstance(settings, IpiSeasonality) else _GRID_POINTS
    grid = np.linspace(0, 1, size)
    flat = np.full(size, values.mean())
    if sample.length == 0:
        return _Row(flat)
    if sample.length < _SHORTEST_STRETCH:
        return _Row(flat, note=f"the data cover {sample.length:.1%} of the day; the curve is flat")
    if (count := np.count_nonzero(values)) < FEWEST_SPELLS:
        return _Row(flat, note=f"{count} values are too few for a pattern; the curve is flat")
    if len(Bins.gather(sample.positions, values, 200).counts) < _FEWEST_TIMES:
        bins = Bins.gather(sample.positions, values, 200)
        positions, row = bins.centres, _Row(np.maximum(bins.means, 1e-3 * values.mean()))
    else:
        positions, row = grid, _smoothed(settings, sample, grid)
    if sample.periodic and positions is grid:
        return row
    # Outside the observed hours the curve stays level. If the day wraps, a straight line joins the
    # last observed hour to the first.
    observed = sample.origin + sample.length * positions
    heights = np.interp(grid, observed, row.heights, period=1 if wraps else None)
    return _Row(heights, row.bandwidth, row.degrees_of_freedom, row.note)


def _smoothed(settings: Smoother, sample: Sample, grid: Floats) -> _Row:
    if isinstance(settings, FourierSeasonality):
        form = fourier_curve(sample, grid, settings)
        return _Row(form.heights, degrees_of_freedom=form.coefficients, note=form.note)
    if isinstance(settings, SplineSeasonality):
        heights, freedom = smoothing_spline(sample, grid, settings.degrees_of_freedom)
        return _Row(heights, degrees_of_freedom=freedom)
    if isinstance(settings, IpiSeasonality):
        estimate, found = local_linear, select_bandwidth(sample, settings)
    else:
        estimate = local_mean
        found = select_bandwidth(sample, IpiSeasonality(bandwidth=settings.bandwidth))
    note = f"the bandwidth had not settled after {found.iterations} iterations"
    return _Row(
        estimate(sample, grid, found.bandwidth),
        bandwidth=found.bandwidth * sample.length,
        note=None if found.converged else note,
    )
