"""Pairing each published forecast with what then happened."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from intertick.engine.config import Config, Forecaster
from intertick.engine.live.records import IDENTITY
from intertick.engine.stored.fits import Fit
from intertick.estimation.spells import EVENT, log_prices
from intertick.evaluation.histogram import (
    Histogram,
    joined_histogram,
    running_histogram,
    stored_histogram,
)
from intertick.evaluation.law import Laws, Run
from intertick.evaluation.outcomes import Flags, Outcomes
from intertick.evaluation.replay import Term
from intertick.evaluation.schedule import DUSK
from intertick.events.batch import OUTSIDE_SESSION, TIME, VERDICT, Batch
from intertick.events.calendar import CLOSE, DAY_START, OPEN, build_calendar
from intertick.events.clock_layout import CLOCK, pack_clock
from intertick.events.curves import add_all_seasons, pack_curve
from intertick.events.gate import through_gate
from intertick.events.price_path import PricePath
from intertick.events.stream import collect_events
from intertick.numerics.jit import Floats, Ints

_ON_GRID = 0.99


class Observer:
    """Finds what happened in one symbol's ticks, using the engine's own gate and clocks.

    Forecast records hold neither prices nor the bounds of a censored spell, so those come from
    here. `data_end` is the time of the last tick of any symbol: until then, a lack of ticks for
    this symbol counts as real silence.
    """

    def __init__(self, symbol: str, ticks: pl.DataFrame, config: Config, data_end: int) -> None:
        self._symbol, self._session, self._data_end = symbol, config.session, data_end
        self._calendar = calendar = build_calendar(config.session)
        self._batch, _ = through_gate(symbol, ticks, calendar, config.cleaning)
        verdicts = self._batch.ints[VERDICT]
        self._traded = calendar[np.flatnonzero(np.bincount(verdicts[verdicts >= 0]))]

    def pair(
        self, forecaster: Forecaster, terms: Sequence[Term], start: int, end: int
    ) -> Outcomes | None:
        """Pair the forecasts of spells that begin in [start, end) with their outcomes.

        Returns None if there is no such spell to score.
        """
        counts = [len(term.records) for term in terms]
        if not any(counts):
            return None
        records = pl.concat([term.records for term in terms], how="diagonal_relaxed")
        runs = [self._run(forecaster, term) for term in terms]
        # A bar clock's first event opens a bar and publishes nothing.
        events = np.concatenate([run.events[len(run.events) - run.records :] for run in runs])
        time, on_bars = records["time"].to_physical().to_numpy(), forecaster.on_bars
        stop = int(np.searchsorted(time, end, "right" if on_bars else "left"))
        begins = self._bar_starts(time[:stop]) if on_bars else time[:stop]
        rows = slice(int(np.searchsorted(begins, start)), len(begins))
        if not len(begins := begins[rows]):
            return None
        dropped_at = np.repeat(_when_dropped(terms), counts)
        is_dropped = (np.append(dropped_at[1:], DUSK) != dropped_at)[rows]

        def following(values: Floats) -> Floats:
            return np.where(is_dropped, np.nan, np.append(values[1:stop], np.nan)[rows])

        value = following(records["value" if on_bars else "duration"].to_numpy())
        closes_at = self._closes(forecaster, begins)
        limit = np.minimum(np.minimum(closes_at, dropped_at[rows]), self._limit(forecaster, end))
        room = np.full(len(begins), np.inf) if on_bars else (limit - begins) / 1e9
        # A bar is never cut short, but its variance may be unknown.
        cut = np.isnan(value) & (room > 0) & (not on_bars)
        lower = np.where(cut, room, following(events[:, EVENT.lower]))
        upper = np.where(cut, np.inf, value)
        # After a censored event nobody knows when the spell began.
        unknown_start = events[rows, EVENT.lower] < events[rows, EVENT.value]
        histogram, is_first = _histogram(forecaster, terms, events, time, rows)
        lower[unknown_start | is_first] = upper[unknown_start | is_first] = np.nan
        if np.isnan(lower).all():
            return None

        nights = np.column_stack([self._traded[:-1, CLOSE], self._traded[1:, OPEN]])
        clock = pack_clock(forecaster.clock, terms[0].fit.clock, self._session)
        nights[:, 1] += int(clock[CLOCK.censor_window])
        censors = forecaster.censors and not self._session.never_closes
        moves = np.diff(log_prices(events[:, EVENT.price]), prepend=np.nan)
        fields = [column for column in records[rows] if column.name not in (*IDENTITY, "censored")]
        ends = np.append(time[1:], DUSK)[rows]
        return Outcomes(
            symbol=self._symbol,
            forecaster=forecaster,
            fit=terms[-1].fit,
            histogram=histogram,
            published={column.name: column.to_numpy() for column in fields},
            laws=Laws(runs, rows.start),
            time=begins,
            made_in=np.repeat([term.period.start for term in terms], counts)[rows],
            day_fraction=events[rows, EVENT.next_day_fraction],
            lower=lower,
            upper=upper,
            pit=following(records["pit"].to_numpy()),
            returns=np.where(np.isnan(value), np.nan, following(moves)),
            resolution=_whole_step(value) if on_bars else self._time_step,
            room=room,
            blind=nights if censors else nights[:0],
            closes_at=closes_at,
            shown_at=np.where(np.isnan(value), DUSK, self._next_tick(ends) if on_bars else ends),
        )

    def price_path(
        self, end: int, use_mid: bool, *, for_fitting: bool = False, causal: bool = False
    ) -> PricePath | None:
        """Up to `end` or the end of the data; None if no tick is inside the session."""
        if not len(self._traded):
            return None
        end, never_closes = min(end, self._data_end), self._session.never_closes
        return PricePath(
            self._batch,
            self._calendar,
            end,
            never_closes=never_closes,
            use_mid=use_mid,
            for_fitting=for_fitting,
            causal=causal,
        )

    def _run(self, forecaster: Forecaster, term: Term) -> Run:
        fit, carried = term.fit, term.carried
        clock = pack_clock(forecaster.clock, fit.clock, self._session)
        ints, floats = self._batch.ints[:, term.ticks], self._batch.floats[:, term.ticks]
        batch = Batch(np.ascontiguousarray(ints), np.ascontiguousarray(floats))
        state = (carried.counters, carried.amounts) if carried else None
        # A copy, since the events come in an array with room for one a tick.
        events = collect_events(clock, self._calendar, batch, state).copy()
        curves = [
            pack_curve(each.factors if each else None) for each in (fit.curve, fit.return_curve)
        ]
        add_all_seasons(curves[0], curves[1], events)
        return Run(term.model, carried.state if carried else None, events, len(term.records))

    def _bar_starts(self, ends: Ints) -> Ints:
        """When the bar after each record began, for all records but the last."""
        stretches = np.searchsorted(self._calendar[:, CLOSE], ends[1:])
        return np.maximum(ends[:-1], self._calendar[stretches, DAY_START])

    def _next_tick(self, times: Ints) -> Ints:
        """The time of the first tick, from each of these on, that can close a bar."""
        return self._bar_closers[np.searchsorted(self._bar_closers, times)]

    @cached_property
    def _bar_closers(self) -> Ints:
        return np.append(self._batch.ints[TIME, self._batch.ints[VERDICT] >= OUTSIDE_SESSION], DUSK)

    def _closes(self, forecaster: Forecaster, time: Ints) -> Ints:
        if self._session.never_closes or forecaster.censors or forecaster.on_bars:
            return np.full(len(time), DUSK)
        closes = self._traded[:, CLOSE]
        return closes[np.searchsorted(closes, time, "right")]

    def _limit(self, forecaster: Forecaster, end: int) -> int:
        """Until when a spell that no close ends is watched."""
        limit = min(end, self._data_end)
        if forecaster.censors and not self._session.never_closes:
            return min(limit, int(self._traded[-1, CLOSE]))
        return limit

    @cached_property
    def _time_step(self) -> float:
        times = self._batch.ints[TIME, self._batch.ints[VERDICT] >= 0]
        return _grid_step(np.diff(times[-100_000:])) / 1e9


def _when_dropped(terms: Sequence[Term]) -> list[int]:
    """For each term, the first refit after which the forecaster starts afresh or has no fit."""
    times = [term.period.end for term in terms]
    for index in reversed(range(len(terms) - 1)):
        if terms[index + 1].carried:
            times[index] = times[index + 1]
    return times


def _histogram(
    forecaster: Forecaster, terms: Sequence[Term], events: Floats, time: Ints, rows: slice
) -> tuple[Histogram, Flags]:
    """The rival at these records, and where it has nothing to go on since no spell has ended."""
    parts, firsts, stop = [], [], 0
    for term in terms:
        first, stop = max(stop, rows.start), stop + len(term.records)
        if (count := min(stop, rows.stop) - first) <= 0:
            continue
        if isinstance(term.fit, Fit):
            parts.append((stored_histogram(term.fit), count))
            firsts.append(np.zeros(count, dtype=bool))
            continue
        since = min(int(np.searchsorted(time, term.period.trained_from)), first)
        known, own = events[since:stop], slice(first - since, first - since + count)
        parts.append((running_histogram(known, forecaster.request, own), count))
        firsts.append(np.isnan(np.fmax.accumulate(known[:, EVENT.value])[own]))
    return joined_histogram(parts), np.concatenate(firsts)


def _whole_step(measures: Floats) -> float:
    """1 for counts and 100 for round lots; 0 when the measures are not whole numbers."""
    measures = measures[~np.isnan(measures)]
    if measures.max() >= 2**53 or (measures != np.round(measures)).any():
        return 0.0
    return float(_grid_step(measures.astype(np.int64)))


def _grid_step(values: Ints) -> int:
    """The largest step that nearly all positive values are multiples of.

    A plain greatest common divisor would be spoilt by one stray value.
    """
    values = values[values > 0]
    # Most runs of 16 values hold no stray, so the step is among the runs' commonest GCDs.
    divisors = np.gcd.reduceat(values, np.arange(0, len(values), 16))
    steps, counts = np.unique(divisors, return_counts=True)
    likely = steps[np.argsort(-counts, kind="stable")[:8]]
    fitting = [int(step) for step in likely if np.mean(values % step == 0) >= _ON_GRID]
    return max(fitting, default=int(np.gcd.reduce(values)))
