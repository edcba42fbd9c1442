"""Filling in what the settings leave open about the seasons, from the training events."""

from typing import TypeVar

import numpy as np

from intertick.errors import FitError
from intertick.estimation.spells import Spells
from intertick.models.pacd.seasons import default_buckets, pace_of, slots_of, well_filled
from intertick.models.pacd.settings import Settings

Chosen = TypeVar("Chosen", bound=Settings)


def fewest_values(model: Settings) -> int:
    """What a season needs: twice as many values as it has coefficients."""
    return 2 * (1 + sum(model.order))


def with_seasons(
    model: Chosen, events: Spells, bars: bool, *, estimating: bool
) -> tuple[Chosen, list[str]]:
    """The model with its rule, period, slots and pace filled in, and notes on the choice."""
    rule, period, slots = model.season, model._given_period(), model.slots
    bar_share, day_length = model.bar_share, model.day_length
    if not (bar_share or day_length):
        bar_share, day_length = pace_of(events, bars)
    if rule is None:
        rule = "index" if period else "weekday" if bar_share == 1 else "time_of_day"
    if rule == "index":
        return model.with_settings(season=rule, period=period or 1), []

    slot_count = 7 if rule == "weekday" else period or default_buckets(bar_share)
    counts = np.bincount(slots_of(events, rule, slot_count), minlength=slot_count)
    if slots is None and not estimating:
        seen = tuple(np.flatnonzero(counts).tolist())
        slots = seen if len(seen) == period else None
    elif slots is None:
        slots = well_filled(counts, fewest_values(model))
        # Lists with an element for each season settle how many there are.
        settled = rule == "weekday" or model.params or model.profile_variance
        if period and settled and len(slots) != period:
            slots = None
    period = slot_count if rule == "time_of_day" else len(slots) if slots else period
    model = model.with_settings(
        season=rule,
        period=period,
        slots=slots or tuple(range(period or 1)),
        bar_share=bar_share,
        day_length=day_length,
    )
    borrowed = int(np.delete(counts, model._seasons().slots).sum())
    note = f"{borrowed} values fall outside the seasons and count towards the season before them"
    return model, [note] if borrowed else []


def check_counts(counts: np.ndarray, names: list[str], fewest: int) -> None:
    if counts.min() < fewest:
        raise FitError(
            f"season {names[counts.argmin()]} has {counts.min()} values but needs {fewest}; "
            "use more data or a shorter period"
        )
