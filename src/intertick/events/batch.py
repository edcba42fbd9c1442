"""Ticks as two plain arrays, which is how kernels take them."""

import hashlib
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from intertick.errors import InputError, quoted
from intertick.events.cleaning import Cleaning
from intertick.numerics.jit import Floats, Ints
from intertick.ticks.frames import only_symbol
from intertick.ticks.tick import Tick

# Rows of the integer array. The verdict is the gate's: the tick's row in the calendar if it is
# admitted, else the negative code of the reason why it is skipped.
SYMBOL, TIME, ID, VERDICT, _INT_ROWS = range(5)
# Rows of the float array.
PRICE, SIZE, BID, ASK, _FLOAT_ROWS = range(5)

# In place of a symbol's row: it has no model. Numbers below this stand for newcomers, which have no
# row yet.
NO_ROW = -1
NO_ID = -(2**63)
SKIP_REASONS = (
    "outside_session",
    "unknown_symbol",
    "bad_price",
    "bad_time",
    "late",
    "duplicate",
    "sale_condition",
    "correction",
    "crossed_quote",
    "outside_spread",
    "bad_print",
    "symbol_limit",
)
(
    OUTSIDE_SESSION,
    UNKNOWN_SYMBOL,
    BAD_PRICE,
    BAD_TIME,
    LATE,
    DUPLICATE,
    SALE_CONDITION,
    CORRECTION,
    CROSSED_QUOTE,
    OUTSIDE_SPREAD,
    BAD_PRINT,
    SYMBOL_LIMIT,
) = range(-1, -len(SKIP_REASONS) - 1, -1)


@dataclass(frozen=True)
class Batch:
    ints: Ints
    floats: Floats

    @classmethod
    def empty(cls, length: int) -> "Batch":
        return cls(np.empty((_INT_ROWS, length), dtype=np.int64), np.empty((_FLOAT_ROWS, length)))

    def __len__(self) -> int:
        return self.ints.shape[1]


# Gives the numbers for some symbols that have no row.
Meet = Callable[[list[str]], list[int]]


def _no_rows(symbols: list[str]) -> list[int]:
    return [NO_ROW] * len(symbols)


