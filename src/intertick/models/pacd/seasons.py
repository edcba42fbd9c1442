"""Which season each value belongs to, and in what order the seasons come round.

A slot is a position in the period, a weekday or a bucket of the day. A season is a slot with
parameters of its own; any other slot borrows those of the season before it.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from intertick.errors import FitError
from intertick.estimation import spells
from intertick.estimation.spells import Spells
from intertick.models.pacd import kernels
from intertick.numerics.jit import Floats, Ints

Rule = Literal["index", "weekday", "time_of_day"]

_RULE_CODES = {
    "index": kernels.BY_INDEX,
    "weekday": kernels.BY_WEEKDAY,
    "time_of_day": kernels.BY_TIME_OF_DAY,
}
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Without a period, each bar of the day is a season if there are no more than this...
_MOST_DEFAULT_BARS = 48
# ...and otherwise the day has this many buckets.
_DEFAULT_BUCKETS = 6
# Slots that are too thin for parameters of their own may hold this share of the values.
_MOST_BORROWING = 0.1


@dataclass(frozen=True)
class Seasons:
    rule: Rule
    slot_count: int
    slots: tuple[int, ...]  # of the seasons
    # How the day passes: a bar takes a share of it, or it lasts so many of the durations' units.
    bar_share: float | None = None
    day_length: float | None = None

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def names(self) -> list[str]:
        return [_DAY_NAMES[s] if self.rule == "weekday" else str(s) for s in self.slots]

    @property
    def of_slots(self) -> Ints:
        return (np.searchsorted(self.slots, range(self.slot_count), "right") - 1) % len(self)

    def of_values(self, events: Spells) -> Ints:
        return self.of_slots[slots_of(events, self.rule, self.slot_count)]

    def layout(self, order: tuple[int, int], start: float, extra: int = 0) -> tuple[Floats, Floats]:
        """A theta without laws or coefficients, and a view of it with a row for each season."""
        size = kernels.OMEGA + 1 + sum(order) + extra
        pace = (0.0, self.day_length) if self.day_length else (self._share, 0.0)
        header = [*order, _RULE_CODES[self.rule], self.slot_count, len(self), size, start, *pace]
        theta = np.concatenate([header, self.of_slots, np.zeros(len(self) * size)])
        blocks = theta[kernels.HEADER_SIZE + self.slot_count :].reshape(len(self), size)
        blocks[:, kernels.OWN_SLOT] = self.slots
        return theta, blocks

    def run_length(self, mean: float) -> int:
        """About how many values in a row share a season."""
        if self.rule == "index":
            return 1
        per_day = self.day_length / mean if self.day_length else 1 / self._share
        per_season = per_day if self.rule == "weekday" else per_day / self.slot_count
        return round(min(max(per_season, 1), 1e9))

    @property
    def _share(self) -> float:
        return self.bar_share or (1 / self.slot_count if self.rule == "time_of_day" else 1.0)


def slots_of(events: Spells, rule: Rule, slot_count: int) -> Ints:
    if rule == "index":
        return np.arange(events.closed.sum()) % slot_count
    if rule == "weekday":
        return events.column(spells.WEEKDAY).astype(np.int64)
    buckets = (events.column(spells.DAY_FRACTION) + kernels.EDGE) * slot_count
    return np.minimum(buckets.astype(np.int64), slot_count - 1)


def pace_of(events: Spells, bars: bool) -> tuple[float | None, float | None]:
    """The share of the day that a bar takes, or else the day's length in the durations' unit."""
    steps = np.diff(events.column(spells.DAY_FRACTION))
    onward = (steps > 0) & (np.diff(events.column(spells.WEEKDAY)) == 0)
    if bars:
        return max(float(np.median(steps[onward])), 1e-8) if onward.any() else 1.0, None
    lengths = events.column(spells.VALUE)[:-1][onward] / steps[onward]
    return None, float(np.median(lengths)) if lengths.any() else 86_400.0


def default_buckets(bar_share: float | None) -> int:
    bars = math.ceil(1 / bar_share - 1e-6) if bar_share else math.inf
    return int(bars) if bars <= _MOST_DEFAULT_BARS else _DEFAULT_BUCKETS


def well_filled(counts: Ints, fewest: int) -> tuple[int, ...]:
    """The slots that have enough values to be seasons."""
    if counts[counts < fewest].sum() > _MOST_BORROWING * counts.sum():
        raise FitError(
            f"{counts.sum()} values are too few for {np.count_nonzero(counts)} seasons, which need "
            f"{fewest} each; use more data or a shorter period"
        )
    return tuple(np.flatnonzero(counts >= fewest).tolist())
