"""A backtest's plots: the gains day by day, and what a fit loses as it ages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from intertick.evaluation.contests import HISTOGRAM
from intertick.evaluation.findings import Refits
from intertick.evaluation.report.canvas import GREY, Key, Plot, drawing
from intertick.evaluation.risk.contests import CONSTANT
from intertick.evaluation.tables import LOSS_NAMES

_MOST_POINTS, _MOST_DOTS, _MARKS = 100, 40, 5


def contests(refits: Refits, colours: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """What the template shows of each contest."""
    confidence, ageing = (
        {each.ranking["contest"][0]: each for each in verdicts}
        for verdicts in (refits.confidence, refits.ageing)
    )
    for scores in refits.by_day.partition_by("contest", maintain_order=True):
        name, names = scores["contest"][0], scores["forecaster"].unique(maintain_order=True)
        aged = ageing.get(name)
        ages = aged.ranking.partition_by("forecaster", maintain_order=True) if aged else []
        yield {
            "name": name,
            "confidence": confidence.get(name),
            "ageing": aged,
            "names": [each for each in names if each not in (HISTOGRAM, CONSTANT)],
            "days": [
                (own["day"][0], own["n"][0], dict(own["forecaster", "gain"].rows()))
                for own in scores.partition_by("day", maintain_order=True)
            ],
            "day_plots": gains_by_day(scores, colours),
            "age_plots": [cost_of_age(own, colours[own["forecaster"][0]]) for own in ages],
        }


def gains_by_day(scores: pl.DataFrame, colours: Mapping[str, str]) -> list[Plot]:
    """`scores` are one contest's rows of `by_day`."""
    days = scores["day"].unique().sort()
    rival = HISTOGRAM if HISTOGRAM in scores["forecaster"] else CONSTANT
    names = [name for name in scores["forecaster"].unique(maintain_order=True) if name != rival]
    totals, counts = np.zeros((2, len(names), len(days)))
    for row, name in enumerate(names):
        own = scores.filter(forecaster=name)
        places = days.search_sorted(own["day"]).to_numpy()
        totals[row, places], counts[row, places] = own["gain"] * own["n"], own["n"]
    stride = -(-len(days) // _MOST_POINTS)
    firsts = np.arange(0, len(days), stride)
    gains = np.add.reduceat(totals, firsts, axis=1) / np.add.reduceat(counts, firsts, axis=1)
    so_far = np.cumsum(totals, axis=1) / np.cumsum(counts, axis=1)
    period = "day by day" if stride == 1 else f"{stride:,} days at a time"
    keys, plots = [Key(name, colours[name]) for name in names], []
    lines = {period: (firsts, gains), "over all days so far": (np.arange(len(days)), so_far)}
    for title, (places, series) in lines.items():
        plots.append(Plot(f"Gain over the {rival.strip('()')}, {title}", keys, wide=True))
        with drawing(plots[-1], "", f"gain in {LOSS_NAMES[scores['loss'][0]]}") as axes:
            axes.axhline(0, color=GREY, linewidth=0.9)
            for key, values in zip(keys, series, strict=True):
                marker = "o" if len(places) <= _MOST_DOTS else ""
                axes.plot(places, values, color=key.colour, marker=marker, markersize=3)
            marks = range(0, len(days), -(-len(days) // _MARKS))
            pattern = "%b %d" if len(days) < 200 else "%b %Y"
            axes.set_xticks(marks, [days[mark].strftime(pattern) for mark in marks])
            axes.set_xlim(-0.5, len(days) - 0.5)
    return plots


def cost_of_age(ageing: pl.DataFrame, colour: str) -> Plot:
    """`ageing` is one forecaster's rows of that table."""
    name, loss = ageing["forecaster"][0], LOSS_NAMES[ageing["loss"][0]]
    plot = Plot(f"What {name} loses as its fit ages", [])
    ages, cost, low, high = ageing.select("older_by", "cost", "low", "high").to_numpy().T
    with drawing(plot, "trading days older than the freshest fit", f"cost in {loss}") as axes:
        axes.axhline(0, color=GREY, linewidth=0.9)
        axes.vlines(ages, low, high, color=colour, linewidth=5, alpha=0.25)
        axes.plot([0, *ages], [0, *cost], "o-", color=colour)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        # Costs are small, and their labels would otherwise run into the axis's name.
        if max(map(abs, axes.get_ylim())) < 0.1:
            axes.yaxis.set_major_formatter(lambda value, _: f"{round(1000 * value, 9):g}")
            axes.set_ylabel(f"cost in {loss}, thousandths")
    return plot
