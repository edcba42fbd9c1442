"""One forecaster at work: its program, and the state of all its symbols."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from intertick.engine import program as p
from intertick.engine.driver import (
    OUT_SEQ,
    OUT_SYMBOL,
    OUT_TICK,
    OUT_TIME,
    OUT_WIDTH,
    batch_runner,
    forecast_kernel,
)
from intertick.engine.records import Block, Forecast, Labels
from intertick.estimation.spells import EVENT_WIDTH
from intertick.events import clock_layout as c
from intertick.events.batch import Batch
from intertick.models.driver import survivor_inverse
from intertick.numerics.jit import Floats, Ints, entry_point


class Runner:
    def __init__(self, program: p.Program, calendar: Ints) -> None:
        self.program = program
        self.labels = Labels(program)
        self.counters = np.zeros((len(program.symbols), c.COUNTER_WIDTH), dtype=np.int64)
        # Zeroed pages cost nothing until a symbol trades, so an engine per partition is cheap.
        self.memory = np.zeros(program.memory_size)
        self._scratch = np.zeros(program.work_size)
        self._kernels = [batch_runner(kernels) for kernels in program.groups]
        state = (self.counters, self.memory, self._scratch)
        self._arrays = (program.table, program.constants, calendar, *state)
        self._groups: list[int] = program.table[:, p.GROUP].tolist()

    def run(self, batch: Batch) -> Block:
        parts = []
        for group, kernel in enumerate(self._kernels):
            position = 0
            while True:
                # An odd length keeps the columns from competing for the same cache sets.
                ints, floats = self._output((len(batch) + 8) | 1)
                position, count = kernel(
                    group, *self._arrays, batch.ints, batch.floats, position, ints, floats
                )
                part = ints[:, :count], floats[:, :count]
                parts.append(part if 2 * count > len(batch) else (part[0].copy(), part[1].copy()))
                if position >= len(batch):
                    break
        ints, floats = parts[0] if len(parts) == 1 else self._merged(parts)
        return Block(self.labels, ints[OUT_SYMBOL], ints[OUT_TIME], ints[OUT_SEQ], floats)

    def single_stepper(self, batch: Batch) -> Callable[[int, list[Forecast]], None]:
        """`run` for a batch of one tick that is refilled in place, with nothing allocated.

        The function takes the tick's row, and a list to which it adds the records.
        """
        ints, floats = self._output(1)
        read_ints, read_floats = ints.ravel().tolist, floats.ravel().tolist
        groups, forecast, calls = self._groups, self.labels.forecast, []
        for group, kernel in enumerate(self._kernels):
            arguments = (group, *self._arrays, batch.ints, batch.floats, 0, ints, floats)
            calls.append(partial(entry_point(kernel, *arguments), *arguments))

        def step(row: int, forecasts: list[Forecast]) -> None:
            # A tick that closes bars is offered until it has been taken.
            taken = groups[row] < 0
            while not taken:
                taken, count = calls[groups[row]]()
                if count:
                    _, _, time, seq = read_ints()
                    forecasts.append(forecast(row, time, seq, read_floats()))

        return step

    def wait(self, row: int, now: int, stretch_close: int | None) -> float | None:
        """Seconds since the last event, or None when no spell is open at `now`.

        `stretch_close` is the close of the stretch that holds `now`; None when the market is shut.
        """
        if not self.counters[row, c.STARTED] or self.program.forecaster.on_bars:
            return None
        clock = self.program.constants[self.program.table[row, p.CLOCK_AT] :]
        runs_on = clock[c.NEVER_CLOSES] or clock[c.CENSOR_WINDOW]
        if not runs_on and stretch_close != self.counters[row, c.STRETCH_CLOSE]:
            return None
        return max(now - int(self.counters[row, c.SPELL_START]), 0) / 1e9

    def forecast(self, row: int, now: int, wait: float) -> Forecast:
        at, width = self.program.table[row], len(self.program.fields)
        levels, record, own = self.own_memory(row), np.empty(width), np.empty(width)
        kernel = forecast_kernel(self.program.groups[self._groups[row]])
        reached = kernel(self.program.constants, at, levels, *self.model(row), wait, own, record)
        record[np.isinf(record)] = math.nan
        forecast = self.labels.forecast(row, now, int(self.counters[row, c.SEQ]), record.tolist())
        forecast.update(waited=wait, p_silence=math.exp(reached))
        return forecast

    def hazard(self, row: int, wait: float) -> float:
        """-d ln S / dx, by a central difference; at zero wait, just after it."""
        log_survivor = self.program.groups[self._groups[row]].log_survivor
        wait = max(wait, 1e-9)
        before, after = (log_survivor(*self.model(row), wait * x) for x in (1 - 1e-5, 1 + 1e-5))
        return max((before - after) / (2e-5 * wait), 0.0)

    def quantile(self, row: int, level: float) -> float:
        invert = survivor_inverse(self.program.groups[self._groups[row]])
        return invert(*self.model(row), 0.0, level, 1.0)

    def own_memory(self, row: int) -> Floats:
        """A symbol's floats: its clock's levels, then its model's state."""
        at = self.program.table[row]
        return self.memory[at[p.MEMORY_AT] : at[p.MEMORY_END]]

    def model(self, row: int) -> tuple[Floats, Floats, Floats]:
        """The three arrays that a model's kernels take."""
        at = self.program.table[row]
        return (
            self.program.constants[at[p.THETA_AT] : at[p.THETA_END]],
            self.own_memory(row)[c.LEVEL_WIDTH :],
            self._scratch[EVENT_WIDTH + 2 * len(self.program.fields) :],
        )

    def _output(self, capacity: int) -> tuple[Ints, Floats]:
        ints = np.empty((OUT_WIDTH, capacity), dtype=np.int64)
        return ints, np.empty((len(self.program.fields), capacity))

    def _merged(self, parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        ints, floats = (np.hstack(arrays) for arrays in zip(self._output(0), *parts, strict=True))
        order = np.argsort(ints[OUT_TICK], kind="stable")
        return ints.take(order, axis=1), floats.take(order, axis=1)
