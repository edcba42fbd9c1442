"""The gate and every forecaster of a model file. `Engine` and the service both run on this."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.live.records import Block, Breaches, Forecast
from intertick.engine.stored import snapshots
from intertick.errors import InputError, quoted
from intertick.events import gate
from intertick.events.batch import (
    ASK,
    BID,
    ID,
    NO_ID,
    PRICE,
    SIZE,
    SKIP_REASONS,
    SYMBOL,
    TIME,
    VERDICT,
    Batch,
    Batcher,
    checked_time,
    id_number,
)
from intertick.events.calendar import CLOSE, OPEN, build_calendar, first_closing_after
from intertick.events.clock_layout import COUNTERS
from intertick.events.gate import GATE
from intertick.numerics.jit import Ints, without_dispatch
from intertick.ticks.tick import Tick

# What became of a forecaster's stored state: it is of the same fit, of another fit with the same
# clock and state label, or of no use.
KEPT, CARRIED_OVER, AFRESH = "kept", "carried over", "afresh"


class LiveModels:
    """Holds all state. A symbol is known by its row, which is its place in the model file."""

    def __init__(self, models: PackedModels) -> None:
        self.models = models
        self.symbols = list(models.symbols)
        self.calendar = build_calendar(models.config.session)
        self.forecasters = [LiveForecaster(each, self.calendar) for each in models.forecasters]
        self._counting = [each for each in self.forecasters if each.packed.breach_counts]
        self._batcher = Batcher(self.symbols, models.config.cleaning)
        self.rows = self._batcher.rows
        self._gate = gate.Gate(len(self.symbols), self.calendar, models.config.cleaning)
        # Restored state of symbols and forecasters that have no fit in these models. It is kept so
        # that `seq` counts on if a later model file has one again.
        self._idle: dict[str, snapshots.SymbolState] = {}

    def __getstate__(self) -> tuple[PackedModels, bytes, Ints]:
        """Copies go by way of a snapshot, since `run_one` is bound to this object's arrays."""
        return self.models, self.snapshot(), self._gate.skips

    def __setstate__(self, state: tuple[PackedModels, bytes, Ints]) -> None:
        models, snapshot, skips = state
        LiveModels.__init__(self, models)
        self.import_snapshot(snapshot)
        self._gate.skips[:] = skips

    @property
    def skipped(self) -> Counter[str]:
        return +Counter(dict(zip(SKIP_REASONS, self._gate.skips.tolist(), strict=True)))

    def warm_up(self) -> None:
        """Compile now every kernel that ticks and heartbeats will need."""
        self.run([])
        spare = LiveModels(self.models)
        time = int(self.calendar[len(self.calendar) // 2, OPEN])
        for forecaster in self.forecasters:
            filters = enumerate(forecaster.packed.filters)
            row_of_each_group = {model.kernels: row for row, model in filters if model}
            for row in row_of_each_group.values():
                spare.run([Tick(self.symbols[row], time, 1.0)])
                # A heartbeat at the very time of the event would skip a model's `idle` kernel.
                spare.waiting(self.symbols[row], time + 1)

    def run(self, ticks: Sequence[Tick]) -> list[Block]:
        """A block for each forecaster that has records, in the config's order."""
        return [block for block in self._run(self._batcher.from_ticks(ticks)) if len(block)]

    def run_counting_breaches(self, ticks: Sequence[Tick]) -> tuple[list[Block], list[Breaches]]:
        """`run`, and the breaches of each value-at-risk field whose horizon these ticks ended."""
        if not self._counting:
            return self.run(ticks), []
        symbols = {tick.symbol for tick in ticks} & self.rows.keys()
        rows = np.array([self.rows[symbol] for symbol in symbols], dtype=np.int64)
        before = [forecaster.breach_totals(rows) for forecaster in self._counting]
        blocks, found = self.run(ticks), []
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
        """One block for each forecaster, empty or not. `ticks` is a tick table."""
        return self._run(self._batcher.from_frame(ticks))

    def _run(self, batch: Batch) -> list[Block]:
        self._gate.admit(batch)
        return [forecaster.run(batch) for forecaster in self.forecasters]

    @cached_property
    def run_one(self) -> Callable[[Tick], list[Forecast]]:
        return self.single_stepper(self.forecasters)

    def single_stepper(
        self, forecasters: Sequence[LiveForecaster]
    ) -> Callable[[Tick], list[Forecast]]:
        """A function that takes one tick through the gate and these forecasters."""
        batch, rows, nan = Batch.empty(1), self.rows, math.nan
        # Memory views, which take a Python number much faster than an array does.
        ints: Any = batch.ints.ravel().data
        floats: Any = batch.floats.ravel().data
        arguments = (batch.ints, batch.floats, *self._gate.arguments)
        admit = partial(without_dispatch(gate.admit, *arguments), *arguments)
        steps = [forecaster.single_stepper(batch) for forecaster in forecasters]
        verdict = self._batcher.verdict if self.models.config.cleaning else None

        def run_one(tick: Tick) -> list[Forecast]:
            if not isinstance(tick, Tick):
                raise InputError(f"expected an intertick.Tick, not {quoted(tick)}")
            ints[SYMBOL] = row = rows.get(tick.symbol, -1)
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
            admit()
            forecasts: list[Forecast] = []
            if row >= 0:
                for step in steps:
                    step(row, forecasts)
            return forecasts

        return run_one

    def open_spells(self, symbol: str, now: int) -> list[tuple[LiveForecaster, float]]:
        """The forecasters that have a forecast at `now`, each with its wait."""
        stretch, row = self._stretch(now), self.rows[symbol]
        waits = [(each, each.wait(row, now, stretch)) for each in self.forecasters]
        return [(forecaster, wait) for forecaster, wait in waits if wait is not None]

    def waiting(self, symbol: str, now: int) -> list[Forecast]:
        """Forecasts given the wait so far; none while the market is shut."""
        if symbol not in self.rows or self._stretch(now) is None:
            return []
        row = self.rows[symbol]
        return [
            forecaster.forecast(row, now, wait)
            for forecaster, wait in self.open_spells(symbol, now)
        ]

    def _stretch(self, now: int) -> int | None:
        row = first_closing_after(self.calendar, now)
        return row if self.calendar[row, OPEN] <= now < self.calendar[row, CLOSE] else None

    def seen_symbols(self) -> list[str]:
        return [self.symbols[row] for row in np.flatnonzero(self._gate.state[:, GATE.seen])]

    def stored_symbols(self) -> list[str]:
        """Those that a snapshot holds: the seen ones, and those that have lost their fits."""
        return [*self.seen_symbols(), *(name for name in self._idle if name not in self.rows)]

    def last_time(self, symbol: str) -> int | None:
        row = self.rows.get(symbol)
        if row is None or not self._gate.state[row, GATE.seen]:
            return None
        return int(self._gate.state[row, GATE.last_time])

    def take_changed(self) -> list[str]:
        """The symbols whose state has changed since the last call."""
        rows = np.flatnonzero(self._gate.state[:, GATE.changed])
        self._gate.state[rows, GATE.changed] = 0
        return [self.symbols[row] for row in rows]

    def snapshot(self) -> bytes:
        blobs = {symbol: self.export_symbol(symbol) for symbol in self.stored_symbols()}
        return snapshots.join_snapshot(blobs)

    def import_snapshot(self, snapshot: bytes) -> Counter[str]:
        """Take over every symbol's stored state, and count what became of the filters."""
        outcomes = Counter[str]()
        for symbol, blob in snapshots.split_snapshot(snapshot).items():
            outcomes.update(self.import_symbol(symbol, blob).values() or ["without a model"])
        return outcomes

    def export_symbol(self, symbol: str) -> bytes:
        row, idle = self.rows.get(symbol), self._idle.get(symbol)
        if row is None:
            return snapshots.encode_symbol(self._idle[symbol])
        states = (idle.forecasters if idle else {}) | {
            forecaster.name: snapshots.ForecasterState(
                model_id=forecaster.packed.model_ids[row],
                clock_id=forecaster.packed.clock_id,
                state_label=model.state_label,
                counters=forecaster.counters[row].astype("<i8").tobytes(),
                memory=forecaster.own_memory(row).astype("<f8").tobytes(),
            )
            for forecaster in self.forecasters
            if (model := forecaster.packed.filters[row])
        }
        stored_gate = self._gate.state[row, GATE.seen :].astype("<i8").tobytes().rstrip(b"\0")
        return snapshots.encode_symbol(snapshots.SymbolState(stored_gate, states))

    def import_symbol(self, symbol: str, blob: bytes) -> dict[str, str]:
        """Take over a symbol's stored state, and say for each forecaster what became of it."""
        stored, row = snapshots.decode_symbol(blob), self.rows.get(symbol)
        active = [each for each in self.forecasters if row is not None and each.packed.filters[row]]
        self._keep_idle(symbol, stored, {forecaster.name for forecaster in active})
        if row is None:
            return {}
        own_gate = self._gate.state[row, GATE.seen :]
        if len(stored.gate) > own_gate.nbytes:
            raise snapshots.damaged("a symbol's state has the wrong size")
        own_gate[:] = np.frombuffer(stored.gate.ljust(own_gate.nbytes, b"\0"), "<i8")
        return {
            each.name: _take_over(each, row, stored.forecasters.get(each.name)) for each in active
        }

    def _keep_idle(self, symbol: str, stored: snapshots.SymbolState, active: set[str]) -> None:
        """Only the counters stay: a filter that has missed ticks must start afresh."""
        idle = {
            name: snapshots.ForecasterState("", "", "", state.counters, b"")
            for name, state in stored.forecasters.items()
            if name not in active
        }
        if idle or not active:
            self._idle[symbol] = snapshots.SymbolState(stored.gate, idle)


def _take_over(
    forecaster: LiveForecaster, row: int, stored: snapshots.ForecasterState | None
) -> str:
    packed = forecaster.packed
    counters = forecaster.counters[row]
    memory = forecaster.own_memory(row)
    counters[:], memory[:] = 0, 0.0
    model = packed.filters[row]
    if stored is None or model is None:
        return AFRESH
    if len(stored.counters) != counters.nbytes:
        raise snapshots.damaged("a clock's state has the wrong size")
    stored_counters = np.frombuffer(stored.counters, "<i8")
    alike = (stored.clock_id, stored.state_label) == (packed.clock_id, model.state_label)
    if not alike or len(stored.memory) != memory.nbytes:
        # Consumers tell records apart by `seq`, so it counts on.
        counters[COUNTERS.seq] = stored_counters[COUNTERS.seq]
        return AFRESH
    counters[:], memory[:] = stored_counters, np.frombuffer(stored.memory, "<f8")
    return KEPT if stored.model_id == packed.model_ids[row] else CARRIED_OVER
