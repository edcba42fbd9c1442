"""One forecaster at work: its packed fits, and the state of all its symbols."""

import math
import mmap
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from intertick.engine.live.packed_forecaster import CONSTANTS, ENTRY, FIT, PackedForecaster
from intertick.engine.live.records import Block, Forecast, Labels
from intertick.engine.live.tick_loop import (
    OUTPUT,
    SCRATCH,
    add_symbol_fields,
    forecast_kernel,
    tick_loop,
)
from intertick.estimation.spells import EVENT_WIDTH
from intertick.events.batch import Batch
from intertick.events.calendar import CLOSE
from intertick.events.clock_layout import AMOUNTS_WIDTH, CLOCK, CLOCK_WIDTH, COUNTERS
from intertick.events.learned_threshold import threshold_in_force
from intertick.events.stream import describe_silence
from intertick.models.filter import Filter, Kernels
from intertick.models.series import survivor_inverse
from intertick.numerics.jit import Floats, Ints, without_dispatch
from intertick.numerics.layout import part, row_of
from intertick.schema import span_ns

Array = TypeVar("Array", Ints, Floats)


def grown(array: Array, length: int) -> Array:
    """A longer copy, filled up with zeros."""
    shape = (length, *array.shape[1:])
    size = math.prod(shape) * array.itemsize
    # Unlike the heap's, mapped pages take no memory until they are written, and go back when freed.
    zeros = mmap.mmap(-1, size, access=mmap.ACCESS_COPY) if size > 1 << 20 else bytearray(size)
    longer = np.ndarray(shape, array.dtype, zeros)
    longer[: len(array)] = array
    return longer


