"""All symbols' training ticks, as a shared fit reads them."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from intertick.engine.config import Config, Forecaster
from intertick.engine.fitting.profiles import profile_of
from intertick.engine.fitting.tick_store import TickStore
from intertick.engine.fitting.workers import Result, gather
from intertick.engine.stored.fits import Profile
from intertick.events.batch import ASK, BID, VERDICT, Batch
from intertick.events.calendar import WEEKDAY, build_calendar
from intertick.events.clock_layout import pack_clock
from intertick.events.clocks import FittedClock
from intertick.events.curves import add_all_seasons, pack_curve
from intertick.events.gate import Gate
from intertick.events.seasonality import Curve
from intertick.events.stream import collect_events
from intertick.numerics.jit import Floats, Ints

# A shared fit learns from only this many of a symbol's latest ticks, which bounds its memory.
_LATEST_TICKS = 1_000_000
_MOST_TICKS_AT_ONCE = 3 * _LATEST_TICKS


@dataclass(frozen=True)
class Survey:
    """What the gate made of one symbol's ticks."""

    skips: Ints
    profile: Profile | None = None  # None if no tick was admitted
    quoted: float = 0.0  # the share of ticks that have a bid and an ask
    weekdays: frozenset[int] = frozenset()


class MarketTicks:
    def __init__(self, store: TickStore, config: Config, pool: Executor, jobs: int) -> None:
        self._store, self._cleaning, self._pool, self._jobs = store, config.cleaning, pool, jobs
        self.session, self.calendar = config.session, build_calendar(config.session)

    def each(
        self,
        task: Callable[[str], Result],
        on_done: Callable[[], None] = lambda: None,
        symbols: Iterable[str] | None = None,
    ) -> dict[str, Result]:
        """Run a task for these symbols, or for all, on the cores."""
        counts = self._store.counts
        chosen = counts if symbols is None else symbols
        return gather(
            lambda symbol: self._pool.submit(task, symbol),
            {symbol: min(counts[symbol], _LATEST_TICKS) for symbol in chosen},
            lambda _: on_done(),
            most_tasks=lambda: 4 * self._jobs,
            most_ticks=_MOST_TICKS_AT_ONCE,
        )

    def survey(self, symbol: str) -> Survey:
        """It counts all the ticks, a part at a time. The other figures are the last part's."""
        gate = Gate(1, self.calendar, self._cleaning)
        survey, count = Survey(gate.skips), self._store.counts[symbol]
        for stop in reversed(range(count, 0, -_LATEST_TICKS)):
            batch = self._through(gate, symbol, stop)
            admitted = batch.ints[VERDICT] >= 0
            if not admitted.any():
                continue
            profile = profile_of(batch, self.session)
            if earlier := survey.profile:
                whole = {"first_time": earlier.first_time, "ticks": earlier.ticks + profile.ticks}
                profile = replace(profile, **whole)
            bids, asks = batch.floats[BID, admitted], batch.floats[ASK, admitted]
            quoted = float(np.mean((bids > 0) & (bids <= asks) & np.isfinite(asks)))
            weekdays = np.unique(self.calendar[batch.ints[VERDICT, admitted], WEEKDAY]).tolist()
            survey = Survey(gate.skips, profile, quoted, survey.weekdays.union(weekdays))
        return survey

    def latest(self, symbol: str) -> Batch:
        """The ticks to learn from, with the gate's verdicts."""
        gate = Gate(1, self.calendar, self._cleaning)
        return self._through(gate, symbol, self._store.counts[symbol])

    def events(
        self,
        symbol: str,
        forecaster: Forecaster,
        clock: FittedClock,
        curves: tuple[Curve | None, Curve | None] = (None, None),
    ) -> Floats:
        packed = pack_clock(forecaster.clock, clock, self.session)
        events = collect_events(packed, self.calendar, self.latest(symbol))
        curve, return_curve = (pack_curve(each.factors if each else None) for each in curves)
        add_all_seasons(curve, return_curve, events)
        return events

    def _through(self, gate: Gate, symbol: str, stop: int) -> Batch:
        batch = self._store.read(symbol, max(stop - _LATEST_TICKS, 0), stop).batch()
        gate.admit(batch)
        return batch
