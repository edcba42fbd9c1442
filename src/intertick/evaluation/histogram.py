"""The rival of a forecast of spells: a symbol's own frequencies, quantiles, mean and variance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from intertick.engine.stored.fits import Fit
from intertick.estimation.spells import EVENT
from intertick.models.filter import Request
from intertick.numerics.jit import Floats, Ints

# One number for all spells, or one for each.
Forecasts = Floats | float

# A few spells make a ragged histogram, which is easy to beat. So it is blended with a smooth law
# that counts as this many.
_SMOOTH_SPELLS = 20
# That law's spread of the log length starts from a usual one, which counts as a few spells.
_USUAL_SPREAD, _SPREAD_SPELLS = 2.5, 3
# A mean of fewer spells is now and then tiny, and its loss would then swamp all others.
_FEWEST_FOR_A_MEAN = 10


@dataclass(frozen=True)
class Histogram:
    p_within: Sequence[Forecasts]
    quantiles: Sequence[Forecasts]
    mean: Forecasts
    return_variance: Forecasts  # NaN if no return is known
    # A bin that has been empty counts as half a spell. Otherwise one spell in it would give the
    # histogram a score of minus infinity.
    lowest_probability: Forecasts

    @property
    def variance_rate(self) -> Forecasts:
        with np.errstate(all="ignore"):
            return np.divide(self.return_variance, self.mean)


def stored_histogram(fit: Fit) -> Histogram:
    """That of the training days."""
    own, lowest = fit.baseline, 0.5 / max(fit.report.nobs, 1)
    return Histogram(own.p_within, own.quantiles, own.mean, own.return_variance or np.nan, lowest)


def running_histogram(events: Floats, request: Request, rows: slice) -> Histogram:
    """At each of these events, that of the spells which have ended so far; NaN if none has."""
    closed = ~np.isnan(events[:, EVENT.value])
    values, counts = events[closed, EVENT.value], np.cumsum(closed)[rows]

    def so_far(series: Floats) -> Floats:
        return np.append(np.nan, np.cumsum(series))[counts]

    logs = np.log(values)
    centre = so_far(logs) / counts
    scatter = so_far(logs**2) - counts * centre**2 + _SPREAD_SPELLS * _USUAL_SPREAD**2
    scale = np.sqrt(3 * scatter / (counts - 1 + _SPREAD_SPELLS)) / np.pi  # of a logistic law
    weight = counts + _SMOOTH_SPELLS
    p_within = [
        (so_far(values <= edge) + _SMOOTH_SPELLS * expit((np.log(edge) - centre) / scale)) / weight
        for edge in request.horizons
    ]
    quantiles = np.full((len(request.quantiles), len(counts)), np.nan)
    for known, places in refits(counts):
        ranks = (np.array(request.quantiles) * known).astype(int)
        quantiles[:, places] = np.sort(values[:known])[ranks, None]

    squares = events[closed, EVENT.log_return] ** 2
    variance = so_far(np.nan_to_num(squares)) / so_far(~np.isnan(squares))
    has_mean = counts >= _FEWEST_FOR_A_MEAN
    return Histogram(
        p_within=p_within,
        quantiles=list(quantiles),
        mean=np.where(has_mean, so_far(values) / counts, np.nan),
        return_variance=np.where(has_mean & (variance > 0), variance, np.nan),
        lowest_probability=0.5 / weight,
    )


def joined_histogram(parts: Sequence[tuple[Histogram, int]]) -> Histogram:
    """One after another, each for so many spells."""
    if len(parts) == 1:
        return parts[0][0]
    histograms, counts = zip(*parts, strict=True)

    def joined(values: Iterable[Forecasts]) -> Floats:
        return np.concatenate(list(map(np.broadcast_to, values, counts)))

    return Histogram(
        p_within=list(map(joined, zip(*(each.p_within for each in histograms), strict=True))),
        quantiles=list(map(joined, zip(*(each.quantiles for each in histograms), strict=True))),
        mean=joined(each.mean for each in histograms),
        return_variance=joined(each.return_variance for each in histograms),
        lowest_probability=joined(each.lowest_probability for each in histograms),
    )


def refits(counts: Ints) -> Iterator[tuple[int, slice]]:
    """When to sort the past afresh: at first, and each time that it has grown by a quarter.

    `counts` is how many values are known at each place. Yields a count, and the places it serves.
    """
    first = int(np.searchsorted(counts, 1))
    while first < len(counts):
        known = int(counts[first])
        stop = int(np.searchsorted(counts, known + known // 4, "right"))
        yield known, slice(first, stop)
        first = stop
