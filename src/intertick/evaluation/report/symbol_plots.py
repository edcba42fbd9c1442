"""One symbol's forecasts over the scored time."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from intertick.evaluation.findings import local_time
from intertick.evaluation.report.canvas import GREY, INK, Key, Plot, drawing
from intertick.evaluation.report.clock_plots import Series
from intertick.numerics.jit import Ints

_FAST, _SLOW, _OBSERVED = "#e69f00", "#1f4e79", "#aab2bd"
_MOST_MARKS = 5


def over_time(clock: str, series: Sequence[Series], zone: str) -> Iterator[Plot]:
    """`series` are one clock's forecasters, each with the curves of this symbol alone."""
    lines = [(each, each.curves[0].timeline) for each in series]
    first, on_bars = lines[0][1], series[0].forecaster.on_bars
    slots = np.arange(len(first.time)) + 0.5
    with_volatility = [pair for pair in lines if np.isfinite(pair[1].volatility[0]).any()]
    if with_volatility:
        keys = [each.key for each, _ in with_volatility]
        keys += [Key("realised", _OBSERVED), Key("constant", GREY, "dash")]
        plot = Plot(f"Volatility, {clock}", keys, wide=True)
        with drawing(plot, "", "bps per √second") as axes:
            _, realised, constant = 1e4 * with_volatility[0][1].volatility
            axes.plot(slots, realised, ".-", color=_OBSERVED, linewidth=1, markersize=2)
            axes.plot(slots, constant, "--", color=GREY, linewidth=0.9)
            for each, line in with_volatility:
                axes.plot(slots, 1e4 * line.volatility[0], **each.pen)
            _mark_times(axes, first.time, zone)
        yield plot
    else:
        keys = [*(each.key for each in series), Key("observed", _OBSERVED)]
        plot = Plot(f"Mean {'value' if on_bars else 'duration'}, {clock}", keys, wide=True)
        with drawing(plot, "", "per bar" if on_bars else "seconds") as axes:
            axes.plot(slots, first.observed, ".-", color=_OBSERVED, linewidth=1, markersize=2)
            for each, line in lines:
                axes.plot(slots, line.forecast, **each.pen)
            _mark_times(axes, first.time, zone)
        yield plot

    for each, line in lines:
        if chains := len(line.regimes):
            keys = [Key("surely fast", _FAST, "dot"), Key("surely slow", _SLOW, "dot")]
            plot = Plot(f"Regimes of {each.forecaster.name}", keys, wide=True)
            with drawing(plot, "", "hidden chain") as axes:
                colours = LinearSegmentedColormap.from_list("", [_FAST, "#f4f1ea", _SLOW])
                box = (0, len(slots), 0.5, chains + 0.5)
                axes.imshow(
                    line.regimes, colours, vmin=0, vmax=1, extent=box, origin="lower",
                    aspect="auto", interpolation="nearest",
                )  # fmt: skip
                _mark_times(axes, line.time, zone)
                axes.set(ylim=box[2:], yticks=range(1, chains + 1, 1 + chains // 9))
                axes.grid(False)
            yield plot


def _mark_times(axes: Axes, times: Ints, zone: str) -> None:
    """The axis is trading time, so the labels go where days begin."""
    moments = [local_time(time, zone) for time in times]
    days = np.array([moment.toordinal() for moment in moments])
    marks, pattern = np.flatnonzero(np.diff(days, prepend=0)), "%b %d"
    if len(marks) <= 2:
        second_day, pattern = marks[1:], "%b %d %H:%M"
        marks = np.unique(np.linspace(0, len(times), 4, endpoint=False).astype(int))
        for start in second_day:
            axes.axvline(start, color=INK, linewidth=0.6)
            marks[np.abs(marks - start) < len(times) / 25] = start
    marks = marks[:: -(-len(marks) // _MOST_MARKS)]
    axes.set_xticks(marks, [moments[mark].strftime(pattern) for mark in marks])
    axes.set(xlim=(0, len(times)), ylim=(0, None))