class Batcher:
    """Turns symbols into row numbers, ids into integers, and text conditions into verdicts."""

    def __init__(self, symbols: Sequence[str], cleaning: Cleaning | None) -> None:
        self.rows = {symbol: row for row, symbol in enumerate(symbols)}
        self._lookup: _Lookup | None = None
        self._cleaning = cleaning

    def assign(self, symbol: str, row: int) -> None:
        self.rows[symbol], self._lookup = row, None

    def remove(self, symbol: str) -> int:
        self._lookup = None
        return self.rows.pop(symbol)

    def from_frame(self, ticks: pl.DataFrame, meet: Meet = _no_rows) -> Batch:
        """`ticks` is a tick table, as `as_ticks` gives it."""
        batch = Batch.empty(len(ticks))
        self._fill_rows(ticks["symbol"], meet, batch.ints[SYMBOL])
        batch.ints[TIME] = ticks["time"].cast(pl.Int64).to_numpy()
        batch.ints[ID] = _id_numbers(ticks["id"]) if "id" in ticks.columns else NO_ID
        batch.ints[VERDICT] = 0
        for row, name in ((PRICE, "price"), (SIZE, "size"), (BID, "bid"), (ASK, "ask")):
            batch.floats[row] = ticks[name].to_numpy() if name in ticks.columns else np.nan
        if self._cleaning and "correction" in ticks.columns:
            kept = ticks["correction"].is_in(self._cleaning.keep_corrections).fill_null(True)
            batch.ints[VERDICT, ~kept.to_numpy()] = CORRECTION
        if self._cleaning and "condition" in ticks.columns:
            seen = ticks["condition"].drop_nulls().unique()
            dropped = [text for text in seen if self._cleaning.drops_condition(text)]
            chosen = ticks["condition"].is_in(dropped).fill_null(False)
            batch.ints[VERDICT, chosen.to_numpy()] = SALE_CONDITION
        return batch

    def _fill_rows(self, symbols: pl.Series, meet: Meet, rows: Ints) -> None:
        if (symbol := only_symbol(symbols)) is not None:
            rows[:] = self.rows[symbol] if symbol in self.rows else meet([symbol])[0]
            return
        self._lookup = self._lookup or _Lookup(list(self.rows), list(self.rows.values()))
        rows[:] = self._lookup.numbers(symbols)
        if len(missing := np.flatnonzero(rows == NO_ROW)):
            others = symbols[missing]
            names = others.unique(maintain_order=True).to_list()
            rows[missing] = _Lookup(names, meet(names)).numbers(others)

    def from_ticks(self, ticks: Sequence[Tick], meet: Meet = _no_rows) -> Batch:
        batch, rows, nan = Batch.empty(len(ticks)), self.rows, math.nan
        try:
            batch.ints[SYMBOL] = [rows[tick.symbol] for tick in ticks]
        except KeyError:
            names = list(dict.fromkeys(tick.symbol for tick in ticks if tick.symbol not in rows))
            met = dict(zip(names, meet(names), strict=True))
            symbols = (tick.symbol for tick in ticks)
            batch.ints[SYMBOL] = [met[each] if each in met else rows[each] for each in symbols]
        try:
            batch.ints[TIME] = [operator.index(tick.time) for tick in ticks]
        except (TypeError, OverflowError):
            batch.ints[TIME] = [checked_time(tick.time) for tick in ticks]
        batch.ints[ID] = [NO_ID if tick.id is None else id_number(tick.id) for tick in ticks]
        batch.ints[VERDICT] = [self.verdict(tick) for tick in ticks] if self._cleaning else 0
        batch.floats[PRICE] = [tick.price for tick in ticks]
        batch.floats[SIZE] = [tick.size for tick in ticks]
        batch.floats[BID] = [nan if tick.bid is None else tick.bid for tick in ticks]
        batch.floats[ASK] = [nan if tick.ask is None else tick.ask for tick in ticks]
        return batch

    def verdict(self, tick: Tick) -> int:
        """The part of cleaning that a kernel cannot do; 0 lets the tick through to the gate."""
        if self._cleaning is None:
            return 0
        if tick.condition is not None and self._cleaning.drops_condition(tick.condition):
            return SALE_CONDITION
        if tick.correction is not None and tick.correction not in self._cleaning.keep_corrections:
            return CORRECTION
        return 0


class _Lookup:
    def __init__(self, symbols: list[str], numbers: list[int]) -> None:
        self._symbols, self._numbers = pl.Enum(symbols), np.array([*numbers, NO_ROW])

    def numbers(self, symbols: pl.Series) -> Ints:
        places = symbols.cast(self._symbols, strict=False).to_physical()
        if places.has_nulls():
            places = places.cast(pl.Int32).fill_null(-1)
        return self._numbers.take(places.to_numpy(), mode="wrap")


def checked_time(time: object) -> int:
    """Integer nanoseconds, held inside 64 bits so that the gate can count a wild one."""
    try:
        return max(-(2**63), min(operator.index(time), 2**63 - 1))  # type: ignore[arg-type]
    except TypeError:
        raise InputError(
            f"a time must be integer nanoseconds since 1970 UTC, not {quoted(time)}"
        ) from None


def id_number(trade_id: int | str) -> int:
    """An id as 64 bits. 17 and "17" are the same id; other text is hashed."""
    if type(trade_id) is int and NO_ID < trade_id < 2**63:
        return trade_id
    # pandas turns integer ids into floats as soon as one is missing.
    text = str(trade_id) if isinstance(trade_id, str) else str(trade_id).removesuffix(".0")
    if not text or (not isinstance(trade_id, str) and text in ("nan", "<NA>")):
        return NO_ID
    if len(text) < 20 and text.isascii() and text.isdigit() and int(text) < 2**63:
        return int(text)
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _id_numbers(ids: pl.Series) -> Ints | list[int]:
    if ids.dtype == pl.Int64:
        return ids.fill_null(NO_ID).to_numpy()
    return [NO_ID if trade_id is None else id_number(trade_id) for trade_id in ids]
