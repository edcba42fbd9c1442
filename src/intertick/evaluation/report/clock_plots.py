"""The plots of one clock's forecasters, pooled over the symbols."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

from intertick.engine.config import Forecaster
from intertick.evaluation.curves import DAY_SLOTS, WAITS, Curves
from intertick.evaluation.pit import BINS, LAGS
from intertick.evaluation.report.canvas import (
    FAINT,
    GREY,
    INK,
    Key,
    Plot,
    drawing,
    short_number,
    short_span,
)
from intertick.evaluation.report.time_axes import mark_times_of_day
from intertick.events.session import Session
from intertick.numerics.jit import Floats

# Fewer spells than this make a point that is mostly noise.
_FEWEST = 10
_MOST_THIN_LINES = 30


@dataclass(frozen=True)
class Series:
    forecaster: Forecaster
    colour: str
    curves: Sequence[Curves]
    width: float  # later lines are thinner, so that they do not hide the ones beneath

    @property
    def key(self) -> Key:
        return Key(self.forecaster.name, self.colour)

    @property
    def pen(self) -> dict[str, Any]:
        return {"color": self.colour, "linewidth": self.width, "markersize": 2 * self.width}

    def total(self, part: str) -> Floats:
        return np.sum([getattr(each, part) for each in self.curves], axis=0)


def calibration(series: Sequence[Series], histogram: Mapping[float, Floats]) -> Iterator[Plot]:
    """`histogram` has, by horizon, each symbol's constant forecast and observed frequency."""
    names: dict[float, str] = {}
    for request in (each.forecaster.request for each in series):
        names.update(zip(request.horizons, request.horizon_names, strict=True))
    for seconds in sorted(histogram):
        present = [each for each in series if seconds in each.forecaster.request.horizons]
        keys = [*(each.key for each in present), Key("histogram", GREY, "dot")]
        plot = Plot(f"Event within {names[seconds]}", keys)
        with drawing(plot, "forecast probability", "observed frequency") as axes:
            many = histogram[seconds].shape[1] > _MOST_THIN_LINES
            dots = {"markersize": 2, "alpha": 0.4} if many else {"markersize": 6}
            axes.plot(*histogram[seconds], "o", color=GREY, markeredgewidth=0, **dots)
            for each in present:
                count, *totals = np.sum([own.reliability[seconds] for own in each.curves], axis=0)
                kept = count >= min(max(_FEWEST, count.sum() / 1000), count.max())
                forecast, observed = np.array(totals)[:, kept] / count[kept]
                error = 2 * np.sqrt(observed * (1 - observed) / count[kept])
                axes.vlines(forecast, observed - error, observed + error, each.colour, lw=0.8)
                axes.plot(forecast, observed, "o-", **each.pen)
            ends = np.array([*axes.get_xlim(), *axes.get_ylim()])
            limits = np.clip([ends.min() - 0.01, ends.max() + 0.01], -0.01, 1.01)
            axes.xaxis.set_major_formatter(short_number)
            axes.plot(limits, limits, "--", color=GREY, linewidth=0.9, zorder=1)
            axes.set(xlim=limits, ylim=limits)
        yield plot


def pit_histograms(series: Sequence[Series]) -> Iterator[Plot]:
    densities = [each.total("pit") * BINS / each.total("pit").sum() for each in series]
    for each, density in zip(series, densities, strict=True):
        plot = Plot(f"PIT of {each.forecaster.name}", ())
        with drawing(plot, "probability integral transform", "density") as axes:
            noise = 1.96 * np.sqrt((BINS - 1) / each.total("pit").sum())
            axes.stairs(
                density, np.linspace(0, 1, BINS + 1), fill=True, color=each.colour, alpha=0.8
            )
            axes.axhspan(1 - noise, 1 + noise, color=INK, alpha=0.15, linewidth=0)
            axes.axhline(1, color=INK, linewidth=0.8)
            # One scale for all, unless that would flatten a good forecaster's detail away.
            top = max(density.max(), min(np.max(densities), 2.5), 1.25)
            axes.set(xlim=(0, 1), ylim=(0, 1.08 * top))
        yield plot


