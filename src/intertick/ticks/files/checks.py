"""Checks for a file that parses but looks wrong: its order, encoding, symbols, ids and sizes."""

import re
from collections.abc import Callable
from typing import cast

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.files.disorder import Disorder
from intertick.ticks.files.formats.table import RawTable
from intertick.ticks.messages.book import NEW_DAY_PAUSE
from intertick.ticks.options import ReadOptions

_REPEATS_NEEDED = 10  # ids are ignored if this many repeat in a file's first thousand rows
_RISES_NEEDED = 3


class Checks:
    """Checks one file's ticks, chunk by chunk."""

    def __init__(self, table: RawTable, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._table = table
        self._symbol = options.symbol
        self._expects_totals = options.running_volume
        self._warn = warn
        self._first = True
        self._false_ids = False
        self.disorder = Disorder()

    def apply(self, ticks: pl.DataFrame) -> pl.DataFrame:
        self.disorder.add(ticks, trades := _trades(ticks))
        if self._table.encoding_guessed:
            for name in ("symbol", "condition"):
                self._check_encoding(ticks.get_column(name, default=pl.Series()))
        if self._first and trades.height:
            self._check_symbols(ticks["symbol"].head(10_000).unique(maintain_order=True).to_list())
            self._false_ids = "id" in ticks and self._ids_are_false(trades.head(1000))
            if not self._expects_totals:
                self._check_sizes(trades.head(10_000))
            self._first = False
        is_false = self._false_ids and "id" in ticks
        return ticks.with_columns(id=pl.lit(None, pl.Int64)) if is_false else ticks

    def _check_encoding(self, texts: pl.Series) -> None:
        """Check the guess of cp1252, and refuse text that looks wrong in it.

        Western European text has lone accented letters. Other code pages, read as cp1252, give runs
        of non-ASCII characters.
        """
        for text in texts.drop_nulls().unique(maintain_order=True):
            odd = [character for character in text if not character.isascii()]
            if re.search(r"[^\0-~]{2}", text) or not all(map(str.isalpha, odd)):
                raise InputError(
                    f"is not UTF-8, and the {texts.name} {quoted(text)} looks wrong as cp1252. "
                    "Name the code page with --encoding, such as cp1251, gbk or shift_jis"
                )
            if odd:
                self._warn(
                    f"is not UTF-8, and was read as cp1252; if {quoted(text)} is wrong, "
                    "pass --encoding"
                )

    def _check_symbols(self, symbols: list[str]) -> None:
        if self._symbol is not None and symbols != [self._symbol.strip()]:
            self._warn("has a symbol column, which is used; --symbol only fills its empty cells")
        spellings: dict[str, str] = {}
        for symbol in symbols:
            if (other := spellings.setdefault(symbol.casefold().rstrip("."), symbol)) != symbol:
                self._warn(f"has both the symbols {quoted(other)} and {quoted(symbol)}, kept apart")
                return

    def _check_sizes(self, ticks: pl.DataFrame) -> None:
        """A running total may fall after a pause, when a new day starts it again."""
        steps = ticks.sort("time", maintain_order=True).select(
            size=pl.col("size").diff().over("symbol"),
            pause=pl.col("time").to_physical().diff().over("symbol") > NEW_DAY_PAUSE,
        )
        rises, falls = (steps["size"] > 0).sum(), ((steps["size"] < 0) & ~steps["pause"]).sum()
        # Two rises are evidence only if they are small beside the sizes.
        are_small = cast(float, ticks["size"].min()) > 5 * cast(float, steps["size"].max() or 0)
        if rises >= _RISES_NEEDED - are_small and rises > 50 * falls:
            self._warn(
                "its sizes never fall, as if they were the day's running total. If they are, pass "
                "--running-volume to read each trade's own"
            )

    def _ids_are_false(self, ticks: pl.DataFrame) -> bool:
        """Whether the id column holds something other than trade ids, such as a venue's id.

        The engine skips a tick whose id, price and size repeat, so such a column would lose ticks.
        """
        trades = ticks.drop_nulls("id").unique(["symbol", "time", "id"])
        if trades.height - trades.n_unique(["symbol", "id"]) < _REPEATS_NEEDED:
            return False
        self._warn("has ids that repeat at different times; they are no trade ids, and are ignored")
        return True


def _trades(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(~pl.col("quote")) if "quote" in rows else rows
