"""Which season each value belongs to, and in what order the seasons come round.

A slot is a position in the period, a weekday or a bucket of the day. A season is a slot with
parameters of its own; any other slot borrows those of the season before it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from intertick import innovations
from intertick.errors import FitError
from intertick.estimation.spells import EVENT, Spells
from intertick.models.pacd import kernels
from intertick.numerics.jit import Floats, Ints

Rule = Literal["index", "weekday", "time_of_day"]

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
    slots: tuple[int, ...]  # those that are seasons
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

    def of_values(self, events: Spells, positions: Ints | None = None) -> Ints:
        """Index seasons follow `positions`, or else count from the first value."""
        if positions is not None:
            return positions % len(self)
        return self.of_slots[slots_of(events, self.rule, self.slot_count)]

    def pack_theta(
        self,
        order: tuple[int, int],
        psi_start: float,
        coefficients: Floats,
        laws: Sequence[Floats] = (),
        levels: Sequence[float] = (),
    ) -> Floats:
        """`coefficients` has ω, the αs and the βs of each season. A likelihood needs no laws."""
        return kernels.THETA.pack(
            value_lags=order[0],
            mean_lags=order[1],
            quantile_count=len(levels),
            rule=getattr(kernels.RULE, self.rule),
            psi_start=psi_start,
            bar_share=0.0 if self.day_length else self._share,
            day_length=self.day_length or 0.0,
            season_of_slot=self.of_slots,
            own_slot=self.slots,
            laws=laws,
            coefficients=coefficients,
            quantiles=[[innovations.quantile(law, level) for level in levels] for law in laws],
        )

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
        return events.column(EVENT.weekday).astype(np.int64)
    buckets = (events.column(EVENT.day_fraction) + kernels.EDGE) * slot_count
    return np.minimum(buckets.astype(np.int64), slot_count - 1)


def pace_of(events: Spells, bars: bool) -> tuple[float | None, float | None]:
    """The share of the day that a bar takes, or else the day's length in the durations' unit."""
    steps = np.diff(events.column(EVENT.day_fraction))
    onward = (steps > 0) & (np.diff(events.column(EVENT.weekday)) == 0)
    if bars:
        return max(float(np.median(steps[onward])), 1e-8) if onward.any() else 1.0, None
    lengths = events.column(EVENT.value)[:-1][onward] / steps[onward]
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
