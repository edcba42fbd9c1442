"""One symbol's forecasts over the scored time."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from intertick.evaluation.curves import Timeline
from intertick.evaluation.report.canvas import GREY, Key, Plot, drawing
from intertick.evaluation.report.clock_plots import Series
from intertick.evaluation.report.time_axes import mark_times

_FAST, _SLOW, _OBSERVED = "#e69f00", "#1f4e79", "#aab2bd"


def over_time(clock: str, lines: Sequence[tuple[Series, Timeline]], zone: str) -> Iterator[Plot]:
    """`lines` are one clock's forecasters, each with its timeline of this symbol."""
    series = [each for each, _ in lines]
    first, on_bars = lines[0][1], series[0].forecaster.on_bars
    slots = np.arange(len(first.time)) + 0.5
    with_volatility = [pair for pair in lines if np.isfinite(pair[1].volatility[0]).any()]
    if with_volatility:
        keys = [each.key for each, _ in with_volatility]
        rival = "running mean" if with_volatility[0][0].forecaster.shared else "constant"
        keys += [Key("realised", _OBSERVED), Key(rival, GREY, "dash")]
        plot = Plot(f"Volatility, {clock}", keys, wide=True)
        with drawing(plot, "", "bps per √second") as axes:
            _, realised, constant = 1e4 * with_volatility[0][1].volatility
            axes.plot(slots, realised, ".-", color=_OBSERVED, linewidth=1, markersize=2)
            axes.plot(slots, constant, "--", color=GREY, linewidth=0.9)
            for each, line in with_volatility:
                axes.plot(slots, 1e4 * line.volatility[0], **each.pen)
            mark_times(axes, first.time, zone)
            axes.set_ylim(bottom=0)
        yield plot
    else:
        keys = [*(each.key for each in series), Key("observed", _OBSERVED)]
        plot = Plot(f"Mean {'value' if on_bars else 'duration'}, {clock}", keys, wide=True)
        with drawing(plot, "", "per bar" if on_bars else "seconds") as axes:
            axes.plot(slots, first.observed, ".-", color=_OBSERVED, linewidth=1, markersize=2)
            for each, line in lines:
                axes.plot(slots, line.forecast, **each.pen)
            mark_times(axes, first.time, zone)
            axes.set_ylim(bottom=0)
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
                mark_times(axes, line.time, zone)
                axes.set(ylim=box[2:], yticks=range(1, chains + 1, 1 + chains // 9))
                axes.grid(False)
            yield plot