class LiveForecaster:
    """A symbol's state is its row of `counters`, and the slice of `memory` that `directory` names.

    Symbols get their rows as they first trade, so a partition holds only its own.
    """

    def __init__(self, packed: PackedForecaster, calendar: Ints, *, thins: bool) -> None:
        self.packed = packed
        self.labels = Labels(packed)
        self._calendar = calendar
        self._every = span_ns(packed.settings.every) if thins and packed.settings.every else 0
        self.counters = np.zeros((0, len(COUNTERS)), dtype=np.int64)
        self._directory = np.zeros((0, len(ENTRY)), dtype=np.int64)
        self._memory, self._memory_used = np.zeros(0), 0
        self._places: list[int] = []
        self._groups: list[int] = []  # as in the directory, which is slower to read
        self._scratch = self._new_scratch(1)
        self._work = part(self._scratch, SCRATCH.work)
        self._loops = [tick_loop(kernels) for kernels in packed.groups]
        lists = (CONSTANTS.horizons, CONSTANTS.quantiles, CONSTANTS.steps)
        self._request = tuple(part(packed.constants, name) for name in lists)

    @property
    def name(self) -> str:
        return self.packed.name

    def reserve(self, rows: int) -> None:
        self.counters, self._directory = grown(self.counters, rows), grown(self._directory, rows)
        self._memory = grown(self._memory[: self._memory_used], rows * self.packed.largest_memory)

    def assign(self, row: int, symbol: str, place: int) -> None:
        """Give a symbol the next row, or one whose last symbol needed as much memory."""
        *entry, size = self.packed.entries[place]
        is_new = row == len(self._places)
        start = self._memory_used if is_new else int(self._directory[row, ENTRY.memory_start])
        self._memory_used += size * is_new
        self._directory[row] = *entry, start, start + size
        self._places[row : row + 1] = [place]
        self._groups[row : row + 1] = [entry[ENTRY.group]]
        self.labels.name_row(row, symbol, self.packed.model_ids[place])
        if not is_new or self.packed.starts[place]:
            self.restart(row)

    def detach_labels(self) -> None:
        """Let earlier blocks keep their names, before rows go to other symbols."""
        self.labels = Labels(self.packed, self.labels.symbols, self.labels.model_ids)

    def restart(self, row: int, seq: int = 0) -> None:
        """Put a symbol where it was before its first tick."""
        place, memory, counters = self._places[row], self.own_memory(row), self.counters[row]
        counters[:], memory[:] = 0, 0.0
        counters[COUNTERS.seq] = seq
        if (start := self.packed.starts[place]) and (model := self.packed.filter_at(place)):
            counters[COUNTERS.history] = start.history
            model._warm(memory[AMOUNTS_WIDTH:])

    def filter_of(self, row: int) -> Filter | None:
        return self.packed.filters[self._places[row]]

    def run(self, batch: Batch) -> Block:
        """The records that a batch causes. It has been through the gate."""
        pieces, scratch = [], self._new_scratch(len(batch)) if self._every else self._scratch
        for group, loop in enumerate(self._loops):
            arguments, position = self._loop_arguments(group, batch, scratch), 0
            # One tick can close many bars, so the output may fill up before the batch is done.
            while True:
                # An odd length keeps the columns from competing for the same cache sets.
                ints, floats = self._output((len(batch) + 8) | 1)
                position, count = loop(*arguments, position, ints, floats)
                ints, floats = ints[:, :count], floats[:, :count]
                # A view would keep a mostly empty output in memory.
                is_full = 2 * count > len(batch)
                pieces.append((ints, floats) if is_full else (ints.copy(), floats.copy()))
                if position >= len(batch):
                    break
        ints, floats = pieces[0] if len(pieces) == 1 else self._merged(pieces)
        identity = ints[OUTPUT.symbol], ints[OUTPUT.time], ints[OUTPUT.seq]
        pits = part(scratch, SCRATCH.pits) if self._every else None
        return Block(self.labels, *identity, floats, pits)

    def single_stepper(self, batch: Batch) -> Callable[[int, list[Forecast]], None]:
        """`run` for a batch of one tick that is refilled in place, with no array allocated.

        The function takes the row of the tick's symbol, and a list to which it adds the records.
        It is of no use after `reserve`.
        """
        ints, floats = self._output(1)
        read_ints, read_floats = ints.ravel().tolist, floats.ravel().tolist
        groups, calls = self._groups, []
        time, seq = OUTPUT.time, OUTPUT.seq
        for group, loop in enumerate(self._loops):
            arguments = (*self._loop_arguments(group, batch, self._scratch), 0, ints, floats)
            calls.append(partial(without_dispatch(loop, *arguments), *arguments))

        def step(row: int, forecasts: list[Forecast]) -> None:
            group = groups[row]
            # A tick that closes bars is offered again until it has been taken.
            taken = group < 0
            while not taken:
                taken, count = calls[group]()
                if count:
                    output = read_ints()
                    record = self.labels.forecast(row, output[time], output[seq], read_floats())
                    forecasts.append(record)

        return step

    def wait(self, row: int, now: int, stretch: int | None) -> float | None:
        """Seconds since the last event, or None when there is nothing to forecast at `now`.

        `stretch` is the calendar row that holds `now`; None when the market is shut.
        """
        counters = self.counters[row]
        if not counters[COUNTERS.started] or self.packed.settings.on_bars:
            return None
        clock = self._clock(row)
        runs_on = clock[CLOCK.never_closes] or clock[CLOCK.censor_window]
        # A spell ends at the close, but a position is still at risk before the day's first trade.
        is_open = stretch is not None and (
            not self.forecasts_spells(row)
            or self._calendar[stretch, CLOSE] == counters[COUNTERS.stretch_close]
        )
        if not (runs_on or is_open):
            return None
        return max(now - int(counters[COUNTERS.spell_start]), 0) / 1e9

    def forecasts_spells(self, row: int) -> bool:
        return self._kernels(row).forecasts_spells

    def forecast(self, row: int, now: int, wait: float) -> Forecast:
        """The forecast as of `now`, which is `wait` seconds after the last event."""
        record, own = np.empty((2, len(self.packed.fields)))
        kernels, fit, memory = self._kernels(row), self._fit(row), self.own_memory(row)
        amounts, state = memory[:AMOUNTS_WIDTH], memory[AMOUNTS_WIDTH:]
        theta, clock, counters = part(fit, FIT.theta), self._clock(row), self.counters[row]
        if kernels.idle:
            silence = describe_silence(clock, counters, amounts, self._calendar, now)
            if silence is not None:
                state = state.copy()
                kernels.idle(theta, state, self._work, silence)
        reached = forecast_kernel(kernels)(
            self._request, clock, fit, amounts, theta, state, self._work, wait, own, record
        )
        add_symbol_fields(self.packed.constants, clock, counters, amounts, record)
        record[np.isinf(record)] = math.nan
        forecast = self.labels.forecast(row, now, int(counters[COUNTERS.seq]), record.tolist())
        forecast.update(waited=wait, p_silence=None if math.isnan(reached) else math.exp(reached))
        return forecast

    def hazard(self, row: int, wait: float) -> float:
        """-d ln S / dx, by a central difference; at zero wait, just after it."""
        log_survivor, arrays = self._kernels(row).log_survivor, self.filter_arrays(row)
        wait = max(wait, 1e-9)
        before, after = (log_survivor(*arrays, wait * x) for x in (1 - 1e-5, 1 + 1e-5))
        return max((before - after) / (2e-5 * wait), 0.0)

    def quantile(self, row: int, level: float) -> float:
        return survivor_inverse(self._kernels(row))(*self.filter_arrays(row), 0.0, level, 1.0)

    def threshold(self, row: int) -> float:
        return float(threshold_in_force(self._clock(row), self.own_memory(row)))

    def breach_totals(self, rows: Ints) -> Floats:
        """For each of `packed.breach_counts`, these symbols' total checks and breaches."""
        entries = self._directory[rows]
        starts = entries[entries[:, ENTRY.group] >= 0, ENTRY.memory_start] + AMOUNTS_WIDTH
        places = [(each.checks, each.breaches) for each in self.packed.breach_counts]
        return self._memory[starts[:, None, None] + np.array(places)].sum(axis=0)

    def own_memory(self, row: int) -> Floats:
        """A symbol's floats: its clock's amounts, then its model's state."""
        entry = self._directory[row]
        return self._memory[entry[ENTRY.memory_start] : entry[ENTRY.memory_end]]

    def filter_arrays(self, row: int) -> tuple[Floats, Floats, Floats]:
        """The theta, state and work that a model's kernels take."""
        theta = part(self._fit(row), FIT.theta)
        return theta, self.own_memory(row)[AMOUNTS_WIDTH:], self._work

    def _kernels(self, row: int) -> Kernels:
        return self.packed.groups[self._directory[row, ENTRY.group]]

    def _clock(self, row: int) -> Floats:
        clocks = part(self.packed.constants, CONSTANTS.clocks)
        return row_of(clocks, CLOCK_WIDTH, self._directory[row, ENTRY.clock])

    def _fit(self, row: int) -> Floats:
        fits, entry = part(self.packed.constants, CONSTANTS.fits), self._directory[row]
        return fits[entry[ENTRY.fit_start] : entry[ENTRY.fit_end]]

    def _new_scratch(self, ticks: int) -> Floats:
        return SCRATCH.pack(
            event=np.zeros(EVENT_WIDTH),
            record=np.zeros(len(self.packed.fields)),
            own_fields=np.zeros(len(self.packed.fields)),
            work=np.zeros(self.packed.work_size),
            pits=np.full(ticks, np.nan),
        )

    def _loop_arguments(self, group: int, batch: Batch, scratch: Floats) -> tuple[Any, ...]:
        fixed = (group, self._every, self._directory, self.packed.constants, self._calendar)
        return *fixed, self.counters, self._memory, scratch, batch.ints, batch.floats

    def _output(self, capacity: int) -> tuple[Ints, Floats]:
        ints = np.empty((len(OUTPUT), capacity), dtype=np.int64)
        return ints, np.empty((len(self.packed.fields), capacity))

    def _merged(self, pieces: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        """The pieces' records in the order of the ticks that caused them."""
        ints, floats = (np.hstack(arrays) for arrays in zip(self._output(0), *pieces, strict=True))
        order = np.argsort(ints[OUTPUT.tick], kind="stable")
        return ints.take(order, axis=1), floats.take(order, axis=1)
