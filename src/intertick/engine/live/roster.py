"""Which symbols have state: rows for those that come, a limit on them, and forgetting.

Whether a symbol starts afresh depends only on its own ticks: on the silence before one. Other
symbols' times decide only when the row of a symbol that would start afresh anyway is given up.
"""

import logging
from collections.abc import Container, Sequence

import numpy as np

from intertick.engine.live.live_forecaster import LiveForecaster, grown
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.stored.snapshots import SymbolState
from intertick.errors import quoted
from intertick.events.batch import NO_ROW, SYMBOL, TIME, Batch, Batcher
from intertick.events.calendar import EARLIEST, LATEST
from intertick.events.gate import GATE, MARKET, RECENT_TIMES, Gate
from intertick.numerics.jit import Ints
from intertick.schema import span_ns
from intertick.ticks.tick import clean_symbol

log = logging.getLogger("intertick")

_UNKNOWN_NAMED = 5
# A row is given up only this share later than it could be, in case symbols are out of step.
_MARGIN = 0.1


class Roster:
    """Gives each symbol one row, which is the same in the gate and in every forecaster.

    A row that is given up is not used again until the next batch, since the forecasters have yet
    to run the ticks that came before.
    """

    def __init__(
        self,
        models: PackedModels,
        gate: Gate,
        forecasters: Sequence[LiveForecaster],
        *,
        is_bounded: bool,
    ) -> None:
        self._models, self._gate, self._forecasters = models, gate, forecasters
        self.batcher = Batcher([], models.config.cleaning)
        self.rows = self.batcher.rows
        self.capacity = 0
        # Restored state of symbols and forecasters that have no fit in these models. It is kept so
        # that `seq` counts on if a later model file has one again.
        self.idle: dict[str, SymbolState] = {}
        limits = models.config.symbols
        self._limit = limits.max_unseen if is_bounded else np.inf
        self._forget_after = span_ns(limits.forget_after) if is_bounded and models.shared else 0
        self._symbols: list[str] = []  # by row, also of the rows that were given up
        self._is_unseen = np.zeros(0, dtype=np.int64)
        self._unseen_count = 0
        self._free: list[int] = []
        self._given_up: list[int] = []
        self._blocks_hold_labels = False
        self._newcomers: list[str] = []  # of this batch; the first has the number NO_ROW - 1
        self._named: set[str] = set()
        self._has_warned = False

    def takes(self, symbol: str) -> bool:
        """Whether any forecaster has a fit for it."""
        if symbol in self._models.places:
            return True
        is_name = isinstance(symbol, str) and clean_symbol(symbol) == symbol
        return is_name and bool(self._models.shared)

    def row_for(self, symbol: str) -> int:
        """The row of a symbol that it `takes`, which gets one whatever the limit."""
        return self.rows[symbol] if symbol in self.rows else self._add(symbol)

    def has_room_for(self, count: int) -> bool:
        return self._unseen_count + count <= self._limit

    def meet(self, symbols: list[str]) -> list[int]:
        """For a batch, the numbers of symbols without a row. Newcomers wait for a valid tick."""
        numbers, unknown = [], []
        for symbol in symbols:
            if symbol in self._models.places:
                numbers.append(self._add(symbol))
            elif self.takes(symbol):
                numbers.append(self._as_newcomer(symbol))
            else:
                numbers.append(NO_ROW)
                unknown.append(symbol)
        self._name_unknown(unknown)
        return numbers

    def admit(self, batch: Batch) -> None:
        """Take a batch through the gate, and give each symbol a fresh row when it needs one."""
        position = 0
        while (position := self._gate.admit(batch, position)) < len(batch):
            coming, time = batch.ints[SYMBOL, position:], int(batch.ints[TIME, position])
            number = int(coming[0])
            if number >= 0:
                symbol = self._symbols[number]
                self._forget(symbol)
                coming[coming == number] = self._add(symbol)
            elif self.has_room_for(1):
                coming[coming == number] = self._add(self._newcomers[NO_ROW - 1 - number])
            elif (row := self._row_to_give_up(time)) is not None:
                self._forget(self._symbols[row])
                coming[coming == row] = self._as_newcomer(self._symbols[row])
            else:
                self._warn_of_limit(self._newcomers[NO_ROW - 1 - number])
        self._newcomers.clear()
        self._blocks_hold_labels = True
        self._release_rows()

    def is_forgotten(self, row: int, now: int) -> bool:
        """Whether a tick at `now` would find the symbol forgotten."""
        own = self._gate.state[row]
        return 0 < int(own[GATE.forget_after]) < now - int(own[GATE.last_time])

    def seen(self) -> list[str]:
        return self._named_rows(self._gate.state[:, GATE.seen])

    def silent(self) -> list[str]:
        """The symbols that the market has left behind. A few wild timestamps do not move it."""
        state, now = self._gate.state, self._gate.market[RECENT_TIMES:].min()
        is_mortal = (state[:, GATE.forget_after] > 0) & (state[:, GATE.seen] > 0)
        return self._named_rows(is_mortal & (state[:, GATE.last_time] + self._patience < now))

    def forget_silent(self, spared: Container[str] = ()) -> None:
        for symbol in self.silent():
            if symbol not in spared:
                self._forget(symbol)
        self._release_rows()

    def take_changed(self) -> list[str]:
        """The symbols whose state has changed since the last call."""
        changed = self._named_rows(self._gate.state[:, GATE.changed])
        self._gate.state[:, GATE.changed] = 0
        return changed

    @property
    def _patience(self) -> int:
        return self._forget_after + int(_MARGIN * self._forget_after)

    def _named_rows(self, chosen: Ints | np.ndarray) -> list[str]:
        return [self._symbols[row] for row in np.flatnonzero(chosen).tolist()]

    def _as_newcomer(self, symbol: str) -> int:
        self._newcomers.append(symbol)
        return NO_ROW - len(self._newcomers)

    def _add(self, symbol: str) -> int:
        fitted, place = self._models.symbols.get(symbol), self._models.place_of(symbol)
        # Only symbols without a fit of their own are forgotten, so free rows are all of one size.
        is_mortal = not (fitted and fitted.fits)
        row = self._free_row() if is_mortal and self._free else len(self._symbols)
        if row == self.capacity:
            self._grow()
        self._symbols[row : row + 1] = [symbol]
        self.batcher.assign(symbol, row)
        for forecaster in self._forecasters:
            forecaster.assign(row, symbol, place)
        if is_mortal:
            self._gate.state[row, GATE.forget_after] = self._forget_after
        if fitted is None:
            self._count_unseen(row, 1)
        return row

    def _grow(self) -> None:
        self.capacity = max(2 * self.capacity, 8)
        self._gate.state = grown(self._gate.state, self.capacity)
        self._is_unseen = grown(self._is_unseen, self.capacity)
        for forecaster in self._forecasters:
            forecaster.reserve(self.capacity)

    def _forget(self, symbol: str) -> None:
        row = self.batcher.remove(symbol)
        self._gate.state[row] = 0
        self.idle.pop(symbol, None)
        self._given_up.append(row)
        if self._is_unseen[row]:
            self._count_unseen(row, -1)

    def _count_unseen(self, row: int, change: int) -> None:
        self._is_unseen[row] += change
        self._unseen_count += change
        self._gate.market[MARKET.full_until] = EARLIEST - 1

    def _release_rows(self) -> None:
        self._free += self._given_up
        self._given_up.clear()

    def _free_row(self) -> int:
        """Earlier batches' records must keep the name that the row had."""
        if self._blocks_hold_labels:
            self._blocks_hold_labels = False
            for forecaster in self._forecasters:
                forecaster.detach_labels()
        return self._free.pop()

    def _row_to_give_up(self, now: int) -> int | None:
        """That of the longest silent unseen symbol, if its time is up. Else tell the gate when."""
        rows, until = np.flatnonzero(self._is_unseen), LATEST
        if len(rows):
            row = int(rows[self._gate.state[rows, GATE.last_time].argmin()])
            until = int(self._gate.state[row, GATE.last_time]) + self._patience
        if now > until:
            return row
        self._gate.market[MARKET.full_until] = until
        return None

    def _warn_of_limit(self, symbol: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "The limit of %s symbols that are not in the model file is reached, so the ticks "
                "of %s and of other new symbols are skipped. Fit again, raise symbols.max_unseen, "
                "or shorten symbols.forget_after.",
                f"{self._limit:,}",
                quoted(symbol),
            )

    def _name_unknown(self, symbols: list[str]) -> None:
        room = _UNKNOWN_NAMED - len(self._named)
        if room and (new := [each for each in symbols if each not in self._named][:room]):
            self._named.update(new)
            more = " Further unknown symbols are only counted." if len(new) == room else ""
            cure = "" if self._models.shared else " With shared = true, any symbol is forecast."
            names = ", ".join(map(quoted, new))
            log.warning("No model for %s, whose ticks are skipped.%s%s", names, cure, more)
