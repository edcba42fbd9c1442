"""Ticks drawn from fitted models."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import ModelFile, unwrap
from intertick.engine.pacing import draws
from intertick.engine.stored.traits import with_traits
from intertick.errors import InputError, quoted
from intertick.events.calendar import CLOSE, LATEST, OPEN, WEEKDAY, first_closing_after
from intertick.events.clock_layout import COUNTERS
from intertick.events.clocks import BarClock, PriceClock
from intertick.schema import checked_count, span_ns
from intertick.ticks.tick import Tick

_PREFERENCE = ("trade", "price", "volume", "bar")


def simulate(
    models: ModelFile,
    *,
    ticks: int = 10_000,
    seed: int | None = None,
    forecaster: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pl.DataFrame:
    """Draw ticks from fitted models, starting after each symbol's training data.

    One forecaster sets the pace, and each of its events is drawn from its own forecast. Whatever
    it does not model is a random walk in price, and sizes around the training mean. Over minutes
    and longer, the prices of any fitted model have the training data's volatility.

    Args:
        models: The result of `fit` or `load_models`.
        ticks: How many to draw for each symbol.
        seed: Makes the draws repeatable.
        forecaster: The name of the one that sets the pace. By default the first on a trade
            clock, else on a price, volume or bar clock. A `risk` forecaster cannot set it.
        progress: Called as `progress(done, total)` after each symbol.

    Returns:
        A table of `symbol`, `time`, `price` and `size`, in time order.

    Examples:
        >>> it.simulate(models, ticks=500, seed=1).shape
        (500, 4)
    """
    checked_count(ticks, "ticks", least=1)
    checked_count(seed or 0, "seed")
    # A drawn move is no bad print, however large.
    live, rows = LiveModels(unwrap(models), every_event=True, keep_jumps=True), []
    candidates = [each for each in live.forecasters if forecaster in (None, each.name)]
    if not candidates:
        raise InputError(f"the model file has no forecaster {quoted(forecaster)}")
    candidates = [each for each in candidates if not each.packed.settings.of_prices]
    if not candidates:
        raise InputError(
            "risk forecasts no durations, so it cannot set the pace of simulated ticks; "
            "fit a duration model such as hazard beside it"
        )
    candidates.sort(key=lambda each: _PREFERENCE.index(each.packed.settings.clock.kind))
    seeds = np.random.SeedSequence(seed).spawn(len(models.symbols))
    for place, symbol in enumerate(models.symbols):
        if pacer := next((each for each in candidates if each.packed.filters[place]), None):
            market = _Market(live, pacer, symbol, ticks, np.random.default_rng(seeds[place]))
            drawn = (tick for _, tick in zip(range(ticks), market.ticks(), strict=False))
            rows += [(symbol, tick.time, tick.price, tick.size) for tick in drawn]
        if progress:
            progress(place + 1, len(models.symbols))
    schema = {"symbol": pl.String, "time": pl.Int64, "price": pl.Float64, "size": pl.Float64}
    table = pl.DataFrame(rows, schema=schema, orient="row").sort("time", maintain_order=True)
    return table.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")))


class _Market:
    """Draws one symbol's ticks, feeding each back to the forecaster."""

    def __init__(
        self,
        live: LiveModels,
        pacer: LiveForecaster,
        symbol: str,
        count: int,
        random: np.random.Generator,
    ) -> None:
        fitted = live.models.symbols[symbol]
        self._live, self._symbol, self._random = live, symbol, random
        self._row = live.roster.row_for(symbol)
        self._pacer, self._feed = pacer, live.single_stepper([pacer])
        self._clock = self._pacer.packed.settings.clock
        fit = with_traits(live.models.fit_of(symbol, pacer.name), fitted.profile)
        self._fitted_clock, self._draws = fit.clock, draws(pacer, self._row, fit, count, random)
        self._is_estimated = fit.report.n_estimated > 0
        # Totals so far: of trading time, of bars' variances, and of a price clock's events.
        self._seconds, self._squares, self._steps = 0.0, 0.0, 0
        self._direction = 1.0
        self._threshold = self._fitted_clock.threshold
        self._profile = fitted.profile
        # A walk in log price would never leave zero.
        self._price = fitted.profile.price or 1.0
        cleaning = live.models.config.cleaning
        self._crosses_zero = bool(cleaning and cleaning.allow_negative_prices)
        self._never_closes = live.models.config.session.never_closes

    def ticks(self) -> Iterator[Tick]:
        time = self._next_open(self._profile.last_time)
        if isinstance(self._clock, BarClock):
            return self._bars(time, self._clock)
        return self._spells(time, span_ns(self._clock.min_gap) if self._clock.min_gap else 0)

    def _spells(self, time: int, min_gap: int) -> Iterator[Tick]:
        calendar, size = self._live.calendar, self._size()
        while time < LATEST:
            tick = Tick(self._symbol, time, self._price, size)
            (forecast,) = self._feed(tick)
            yield tick
            seconds, log_return = next(self._draws)
            wait = max(round(seconds * 1e9), min_gap + 1)
            close = int(self._pacer.counters[self._row, COUNTERS.stretch_close])
            trading = wait if self._never_closes else min(wait, close - time)
            time = min(time + wait, LATEST)
            if time >= close and not self._never_closes:
                resume = time if self._pacer.packed.settings.censors else close
                row = first_closing_after(calendar, resume)
                time = max(resume, self._next_open(int(calendar[row, OPEN]) - 1))
            self._threshold = self._pacer.threshold(self._row)
            if isinstance(self._clock, PriceClock):
                self._step(self._clock, trading / 1e9)
            elif log_return is None:
                self._walk(wait / 1e9, forecast.get("return_variance"))
            else:
                self._price *= math.exp(min(max(log_return, -1.0), 1.0))
            size = self._threshold if self._clock.kind == "volume" else self._size()

    def _bars(self, time: int, clock: BarClock) -> Iterator[Tick]:
        """A tick without size opens each bar, and the ticks after it make up the drawn measure."""
        counters = self._pacer.counters[self._row]
        while time < LATEST:
            opening = Tick(self._symbol, time, self._price, 0.0)
            self._feed(opening)
            yield opening
            value, end = next(self._draws)[0], int(counters[COUNTERS.bar_end])
            close = int(counters[COUNTERS.stretch_close])
            count = max(round(value) - 1, 0) if clock.measure == "trades" else 1
            length = min(end, close) - time
            for index in range(count):
                at = time + length * (index + 1) // (count + 1)
                moves = self._split(value, length / 1e9) if clock.measure == "variance" else [0.0]
                for nanoseconds, move in enumerate(moves):
                    self._price *= math.exp(move)
                    size = value if clock.measure == "volume" else self._size()
                    tick = Tick(self._symbol, at + nanoseconds, self._price, size)
                    self._feed(tick)
                    yield tick
            self._walk((end - time) / 1e9 * (clock.measure != "variance"))
            time = end if end < close or self._never_closes else self._next_open(end - 1)

    def _walk(self, seconds: float, variance: float | None = None) -> None:
        if variance is None:
            variance = self._profile.volatility**2 * seconds
        self._price *= math.exp(min(math.sqrt(variance), 0.5) * self._random.standard_normal())

    def _step(self, clock: PriceClock, seconds: float) -> None:
        """A price clock's event. Real ones pass the threshold, or undo the one before."""
        is_relative, size = clock.unit == "bps", abs(self._price)
        step, chance = self._threshold * (size if is_relative else 1), 0.5
        # Log returns say little of a price that may cross zero.
        has_returns = size > 0 and (is_relative or not self._crosses_zero)
        if self._is_estimated and has_returns and self._profile.volatility:
            needed = self._profile.volatility * math.sqrt(self._mean_wait(seconds)) * size
            step = max(min(needed, step * self._fitted_clock.overshoot), step)
            # Steps that keep their direction with the chance p have the ratio p / (1 - p).
            ratio = (needed / step) ** 2
            chance = (ratio if self._direction > 0 else 1) / (1 + ratio)
        is_free = abs(self._price) > 2 * step or (self._crosses_zero and not is_relative)
        self._direction = self._sign(chance) if is_free else math.copysign(1.0, self._price)
        self._price += step * self._direction

    def _split(self, variance: float, seconds: float) -> list[float]:
        """Moves whose squares sum to a bar's variance. The second undoes the first's bounce."""
        variance, sign = min(variance, 1.0), self._sign()
        if not self._is_estimated:
            return [sign * math.sqrt(variance)]
        self._seconds += seconds
        self._squares += variance
        # This share of the squared moves so far must last, to give the training volatility.
        ratio = self._profile.volatility**2 * self._seconds / (self._squares or 1.0)
        lasting = min(ratio, 2.0) * variance
        net, spread = math.sqrt(lasting), math.sqrt(2 * variance - lasting)
        return [sign * (net + spread) / 2, sign * (net - spread) / 2]

    def _mean_wait(self, latest: float) -> float:
        self._seconds += latest
        self._steps += 1
        return self._seconds / self._steps

    def _sign(self, chance_of_rise: float = 0.5) -> float:
        return 1.0 if self._random.random() < chance_of_rise else -1.0

    def _size(self) -> float:
        size = self._profile.size * self._random.exponential()
        return float(math.ceil(size)) if self._profile.size >= 10 else size

    def _next_open(self, after: int) -> int:
        """The first open after this time. Weekends are passed over unless they had trades."""
        calendar = self._live.calendar
        row = first_closing_after(calendar, after)
        while calendar[row, OPEN] <= after or self._is_weekend(int(calendar[row, WEEKDAY])):
            if calendar[row, CLOSE] >= LATEST or row == len(calendar) - 1:
                return LATEST
            row += 1
        return int(calendar[row, OPEN])

    def _is_weekend(self, weekday: int) -> bool:
        return (
            weekday >= 5 and weekday not in self._fitted_clock.weekdays and not self._never_closes
        )
