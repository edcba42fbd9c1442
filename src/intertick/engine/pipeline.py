"""The gate and every forecaster of a model file. `Engine` and the service both run on this."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from intertick.engine import snapshots
from intertick.engine.model_file import ModelFile
from intertick.engine.records import Block, Forecast
from intertick.engine.runner import Runner
from intertick.errors import InputError, quoted
from intertick.events import clock_layout as c
from intertick.events import gate
from intertick.events.batch import NO_ID, SKIP_REASONS, Batch, Batcher, checked_time, id_number
from intertick.events.calendar import CLOSE, OPEN, build_calendar, first_closing_after
from intertick.numerics.jit import entry_point
from intertick.ticks.tick import Tick

# What became of a forecaster's stored state.
KEPT, CARRIED_OVER, AFRESH = "kept", "carried over", "afresh"


class Pipeline:
    def __init__(self, models: ModelFile) -> None:
        self.models = models
        self.symbols = models.symbols
        self.calendar = build_calendar(models.config.session)
        self.runners = [Runner(program, self.calendar) for program in models._programs]
        self._batcher = Batcher(self.symbols, models.config.cleaning)
        self.rows = self._batcher.rows
        self._gate = gate.new_gate_state(len(self.symbols))
        self._skips = np.zeros(len(SKIP_REASONS), dtype=np.int64)
        rules = gate.gate_rules(models.config.cleaning)
        # What these models have no use for, kept so that `seq` counts on should a fit come back.
        self._idle: dict[str, snapshots.SymbolState] = {}
        self._gate_arguments = (self._gate, self.calendar, self._skips, *rules)

    @property
    def skipped(self) -> Counter[str]:
        return +Counter(dict(zip(SKIP_REASONS, self._skips.tolist(), strict=True)))

    def warm_up(self) -> None:
        """Compile now every kernel that ticks and heartbeats will need."""
        self.run([])
        spare = Pipeline(self.models)
        time = int(self.calendar[len(self.calendar) // 2, OPEN])
        for runner in self.runners:
            filters = runner.program.filters
            for row in {
                packed.kernels: row for row, packed in enumerate(filters) if packed
            }.values():
                spare.run([Tick(self.symbols[row], time, 1.0)])
                spare.waiting(self.symbols[row], time)

    def run(self, ticks: Sequence[Tick]) -> list[Block]:
        """The forecasters that have output, in the config's order."""
        return [block for block in self._run(self._batcher.from_ticks(ticks)) if len(block)]

    def run_frame(self, ticks: pl.DataFrame) -> list[Block]:
        """One block for each forecaster, empty or not. `ticks` is a tick table."""
        return self._run(self._batcher.from_frame(ticks))

    def _run(self, batch: Batch) -> list[Block]:
        gate.admit(batch.ints, batch.floats, *self._gate_arguments)
        return [runner.run(batch) for runner in self.runners]

    @cached_property
    def run_one(self) -> Callable[[Tick], list[Forecast]]:
        return self.single_stepper(self.runners)

    def single_stepper(self, runners: Sequence[Runner]) -> Callable[[Tick], list[Forecast]]:
        """A function that takes one tick through the gate and these forecasters."""
        batch, rows, nan = Batch.empty(1), self.rows, math.nan
        ints: Any = batch.ints.ravel().data
        floats: Any = batch.floats.ravel().data
        arguments = (batch.ints, batch.floats, *self._gate_arguments)
        admit = partial(entry_point(gate.admit, *arguments), *arguments)
        steps = [runner.single_stepper(batch) for runner in runners]
        verdict = self._batcher.verdict if self.models.config.cleaning else None

        def run_one(tick: Tick) -> list[Forecast]:
            if not isinstance(tick, Tick):
                raise InputError(f"expected an intertick.Tick, not {quoted(tick)}")
            ints[0] = row = rows.get(tick.symbol, -1)
            ints[2] = NO_ID if tick.id is None else id_number(tick.id)
            ints[3] = verdict(tick) if verdict else 0
            try:
                ints[1] = tick.time
            except (TypeError, ValueError):
                ints[1] = checked_time(tick.time)
            try:
                floats[0], floats[1] = tick.price, tick.size or 0.0
                floats[2], floats[3] = tick.bid or nan, tick.ask or nan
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

    def open_spells(self, symbol: str, now: int) -> list[tuple[Runner, float]]:
        """The forecasters that have a spell running at `now`, each with its wait."""
        close, row = self._stretch_close(now), self.rows[symbol]
        waits = [(runner, runner.wait(row, now, close)) for runner in self.runners]
        return [(runner, wait) for runner, wait in waits if wait is not None]

    def waiting(self, symbol: str, now: int) -> list[Forecast]:
        """Forecasts given the wait so far; none while the market is shut."""
        if symbol not in self.rows or self._stretch_close(now) is None:
            return []
        row = self.rows[symbol]
        return [runner.forecast(row, now, wait) for runner, wait in self.open_spells(symbol, now)]

    def _stretch_close(self, now: int) -> int | None:
        stretch = self.calendar[first_closing_after(self.calendar, now)]
        return int(stretch[CLOSE]) if stretch[OPEN] <= now < stretch[CLOSE] else None

    def seen_symbols(self) -> list[str]:
        return [self.symbols[row] for row in np.flatnonzero(self._gate[:, gate.SEEN])]

    def stored_symbols(self) -> list[str]:
        """Those that a snapshot holds: the seen ones, and those that have lost their fits."""
        return [*self.seen_symbols(), *(name for name in self._idle if name not in self.rows)]

    def last_time(self, symbol: str) -> int | None:
        row = self.rows.get(symbol)
        if row is None or not self._gate[row, gate.SEEN]:
            return None
        return int(self._gate[row, gate.LAST_TIME])

    def take_changed(self) -> list[str]:
        """The symbols whose state has changed since the last call."""
        rows = np.flatnonzero(self._gate[:, gate.CHANGED])
        self._gate[rows, gate.CHANGED] = 0
        return [self.symbols[row] for row in rows]

    def export_symbol(self, symbol: str) -> bytes:
        row, idle = self.rows.get(symbol), self._idle.get(symbol)
        if row is None:
            return snapshots.encode_symbol(self._idle[symbol])
        forecasters = (idle.forecasters if idle else {}) | {
            runner.program.name: snapshots.ForecasterState(
                model_id=runner.program.model_ids[row],
                clock_id=runner.program.clock_id,
                shape=packed.shape,
                counters=runner.counters[row].astype("<i8").tobytes(),
                memory=runner.own_memory(row).astype("<f8").tobytes(),
            )
            for runner in self.runners
            if (packed := runner.program.filters[row])
        }
        stored_gate = self._gate[row, gate.SEEN :].astype("<i8").tobytes().rstrip(b"\0")
        return snapshots.encode_symbol(snapshots.SymbolState(stored_gate, forecasters))

    def import_symbol(self, symbol: str, blob: bytes) -> dict[str, str]:
        """Take over a symbol's stored state, and say for each forecaster what became of it."""
        stored, row = snapshots.decode_symbol(blob), self.rows.get(symbol)
        active = [r for r in self.runners if row is not None and r.program.filters[row]]
        self._keep_idle(symbol, stored, {runner.program.name for runner in active})
        if row is None:
            return {}
        own_gate = self._gate[row, gate.SEEN :]
        if len(stored.gate) > own_gate.nbytes:
            raise snapshots.damaged("a symbol's state has the wrong size")
        own_gate[:] = np.frombuffer(stored.gate.ljust(own_gate.nbytes, b"\0"), "<i8")
        return {
            each.program.name: _take_over(each, row, stored.forecasters.get(each.program.name))
            for each in active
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


def _take_over(runner: Runner, row: int, stored: snapshots.ForecasterState | None) -> str:
    program, counters, memory = runner.program, runner.counters[row], runner.own_memory(row)
    counters[:], memory[:] = 0, 0.0
    packed = program.filters[row]
    if stored is None or packed is None:
        return AFRESH
    if len(stored.counters) != counters.nbytes:
        raise snapshots.damaged("a clock's state has the wrong size")
    stored_counters = np.frombuffer(stored.counters, "<i8")
    same_shape = (stored.clock_id, stored.shape) == (program.clock_id, packed.shape)
    if not same_shape or len(stored.memory) != memory.nbytes:
        # Consumers tell records apart by `seq`, so it counts on.
        counters[c.SEQ] = stored_counters[c.SEQ]
        return AFRESH
    counters[:], memory[:] = stored_counters, np.frombuffer(stored.memory, "<f8")
    return KEPT if stored.model_id == program.model_ids[row] else CARRIED_OVER