def autocorrelation(series: Sequence[Series]) -> Plot:
    plot = Plot("Autocorrelation of the PIT", [*(s.key for s in series), Key("histogram", GREY)])
    with drawing(plot, "lag", "correlation") as axes:
        lags, counts = np.arange(1, LAGS + 1), [each.total("pit").sum() for each in series]
        noise = 1.96 / np.sqrt(counts[0])
        axes.axhspan(-noise, noise, color=FAINT, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(lags, series[0].total("correlations")[1] / counts[0], color=GREY)
        for each, count in zip(series, counts, strict=True):
            axes.plot(lags, each.total("correlations")[0] / count, **each.pen)
        axes.set(xlim=(1, LAGS), xticks=[1, *range(5, LAGS + 1, 5)])
    return plot


def seasonal(series: Sequence[Series], session: Session) -> Iterator[Plot]:
    fitted = [each for each in series if each.curves[0].seasonal]
    count, total = series[0].total("by_time_of_day")
    if not fitted and np.count_nonzero(count) < 2:
        return
    title = "Seasonal curve" if fitted else "Seasonal curve (none was fitted)"
    plot = Plot(title, [*(each.key for each in fitted), Key("observed", INK, "dot")])
    opens, closes = session.stretches()[0][0], session.stretches()[-1][1]
    what = "value" if series[0].forecaster.on_bars else "duration"
    with drawing(plot, f"time of day, {session.timezone}", f"{what} / its mean") as axes:
        for index, each in enumerate(fitted):
            curves = each.curves[:1] if each.forecaster.shared else each.curves
            rows = [row for own in curves for row in own.seasonal]
            seconds = np.linspace(opens, closes, 53)
            lines = np.array(
                [np.interp(seconds, np.linspace(opens, closes, len(row)), row) for row in rows]
            )
            if index == 0 and len(lines) > 1:
                some = lines[:: 1 + len(lines) // _MOST_THIN_LINES]
                axes.plot(seconds, some.T, color=each.colour, linewidth=0.6, alpha=0.25)
            axes.plot(seconds, lines.mean(axis=0), **each.pen)
        middles = mark_times_of_day(axes, session, DAY_SLOTS)
        axes.plot(middles, total / count, "o", color=INK, markersize=3)
        axes.set_ylim(bottom=0)
    yield plot


def hazards(series: Sequence[Series]) -> Iterator[Plot]:
    at_risk, _, events = series[0].total("hazards")
    enough = events >= _FEWEST / 2
    if enough.sum() < 2:
        return
    plot = Plot("Hazard curve", [*(each.key for each in series), Key("observed", INK, "dot")])
    with drawing(plot, "time since the last event", "events per second") as axes:
        waits = np.sqrt(WAITS[:-1] * WAITS[1:])[enough]
        for each in series:
            seconds, expected, _ = each.total("hazards")
            axes.loglog(waits, (expected / seconds)[enough], **each.pen)
        axes.loglog(waits, (events / at_risk)[enough], "o", color=INK, markersize=3)
        for axis, label in ((axes.xaxis, short_span), (axes.yaxis, short_number)):
            low, high = axis.get_view_interval()
            subs = (
                (1,) if high > 100 * low else (1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 5, 7)
            )
            axis.set_major_locator(LogLocator(subs=subs, numticks=5 if len(subs) == 1 else 9))
            axis.set_major_formatter(label)
            axis.set_minor_locator(NullLocator())
        low, high = axes.get_ylim()
        # A flat hazard should look flat.
        axes.set_ylim(min(low, np.sqrt(low * high / 3)), max(high, np.sqrt(low * high * 3)))
    yield plot


def gains(series: Sequence[Series], by_forecaster: Mapping[str, Floats], loss: str) -> Plot:
    plot = Plot("Gain over the histogram, by symbol", [each.key for each in series])
    with drawing(plot, "share of symbols, worst first", f"gain in {loss}") as axes:
        axes.axhline(0, color=GREY, linewidth=0.9)
        for each in series:
            values = np.sort(by_forecaster.get(each.forecaster.name, []))
            marks = "-" if len(values) > _MOST_THIN_LINES else "o-"
            axes.plot((np.arange(len(values)) + 0.5) / len(values), values, marks, **each.pen)
        axes.xaxis.set_major_formatter("{x:.0%}")
        axes.set_xlim(0, 1)
    return plot
