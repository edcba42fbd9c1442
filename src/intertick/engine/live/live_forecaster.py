"""One forecaster at work: its packed fits, and the state of all its symbols."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from intertick.engine.live.packed_forecaster import CONSTANTS, ENTRY, FIT, PackedForecaster
from intertick.engine.live.records import Block, Forecast, Labels
from intertick.engine.live.tick_loop import OUTPUT, SCRATCH, forecast_kernel, tick_loop
from intertick.estimation.spells import EVENT_WIDTH
from intertick.events.batch import Batch
from intertick.events.calendar import CLOSE
from intertick.events.clock_layout import AMOUNTS_WIDTH, CLOCK, COUNTERS
from intertick.events.stream import describe_silence
from intertick.models.filter import Kernels
from intertick.models.series import survivor_inverse
from intertick.numerics.jit import Floats, Ints, without_dispatch
from intertick.numerics.layout import part


class LiveForecaster:
    """A symbol's state is its row of `counters` and its slice of `memory`."""

    def __init__(self, packed: PackedForecaster, calendar: Ints) -> None:
        self.packed = packed
        self.labels = Labels(packed)
        self._calendar = calendar
        self.counters = np.zeros((len(packed.symbols), len(COUNTERS)), dtype=np.int64)
        # Zeroed pages cost nothing until a symbol trades, so an engine per partition is cheap.
        self.memory = np.zeros(packed.memory_size)
        self._scratch = SCRATCH.pack(
            event=np.zeros(EVENT_WIDTH),
            record=np.zeros(len(packed.fields)),
            own_fields=np.zeros(len(packed.fields)),
            work=np.zeros(packed.work_size),
        )
        self._work = part(self._scratch, SCRATCH.work)
        self._loops = [tick_loop(kernels) for kernels in packed.groups]
        state = (self.counters, self.memory, self._scratch)
        self._arrays = (packed.directory, packed.constants, calendar, *state)
        self._groups: list[int] = packed.directory[:, ENTRY.group].tolist()
        lists = (CONSTANTS.horizons, CONSTANTS.quantiles, CONSTANTS.steps)
        self._request = tuple(part(packed.constants, name) for name in lists)

    @property
    def name(self) -> str:
        return self.packed.name

    def run(self, batch: Batch) -> Block:
        """The records that a batch causes. It has been through the gate."""
        pieces = []
        for group, loop in enumerate(self._loops):
            position = 0
            # One tick can close many bars, so the output may fill up before the batch is done.
            while True:
                # An odd length keeps the columns from competing for the same cache sets.
                ints, floats = self._output((len(batch) + 8) | 1)
                position, count = loop(
                    group, *self._arrays, batch.ints, batch.floats, position, ints, floats
                )
                ints, floats = ints[:, :count], floats[:, :count]
                # A view would keep a mostly empty output in memory.
                is_full = 2 * count > len(batch)
                pieces.append((ints, floats) if is_full else (ints.copy(), floats.copy()))
                if position >= len(batch):
                    break
        ints, floats = pieces[0] if len(pieces) == 1 else self._merged(pieces)
        return Block(self.labels, ints[OUTPUT.symbol], ints[OUTPUT.time], ints[OUTPUT.seq], floats)

    def single_stepper(self, batch: Batch) -> Callable[[int, list[Forecast]], None]:
        """`run` for a batch of one tick that is refilled in place, with no array allocated.

        The function takes the row of the tick's symbol, and a list to which it adds the records.
        """
        ints, floats = self._output(1)
        read_ints, read_floats = ints.ravel().tolist, floats.ravel().tolist
        groups, forecast, calls = self._groups, self.labels.forecast, []
        time, seq = OUTPUT.time, OUTPUT.seq
        for group, loop in enumerate(self._loops):
            arguments = (group, *self._arrays, batch.ints, batch.floats, 0, ints, floats)
            calls.append(partial(without_dispatch(loop, *arguments), *arguments))

        def step(row: int, forecasts: list[Forecast]) -> None:
            # A tick that closes bars is offered again until it has been taken.
            taken = groups[row] < 0
            while not taken:
                taken, count = calls[groups[row]]()
                if count:
                    output = read_ints()
                    forecasts.append(forecast(row, output[time], output[seq], read_floats()))

        return step

    def wait(self, row: int, now: int, stretch: int | None) -> float | None:
        """Seconds since the last event, or None when there is nothing to forecast at `now`.

        `stretch` is the calendar row that holds `now`; None when the market is shut.
        """
        counters = self.counters[row]
        if not counters[COUNTERS.started] or self.packed.settings.on_bars:
            return None
        clock = part(self.packed.fit(row), FIT.clock)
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
        kernels, fit, memory = self._kernels(row), self.packed.fit(row), self.own_memory(row)
        amounts, state = memory[:AMOUNTS_WIDTH], memory[AMOUNTS_WIDTH:]
        theta = part(fit, FIT.theta)
        if kernels.idle:
            clock = part(fit, FIT.clock), self.counters[row], amounts, self._calendar
            if (silence := describe_silence(*clock, now)) is not None:
                state = state.copy()
                kernels.idle(theta, state, self._work, silence)
        reached = forecast_kernel(kernels)(
            self._request, fit, amounts, theta, state, self._work, wait, own, record
        )
        record[np.isinf(record)] = math.nan
        seq = int(self.counters[row, COUNTERS.seq])
        forecast = self.labels.forecast(row, now, seq, record.tolist())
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

    def breach_totals(self, rows: Ints) -> Floats:
        """For each of `packed.breach_counts`, these symbols' total checks and breaches."""
        entries = self.packed.directory[rows]
        starts = entries[entries[:, ENTRY.group] >= 0, ENTRY.memory_start] + AMOUNTS_WIDTH
        places = [(each.checks, each.breaches) for each in self.packed.breach_counts]
        return self.memory[starts[:, None, None] + np.array(places)].sum(axis=0)

    def own_memory(self, row: int) -> Floats:
        """A symbol's floats: its clock's amounts, then its model's state."""
        entry = self.packed.directory[row]
        return self.memory[entry[ENTRY.memory_start] : entry[ENTRY.memory_end]]

    def filter_arrays(self, row: int) -> tuple[Floats, Floats, Floats]:
        """The theta, state and work that a model's kernels take."""
        theta = part(self.packed.fit(row), FIT.theta)
        return theta, self.own_memory(row)[AMOUNTS_WIDTH:], self._work

    def _kernels(self, row: int) -> Kernels:
        return self.packed.groups[self._groups[row]]

    def _output(self, capacity: int) -> tuple[Ints, Floats]:
        ints = np.empty((len(OUTPUT), capacity), dtype=np.int64)
        return ints, np.empty((len(self.packed.fields), capacity))

    def _merged(self, pieces: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        """The pieces' records in the order of the ticks that caused them."""
        ints, floats = (np.hstack(arrays) for arrays in zip(self._output(0), *pieces, strict=True))
        order = np.argsort(ints[OUTPUT.tick], kind="stable")
        return ints.take(order, axis=1), floats.take(order, axis=1)
