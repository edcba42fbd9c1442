"""The gate and every forecaster of a model file. `Engine` and the service both run on this."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.live import symbol_state
from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.live.records import Block, Breaches, Forecast
from intertick.engine.live.roster import Roster
from intertick.engine.stored import snapshots
from intertick.errors import InputError, quoted
from intertick.events import gate
from intertick.events.batch import (
    ASK,
    BID,
    ID,
    NO_ID,
    NO_ROW,
    PRICE,
    SIZE,
    SKIP_REASONS,
    SYMBOL,
    TIME,
    VERDICT,
    Batch,
    checked_time,
    id_number,
)
from intertick.events.calendar import CLOSE, OPEN, build_calendar, first_closing_after
from intertick.events.gate import GATE
from intertick.numerics.jit import Ints, without_dispatch
from intertick.ticks.tick import Tick

# Ticks per compiled call: few enough to stay in the processor's cache.
_CHUNK = 1 << 16


class LiveModels:
    """Holds all state. A symbol is known by its row, which the roster gives it.

    With `every_event`, nothing is thinned, refused at the limit or forgotten: scoring and
    simulation need a record for each event. With `keep_jumps`, no tick is taken for a bad print.
    """

    def __init__(
        self, models: PackedModels, *, every_event: bool = False, keep_jumps: bool = False
    ) -> None:
        self.models = models
        self.calendar = build_calendar(models.config.session)
        self.forecasters = [
            LiveForecaster(each, self.calendar, thins=not every_event)
            for each in models.forecasters
        ]
        self._counting = [each for each in self.forecasters if each.packed.breach_counts]
        cleaning = models.config.cleaning
        if cleaning and keep_jumps:
            cleaning = cleaning.model_copy(update={"max_jump": False})
        self._gate = gate.Gate(0, self.calendar, cleaning)
        self.roster = Roster(models, self._gate, self.forecasters, is_bounded=not every_event)
        self.rows, self._batcher = self.roster.rows, self.roster.batcher

    def __getstate__(self) -> tuple[PackedModels, bytes, Ints, Ints]:
        """Copies go by way of a snapshot, since `run_one` is bound to this object's arrays."""
        snapshot = self._snapshot_of(self.stored_symbols())
        return self.models, snapshot, self._gate.skips, self._gate.market

    def __setstate__(self, state: tuple[PackedModels, bytes, Ints, Ints]) -> None:
        models, snapshot, skips, market = state
        LiveModels.__init__(self, models)
        self.import_snapshot(snapshot)
        self._gate.skips[:], self._gate.market[:] = skips, market

    @property
    def skipped(self) -> Counter[str]:
        return +Counter(dict(zip(SKIP_REASONS, self._gate.skips.tolist(), strict=True)))

    @property
    def bytes_a_symbol(self) -> int:
        """About the most that a symbol's state takes."""
        return 8 * sum(each.packed.largest_memory for each in self.forecasters)

    def warm_up(self) -> None:
        """Compile now every kernel that ticks and heartbeats will need."""
        self.run([])
        spare = LiveModels(self.models)
        time = int(self.calendar[len(self.calendar) // 2, OPEN])
        for forecaster in self.forecasters:
            filters = zip(self.models.symbols, forecaster.packed.filters, strict=False)
            one_of_each_group = {model.kernels: symbol for symbol, model in filters if model}
            for symbol in one_of_each_group.values():
                spare.run([Tick(symbol, time, 1.0)])
                # A heartbeat at the very time of the event would skip a model's `idle` kernel.
                spare.waiting(symbol, time + 1)

    def run(self, ticks: Sequence[Tick]) -> list[Block]:
        """A block for each forecaster, empty or not, in the config's order."""
        return self._forecast(self._admitted(ticks))

    def run_counting_breaches(self, ticks: Sequence[Tick]) -> tuple[list[Block], list[Breaches]]:
        """`run`, and the breaches of each value-at-risk field whose horizon these ticks ended."""
        batch = self._admitted(ticks)
        if not self._counting:
            return self._forecast(batch), []
        rows = np.unique(batch.ints[SYMBOL, batch.ints[VERDICT] >= 0])
        before = [forecaster.breach_totals(rows) for forecaster in self._counting]
        blocks, found = self._forecast(batch), []
        for forecaster, earlier in zip(self._counting, before, strict=True):
            added = (forecaster.breach_totals(rows) - earlier).tolist()
            found += [
                Breaches(forecaster.name, count.field, count.rate, checks, breaches)
                for count, (checks, breaches) in zip(
                    forecaster.packed.breach_counts, added, strict=True
                )
                if checks > 0
            ]
        return blocks, found

    def run_frame(self, ticks: pl.DataFrame) -> list[Block]:
        """`run` for a tick table."""
        batch = self._batcher.from_frame(ticks, self.roster.meet)
        self.roster.admit(batch)
        return self._forecast(batch)

    def run_table(self, ticks: pl.DataFrame) -> dict[str, pl.DataFrame]:
        """Each forecaster's records, for a tick table of any length."""
        starts = range(0, max(len(ticks), 1), _CHUNK)
        chunks = [self.run_frame(ticks.slice(start, _CHUNK)) for start in starts]
        return {
            blocks[0].forecaster: pl.concat([block.to_frame() for block in blocks])
            for blocks in zip(*chunks, strict=True)
        }

    def _admitted(self, ticks: Sequence[Tick]) -> Batch:
        batch = self._batcher.from_ticks(ticks, self.roster.meet)
        self.roster.admit(batch)
        return batch

    def _forecast(self, batch: Batch) -> list[Block]:
        return [forecaster.run(batch) for forecaster in self.forecasters]

    @cached_property
    def run_one(self) -> Callable[[Tick], list[Forecast]]:
        return self.single_stepper(self.forecasters)

    def single_stepper(
        self, forecasters: Sequence[LiveForecaster]
    ) -> Callable[[Tick], list[Forecast]]:
        """A function that takes one tick through the gate and these forecasters."""
        batch, roster, rows, nan = Batch.empty(1), self.roster, self.rows, math.nan
        # Memory views, which take a Python number much faster than an array does.
        ints: Any = batch.ints.ravel().data
        floats: Any = batch.floats.ravel().data
        verdict = self._batcher.verdict if self.models.config.cleaning else None

        def bind() -> tuple[int, Callable[[], int], list[Callable[[int, list[Forecast]], None]]]:
            arguments = (batch.ints, batch.floats, 0, *self._gate.arguments)
            admit = partial(without_dispatch(gate.admit, *arguments), *arguments)
            return roster.capacity, admit, [each.single_stepper(batch) for each in forecasters]

        capacity, admit, steps = bind()

        def run_one(tick: Tick) -> list[Forecast]:
            nonlocal capacity, admit, steps
            if not isinstance(tick, Tick):
                raise InputError(f"expected an intertick.Tick, not {quoted(tick)}")
            ints[SYMBOL] = row = rows.get(tick.symbol, NO_ROW)
            ints[ID] = NO_ID if tick.id is None else id_number(tick.id)
            ints[VERDICT] = verdict(tick) if verdict else 0
            try:
                ints[TIME] = tick.time
            except (TypeError, ValueError):
                ints[TIME] = checked_time(tick.time)
            try:
                floats[PRICE], floats[SIZE] = tick.price, tick.size or 0.0
                floats[BID], floats[ASK] = tick.bid or nan, tick.ask or nan
            except (TypeError, ValueError):
                problem = f"price, size, bid and ask must be numbers: {quoted(tick)}"
                raise InputError(problem) from None
            if row < 0:
                ints[SYMBOL] = row = roster.meet([tick.symbol])[0]
            if row < NO_ROW or capacity != roster.capacity or not admit():
                roster.admit(batch)
                row = ints[SYMBOL]
                if capacity != roster.capacity:
                    capacity, admit, steps = bind()
            forecasts: list[Forecast] = []
            if row >= 0:
                for step in steps:
                    step(row, forecasts)
            return forecasts

        return run_one

    def open_spells(self, symbol: str, now: int) -> list[tuple[LiveForecaster, float]]:
        """The forecasters that have a forecast at `now`, each with its wait."""
        stretch, row = self._stretch(now), self.rows.get(symbol)
        if row is None or self.roster.is_forgotten(row, now):
            return []
        waits = [(each, each.wait(row, now, stretch)) for each in self.forecasters]
        return [(forecaster, wait) for forecaster, wait in waits if wait is not None]

    def waiting(self, symbol: str, now: int) -> list[Forecast]:
        """Forecasts given the wait so far; none while the market is shut."""
        if self._stretch(now) is None:
            return []
        return [
            forecaster.forecast(self.rows[symbol], now, wait)
            for forecaster, wait in self.open_spells(symbol, now)
        ]

    def _stretch(self, now: int) -> int | None:
        row = first_closing_after(self.calendar, now)
        return row if self.calendar[row, OPEN] <= now < self.calendar[row, CLOSE] else None

    def stored_symbols(self) -> list[str]:
        """Those that have state: the seen ones, and those that have lost their fits."""
        idle = (symbol for symbol in self.roster.idle if symbol not in self.rows)
        return [*self.roster.seen(), *idle]

    def last_time(self, symbol: str) -> int | None:
        row = self.rows.get(symbol)
        if row is None or not self._gate.state[row, GATE.seen]:
            return None
        return int(self._gate.state[row, GATE.last_time])

    def snapshot(self) -> bytes:
        return self._snapshot_of(set(self.stored_symbols()).difference(self.roster.silent()))

    def _snapshot_of(self, symbols: Iterable[str]) -> bytes:
        return snapshots.join_snapshot({each: self.export_symbol(each) for each in sorted(symbols)})

    def import_snapshot(self, snapshot: bytes) -> Counter[str]:
        """Take over every symbol's stored state, and count what became of the filters."""
        outcomes = Counter[str]()
        for symbol, blob in snapshots.split_snapshot(snapshot).items():
            outcomes.update(self.import_symbol(symbol, blob).values() or ["without a model"])
        return outcomes

    def export_symbol(self, symbol: str) -> bytes:
        row, idle = self.rows.get(symbol), self.roster.idle.get(symbol)
        if row is None:
            return snapshots.encode_symbol(self.roster.idle[symbol])
        state = symbol_state.take_out(self._gate, self.forecasters, row)
        if idle:
            state.forecasters = idle.forecasters | state.forecasters
        return snapshots.encode_symbol(state)

    def import_symbol(self, symbol: str, blob: bytes) -> dict[str, str]:
        """Take over a symbol's stored state, and say for each forecaster what became of it."""
        stored, outcomes = snapshots.decode_symbol(blob), {}
        if self.roster.takes(symbol):
            row = self.roster.row_for(symbol)
            outcomes = symbol_state.put_in(self._gate, self.forecasters, row, stored)
        idle = symbol_state.left_idle(stored, list(outcomes))
        if idle.forecasters or not outcomes:
            self.roster.idle[symbol] = idle
        return outcomes
