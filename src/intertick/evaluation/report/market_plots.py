"""How a forecaster's lead over its rival varies across the symbols."""

import numpy as np
import polars as pl
from matplotlib.ticker import NullLocator

from intertick.evaluation.report.canvas import GREY, INK, Key, Plot, drawing, short_number
from intertick.evaluation.standings import STARTS, UNSEEN

# Each dot costs a hundred bytes, and more would only make a blot.
_MOST_DOTS = 300
_MEDIANS, _FEWEST_FOR_A_MEDIAN = 12, 10


def leads_by_activity(leads: pl.DataFrame, colour: str, loss: str) -> Plot:
    """`leads` are one forecaster's rows of `by_symbol`, each with an event."""
    leads = leads.sort("events", "symbol")
    keys: list[Key] = []
    events, values = leads["events"].to_numpy(), leads["lead"].to_numpy()
    name, rival = leads["forecaster"][0], leads["rival"][0].strip("()")
    plot = Plot(f"Lead of {name} over the {rival}", keys)
    with drawing(plot, "the symbol's scored events", f"lead in {loss}") as axes:
        axes.axhline(0, color=GREY, linewidth=0.9)
        for start in STARTS:
            if (own := leads.filter(start=start)).is_empty():
                continue
            keys.append(Key(start, INK if start == UNSEEN else colour, "dot"))
            some = own.gather_every(1 + len(own) // _MOST_DOTS)
            dots = {"markersize": 2.5, "alpha": 0.4} if len(leads) > 50 else {"markersize": 5}
            axes.semilogx(
                some["events"], some["lead"], "o", color=keys[-1].colour, markeredgewidth=0, **dots
            )
        if (count := min(_MEDIANS, len(leads) // _FEWEST_FOR_A_MEDIAN)) > 1:
            keys.append(Key("median", colour))
            parts = (np.array_split(series, count) for series in (events, values))
            axes.plot(
                *([np.median(part) for part in each] for each in parts), color=colour, linewidth=2.4
            )
            # The thinnest symbols' leads are wild, and would flatten all the others.
            low, high = np.quantile(values, [0.02, 0.98])
            low, high = min(low, 0.0), max(high, 0.0)
            margin = 0.15 * (high - low) or 1.0
            axes.set_ylim(low - margin, high + margin)
        axes.set_xlim(events[0] / 2, events[-1] * 2)
        axes.xaxis.set_major_formatter(short_number)
        axes.xaxis.set_minor_locator(NullLocator())
    return plot
