"""What an operator of the service would have met with during a backtest, as warnings."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from intertick.engine.model_file import unwrap
from intertick.engine.stored.fits import BaseFit
from intertick.errors import quoted
from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.backtest.windows import Window
from intertick.evaluation.findings import some_of
from intertick.evaluation.replay import Replay
from intertick.evaluation.schedule import Schedule
from intertick.schema import SECOND

_MOST_NAMED = 5
_THIN_SHARE = 0.05  # of the median day's ticks
_LONG_SILENCE = 1800 * SECOND


class Incidents:
    def __init__(self, windows: Sequence[Window], schedule: Schedule, days: TradingDays) -> None:
        self._windows, self._schedule, self._days = windows, schedule, days
        self._restarts = Counter[str]()
        self._without_fit: dict[str, Counter[str]] = defaultdict(Counter)  # each symbol's ticks
        self._appeared: list[str] = []
        self._vanished: list[str] = []
        self._first = days.dates.index(next(each for each in windows if each.models).days[0])

    def add(self, replay: Replay) -> None:
        self._restarts += replay.restarts
        times = replay.ticks["time"].to_physical().to_numpy()
        scored = times[times >= self._days.starts[self._first]]
        counts = np.bincount(
            self._schedule.period_at(scored), minlength=len(self._schedule.periods)
        )
        for period, count in zip(self._schedule.periods, counts.tolist(), strict=True):
            for each in self._schedule.config.forecasters if count else ():
                if not each.shared and not period.models.find_fit(replay.symbol, each.name):
                    self._without_fit[each.name][replay.symbol] += count
        first, last = np.searchsorted(self._days.starts, times[[0, -1]], "right") - 1
        if first >= self._first:
            self._appeared.append(f"{quoted(replay.symbol)} on {self._days.dates[first]}")
        if last < len(self._days) - 1:
            self._vanished.append(f"{quoted(replay.symbol)} after {self._days.dates[last]}")

    def warnings(self) -> Iterator[str]:
        yield from self._odd_days()
        yield from self._failed_refits()
        yield from self._failed_fits()
        yield from self._unconverged_fits()
        alike: dict[tuple[tuple[str, int], ...], list[str]] = defaultdict(list)
        for name, counts in self._without_fit.items():
            alike[tuple(counts.most_common())].append(name)
        for missed, names in alike.items():
            symbols = [f"{quoted(symbol)} ({count:,} ticks)" for symbol, count in missed]
            yield (
                f"On some scored days {', '.join(names)} had no fit, and so no forecasts, for "
                f"{some_of(symbols, _MOST_NAMED)}. A symbol gets an own fit only once a training "
                "window has enough of its ticks."
            )
        if self._restarts:
            counts_text = ", ".join(f"{name} {count:,}" for name, count in self._restarts.items())
            yield (
                "A refit that changes the shape of a filter's state starts it afresh, as in the "
                f"service. Such restarts, over all symbols: {counts_text}."
            )
        if self._appeared:
            yield f"The ticks start after the first fit for {some_of(self._appeared, _MOST_NAMED)}."
        if self._vanished:
            yield f"The ticks stop early for {some_of(self._vanished, _MOST_NAMED)}."

    def _odd_days(self) -> Iterator[str]:
        days = self._days
        is_thin = days.counts < _THIN_SHARE * np.median(days.counts)
        is_short = (days.closes - days.watched > _LONG_SILENCE) & ~is_thin
        effects = {
            "have almost no ticks, yet each counts as a trading day. If the market was shut, give "
            "the session's days, holidays or calendar": is_thin,
            "have no ticks in their last half hour, so the silence is scored with the next day. If "
            "the market closed early, give the session's early_closes or calendar": is_short,
        }
        for effect, chosen in effects.items():
            # The ticks often begin and end in the middle of a day.
            if dates := [str(days.dates[1 + day]) for day in np.flatnonzero(chosen[1:-1])]:
                yield f"Some days ({some_of(dates, _MOST_NAMED)}) {effect}."

    def _failed_refits(self) -> Iterator[str]:
        first = next(place for place, each in enumerate(self._windows) if each.models)
        effects = {
            "Those days are not scored, since there was no fit yet": self._windows[:first],
            "The fit before stayed in force, as in the service": self._windows[first:],
        }
        for effect, windows in effects.items():
            if failed := [each for each in windows if not each.models]:
                dates = some_of([str(each.days[0]) for each in failed], _MOST_NAMED)
                yield f"The refit failed for {dates}. {effect}. The first error: {failed[0].error}"

    def _unconverged_fits(self) -> Iterator[str]:
        places: dict[str, list[str]] = defaultdict(list)
        for window in filter(lambda each: each.models, self._windows):
            models = unwrap(window.models)
            fits: list[tuple[str, str, BaseFit]] = [
                (name, "all symbols", fit) for name, fit in models.shared.items()
            ]
            for symbol, fitted in models.symbols.items():
                fits += [(name, quoted(symbol), fit) for name, fit in fitted.fits.items()]
            for name, whose, fit in fits:
                if not fit.report.converged:
                    places[name].append(f"{whose} for {window.days[0]}")
        for name, own_places in places.items():
            yield (
                f"Fits of {name} that did not converge were kept, as allow_unconverged says, and "
                f"may forecast wildly: {some_of(own_places, _MOST_NAMED)}."
            )

    def _failed_fits(self) -> Iterator[str]:
        failures: dict[str, list[tuple[Window, str, str]]] = defaultdict(list)
        for window in self._windows:
            for each in window.models.failures if window.models else ():
                failures[each.forecaster].append((window, each.symbol, each.reason))
        for name, own in failures.items():
            places = [f"{quoted(symbol)} for {window.days[0]}" for window, symbol, _ in own]
            named, reason = some_of(places, _MOST_NAMED), own[0][2]
            yield f"{name} could not be fitted to {named}. The first error: {reason}"
