"""A symbol's price as a desk sees it: looked at every few seconds while the market is open."""

import copy
from typing import Self

import numpy as np

from intertick.estimation.outliers import capped, without_wildest
from intertick.estimation.spells import log_prices
from intertick.events.batch import ASK, BID, PRICE, TIME, VERDICT, Batch
from intertick.events.calendar import CLOSE, DAY_END, DAY_START, OPEN, first_closing_after
from intertick.numerics.jit import Floats, Ints
from intertick.schema import SECOND

_STRIDE = 5 * SECOND
_AFTER_THE_OPEN = 60 * SECOND
# Beyond this the stride grows, which bounds the memory that years of ticks take.
_MOST_ORIGINS = 2_000_000
# A silence that has lasted this long, and this many usual waits, is a halt or a hole in the data.
_SHORTEST_HOLE, _WAITS_IN_A_HOLE = 1800 * SECOND, 300
_RECENT_WAITS = 10_000
# The arrays that have a value for each origin.
_BY_ORIGIN = (
    *("times", "prices", "day_fractions", "in_hole"),
    *("_origins", "_lasts", "_to_end", "_to_close", "_usable"),
)


class PricePath:
    """The origins are evenly spaced times in each stretch of trading, from the first tick to `end`.

    The batch has been through the gate, and has an admitted tick. A stretch without one is passed
    over, since it may be a holiday. With `for_fitting`, splits and the worst prints are left out.
    A return is unknown if the price is at or below zero at any time within it.

    With `causal`, as in a backtest, later days decide neither the origins nor which of them count.
    """

    def __init__(
        self,
        batch: Batch,
        calendar: Ints,
        end: int,
        *,
        never_closes: bool,
        use_mid: bool,
        for_fitting: bool,
        causal: bool = False,
    ) -> None:
        admitted = batch.ints[VERDICT] >= 0
        rows, times = batch.ints[VERDICT, admitted], batch.ints[TIME, admitted]
        prices, bids, asks = (batch.floats[row, admitted] for row in (PRICE, BID, ASK))
        if use_mid:
            quoted = (bids > 0) & (bids <= asks) & np.isfinite(asks)
            prices = np.where(quoted, 0.5 * bids + 0.5 * asks, prices)
        last_row = max(rows[-1], first_closing_after(calendar, end - 1)) if causal else rows[-1]
        traded = np.arange(rows[0], last_row + 1) if never_closes else np.unique(rows)
        stretches, of_tick = calendar[traded], np.searchsorted(traded, rows)
        opens, lengths = stretches[:, OPEN], stretches[:, CLOSE] - stretches[:, OPEN]
        # From the wall clock to trading time, in which closed hours take no time.
        shifts = np.cumsum(lengths) - lengths - opens
        self._shifts, self._closes, self._causal = shifts, np.cumsum(lengths), causal
        self._ticks = times + shifts[of_tick]
        self._logs = np.nan_to_num(log_prices(prices))
        self._unpriced = np.flatnonzero(prices <= 0)
        if not never_closes:
            gaps = np.diff(self._logs, prepend=self._logs[0]) * (np.diff(rows, prepend=0) != 0)
            self._logs -= np.cumsum(gaps)
        if for_fitting:
            steps = np.diff(self._logs[: max(int(np.searchsorted(times, end, "right")), 1)])
            steps[np.minimum(prices[:-1], prices[1:])[: len(steps)] <= 0] = 0.0
            self._logs[1 : len(steps) + 1] -= np.cumsum(steps - without_wildest(steps))

        firsts = np.maximum(times[0] - opens, 0)
        lasts = np.clip(end - opens, firsts, lengths)
        excess = 0 if causal else int((lasts - firsts).sum()) // (_STRIDE * _MOST_ORIGINS)
        self.stride = _STRIDE * (1 + excess)
        grids = [
            np.arange(-(-first // self.stride) * self.stride, last, self.stride)
            for first, last in zip(firsts, lasts, strict=True)
        ]
        own, since_open = np.repeat(np.arange(len(grids)), list(map(len, grids))), np.hstack(grids)
        self.times: Ints = opens[own] + since_open
        self._origins = self.times + shifts[own]
        self._lasts = np.searchsorted(self._ticks, self._origins, "right") - 1
        self.prices: Floats = prices[self._lasts]
        day_starts, day_ends = stretches[own, DAY_START], stretches[own, DAY_END]
        self.day_fractions: Floats = (self.times - day_starts) / (day_ends - day_starts)

        self._to_end = (lasts + opens + shifts)[lasts > firsts].max(initial=0) - self._origins
        self._to_close = self._to_end if never_closes else lengths[own] - since_open
        self._longest = int((calendar[:, CLOSE] - calendar[:, OPEN] if causal else lengths).max())
        # Until the day's first trade the price is yesterday's.
        has_opened = (since_open >= _AFTER_THE_OPEN) & (of_tick[self._lasts] == own)
        self.in_hole = self._origins - self._ticks[self._lasts] > self._shortest_hole()
        self._usable = (has_opened | never_closes) & ~self.in_hole

    def between(self, start: int, end: int) -> Self:
        """With only the origins in [start, end). Their horizons may reach beyond."""
        part, rows = copy.copy(self), slice(*np.searchsorted(self.times, [start, end]))
        for name in _BY_ORIGIN:
            setattr(part, name, getattr(self, name)[rows])
        return part

    def ends(self, seconds: float) -> Ints:
        """When the horizon from each origin ends, if it does so in a stretch that has trades."""
        ends = self._origins + round(seconds * SECOND)
        return ends - self._shifts[np.searchsorted(self._closes[:-1], ends)]

    def returns(self, seconds: float) -> Floats:
        """The log return over the horizon from each origin; NaN where it is not to be scored.

        A horizon must end by the close, unless it is so long that few could. Such a one runs on
        after the next open, without the move over the closed hours.
        """
        horizon = round(seconds * SECOND)
        known = self._usable & (horizon <= self._to_end)
        if horizon < 0.75 * self._longest:
            known &= horizon <= self._to_close
        return np.where(known, self.moves(horizon), np.nan)

    def moves(self, nanoseconds: int) -> Floats:
        """The log price this much trading time after each origin, or before it, less that at it."""
        ends = self._origins + nanoseconds
        if self._causal and nanoseconds > 0:
            # In trading time, a tick at the very open comes at the close before it.
            ends -= np.isin(ends, self._closes)
        others = np.maximum(np.searchsorted(self._ticks, ends, "right") - 1, 0)
        moves = self._logs[others] - self._logs[self._lasts]
        # Taking out the gaps rounds the prices, so one that has come back may seem not to have.
        moves = np.where(np.abs(moves) > 1e-12, moves, 0.0)
        if len(self._unpriced):
            before = np.searchsorted(self._unpriced, np.minimum(others, self._lasts))
            until = np.searchsorted(self._unpriced, np.maximum(others, self._lasts), "right")
            moves[before < until] = np.nan
        return moves

    def _shortest_hole(self) -> Floats | float:
        """By the usual wait of all the ticks, or if causal by that before each origin's last."""
        distinct = np.unique(self._ticks)
        waits = np.diff(distinct, prepend=distinct[0]).astype(np.float64)

        def shortest(waits: Floats) -> float:
            return max(_SHORTEST_HOLE, _WAITS_IN_A_HOLE * capped(waits, _WAITS_IN_A_HOLE).mean())

        if not self._causal:
            return shortest(waits)
        holes, lasts = np.full(len(distinct), float(_SHORTEST_HOLE)), self._ticks[self._lasts]
        places = np.searchsorted(distinct, lasts)
        for place in np.unique(places[self._origins - lasts > _SHORTEST_HOLE]):
            holes[place] = shortest(waits[max(place - _RECENT_WAITS, 0) : place + 1])
        return holes[places]
