"""The diagnostic plots of a fit to a series."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import bdtrik, ndtri

from intertick.estimation.arrays import as_floats
from intertick.estimation.diagnostics import autocorrelations
from intertick.numerics.jit import Floats

_DATA, _MODEL, _CHANCE = "#7d8794", "#0072b2", "#dfe3e9"
_MOST_POINTS = 200
_MOST_LAGS = 50
_PIT_BINS = 20


def diagnose(
    title: str,
    series: ArrayLike,
    means: Floats,
    pit: Floats,
    squares: tuple[Floats, Floats] | None = None,
) -> Figure:
    """`squares` adds a row for squared returns and their fitted variances."""
    values, rows = as_floats(series, "the durations"), 3 if squares else 2
    figure, axes = pyplot.subplots(rows, 2, figsize=(10, 3.25 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    _draw_means(axes[0, 0], values, means, "Values and their forecast means")
    _draw_autocorrelations(axes[0, 1], values, means, "Autocorrelation")
    _draw_histogram(axes[1, 0], pit)
    _draw_tail(axes[1, 1], pit)
    if squares:
        _draw_means(axes[2, 0], *squares, "Squared returns and their fitted variances")
        _draw_autocorrelations(axes[2, 1], *squares, "Autocorrelation of squared returns")
        axes[2, 0].set_yscale("log", nonpositive="mask")
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.legend(frameon=False, fontsize="small")
    return figure


def _block_means(values: Floats) -> tuple[Floats, Floats, int]:
    """The middles and the means of equal blocks, few enough to be told apart, and their size."""
    size = -(-len(values) // _MOST_POINTS)
    blocks, known = np.arange(len(values)) // size, np.isfinite(values)
    counts = np.bincount(blocks, known)
    sums = np.bincount(blocks, np.where(known, values, 0.0))
    middles = np.bincount(blocks, np.arange(len(values)) + 1.0) / np.bincount(blocks)
    return middles, sums / np.where(counts > 0, counts, np.nan), size


def _draw_means(axes: Axes, values: Floats, means: Floats, title: str) -> None:
    middles, observed, size = _block_means(values)
    axes.plot(middles, observed, ".", color=_DATA, markersize=4, label="observed")
    axes.plot(middles, _block_means(means)[1], color=_MODEL, linewidth=1.2, label="forecast")
    label = "value" if size == 1 else f"mean of {size:,} values"
    axes.set(title=title, xlabel="position", ylabel=label)
    axes.locator_params(axis="x", nbins=6)


def _draw_autocorrelations(axes: Axes, values: Floats, means: Floats, title: str) -> None:
    lags, limit = min(_MOST_LAGS, max(len(values) // 4, 1)), ndtri(0.975) / np.sqrt(len(values))
    axes.axhspan(-limit, limit, color=_CHANCE, label="95% if independent")
    for label, series, colour in (("values", values, _DATA), ("residuals", values / means, _MODEL)):
        correlations = autocorrelations(series[np.isfinite(series)], lags)
        if correlations is not None:
            axes.plot(np.arange(1, lags + 1), correlations, ".-", lw=0.8, c=colour, label=label)
    axes.set(title=title, xlabel="lag")


def _draw_histogram(axes: Axes, pit: Floats) -> None:
    counts, edges = np.histogram(pit, _PIT_BINS, (0.0, 1.0))
    scale = _PIT_BINS / len(pit)
    low, high = np.ceil(bdtrik([0.025, 0.975], len(pit), 1 / _PIT_BINS)) * scale
    axes.axhspan(low, high, color=_CHANCE, label="95% if the law is right")
    axes.stairs(counts * scale, edges, color=_MODEL, linewidth=1.5, label="observed")
    top = max(1.4 * high, 1.1 * counts.max() * scale)
    axes.set(title="Probability integral transforms", xlabel="PIT", ylabel="density", ylim=(0, top))


def _draw_tail(axes: Axes, pit: Floats) -> None:
    """-ln(1 - PIT) is a unit exponential, which spreads out the tail that the histogram hides."""
    n = len(pit)
    from_top = np.unique(np.geomspace(1, n, _MOST_POINTS).round().astype(int))
    expected = -np.log((from_top - 0.5) / n)
    observed = -np.log1p(-np.minimum(np.sort(pit)[n - from_top], np.nextafter(1.0, 0.0)))
    axes.plot([0, expected[0]], [0, expected[0]], color=_DATA, label="if the law is right")
    axes.plot(expected, observed, ".", color=_MODEL, markersize=4, label="observed")
    axes.set(title="The tail of long values", xlabel="exponential quantile", ylabel="-ln(1 - PIT)")
