"""The plots of risk forecasts: pooled over the symbols, and one symbol's over time."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, ScalarFormatter

from intertick.evaluation.report.canvas import (
    COLOURS,
    GREY,
    INK,
    Key,
    Plot,
    drawing,
    short_number,
)
from intertick.evaluation.report.time_axes import mark_times, mark_times_of_day
from intertick.evaluation.risk.curves import DAY_SLOTS, Band, Bands, RiskCurves
from intertick.events.session import Session

_BREACH, _SERIES = "#c0392b", "#566170"
_SIDES = {-1: Key("falls", "#1f4e79"), 1: Key("rises", "#e69f00")}
# A point that rests on a smaller share of the origins is mostly noise.
_SMALLEST_SHARE = 0.005


def breaches_through_the_day(
    name: str, curves: Sequence[RiskCurves], session: Session
) -> Iterator[Plot]:
    level = curves[0].level
    sides = {
        sign: np.sum([each.by_time_of_day[sign] for each in curves], axis=0)
        for sign in curves[0].by_time_of_day
    }
    if not level or any(np.count_nonzero(count) < 2 for count, _ in sides.values()):
        return
    keys = [*(_SIDES[sign] for sign in sides), Key("nominal", GREY, "dash")]
    plot = Plot(f"Breach rate through the day: {name}, {100 * level:g}%", keys)
    with drawing(plot, f"time of day, {session.timezone}", "breach rate") as axes:
        middles = mark_times_of_day(axes, session, DAY_SLOTS)
        axes.axhline(1 - level, linestyle="--", color=GREY, linewidth=0.9)
        for sign, (count, breaches) in sides.items():
            rates = np.where(count > _SMALLEST_SHARE * count.sum(), breaches / count, np.nan)
            axes.plot(middles, rates, "o-", color=_SIDES[sign].colour, markersize=3)
        axes.set_ylim(0, max(axes.get_ylim()[1], 2.5 * (1 - level)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    yield plot


def calibration(name: str, curves: Sequence[RiskCurves]) -> Plot:
    horizons = dict.fromkeys(horizon for each in curves for horizon in each.calibration)
    keys = [Key(horizon, colour) for horizon, colour in zip(horizons, COLOURS, strict=False)]
    plot = Plot(f"Forecast and realised sd of {name}", keys)
    with drawing(plot, "forecast, over its usual size", "realised") as axes:
        for key in keys:
            own = [each.calibration[key.label] for each in curves if key.label in each.calibration]
            count, *totals = np.sum(own, axis=0)
            kept = (count > _SMALLEST_SHARE * count.sum()) & (totals[1] > 0)
            axes.loglog(*np.sqrt(np.array(totals)[:, kept] / count[kept]), "o-", color=key.colour)
        ends = [*axes.get_xlim(), *axes.get_ylim()]
        limits = np.clip([min(*ends, 0.45), max(*ends, 2.2)], 0.05, 20)
        axes.plot(limits, limits, "--", color=GREY, linewidth=0.9, zorder=1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([0.1, 0.25, 0.5, 1, 2, 4, 10])
            axis.set_major_formatter(short_number)
            axis.set_minor_locator(NullLocator())
        axes.set(xlim=limits, ylim=limits)
    return plot


def gains_by_horizon(gains: dict[Key, dict[str, float]]) -> Plot:
    """`gains` has each forecaster's and the moving average's gain, by horizon."""
    horizons = list(dict.fromkeys(name for each in gains.values() for name in each))
    plot = Plot("Gain over a constant variance", [key._replace(mark="dot") for key in gains])
    with drawing(plot, "horizon", "gain in QLIKE") as axes:
        width = 0.8 / len(gains)
        for number, (key, own) in enumerate(gains.items()):
            places = [horizons.index(name) - 0.4 + (number + 0.5) * width for name in own]
            axes.bar(places, list(own.values()), 0.9 * width, color=key.colour)
        axes.axhline(0, color=INK, linewidth=0.8)
        step = 1 + len(horizons) // 8
        axes.set_xticks(range(0, len(horizons), step), horizons[::step])
        axes.grid(False, axis="x")
    return plot


def bands(name: str, colour: str, curves: Bands, zone: str) -> Iterator[Plot]:
    limit = Key(f"{name}'s {100 * curves.level:g}% value at risk", colour)
    breach = Key("breach", _BREACH, "dot")
    title = f"Price, with the limits set {curves.horizon} before, around its worst move"
    plot = Plot(title, [Key("price", _SERIES), limit, breach], wide=True)
    with drawing(plot, "", "") as axes:
        _draw_band(axes, curves.price, 1.0, colour, zone)
        formatter = ScalarFormatter(useOffset=False)
        formatter.set_powerlimits((-6, 8))
        axes.yaxis.set_major_formatter(formatter)
    yield plot
    title = f"Every return over {curves.horizon}, and its limits"
    plot = Plot(title, [Key("return", _SERIES), limit, breach], wide=True)
    with drawing(plot, "", "bps") as axes:
        _draw_band(axes, curves.returns, 1e4, colour, zone)
    yield plot


def _draw_band(axes: Axes, band: Band, scale: float, colour: str, zone: str) -> None:
    places = np.arange(len(band.time)) + 0.5
    lower, upper = scale * band.lower, scale * band.upper
    axes.fill_between(places, lower, upper, color=colour, alpha=0.15, linewidth=0)
    for limit in (lower, upper):
        axes.plot(places, limit, color=colour, linewidth=0.7)
    axes.fill_between(
        places, scale * band.lowest, scale * band.highest, color=_SERIES, linewidth=0.6
    )
    for side in band.breaches:
        axes.plot(places, scale * side, "o", color=_BREACH, markersize=2.5, markeredgewidth=0)
    mark_times(axes, band.time, zone)
