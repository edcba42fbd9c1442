"""Give each trade the last quote at or before it."""

from collections.abc import Iterator

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.notices import Notices, counted
from intertick.ticks.tick import COLUMNS


def join_quotes(
    trades: Iterator[pl.DataFrame],
    quotes: Iterator[pl.DataFrame],
    anonymous: bool,
    notices: Notices,
) -> Iterator[pl.DataFrame]:
    """Join two streams that are each in time order.

    `anonymous` quotes have no symbol, and are taken to be for the trades' only symbol.
    """
    book = _Book(quotes)
    symbols: set[str] = set()
    total = unquoted = 0
    for batch in trades:
        symbols.update(batch["symbol"].unique())
        if anonymous and len(symbols) > 1:
            raise InputError(
                "the --quotes have no symbol column, and the trades have several symbols. "
                "Name each quotes file after its symbol."
            )
        while batch.height:
            known = book.known_until(batch["time"].to_physical())
            joined = book.join(batch.head(known), anonymous)
            batch = batch.slice(known)
            total += joined.height
            unquoted += joined["quoted"].null_count()
            yield joined.select(column for column in COLUMNS if column in joined)
    first_quote = book.rows.head(1)
    for _ in quotes:  # read the rest, which may hold a broken or out-of-order row
        pass
    if total and unquoted == total:
        quote = f"of {quoted(first_quote['symbol'][0])}" if first_quote.height else "missing"
        raise InputError(
            f"no trade has a quote at or before it: the trades are of {quoted(min(symbols))} and "
            f"the --quotes are {quote}. Check their symbols (--symbol), days and time zones."
        )
    if unquoted:
        notices.add("quotes joined", f"No earlier quote for {counted(unquoted, 'trade')}.")


class _Book:
    """The current batch of quotes, plus each symbol's last quote from earlier batches."""

    def __init__(self, quotes: Iterator[pl.DataFrame]) -> None:
        self._quotes = quotes
        self._more = True
        self.rows = pl.DataFrame()

    def known_until(self, times: pl.Series) -> int:
        """Read quotes to beyond the first trade time, and count the trades that can be joined.

        A trade can be joined once a later quote has been read, or when the quotes have run out.
        """
        while self._more and (self.rows.is_empty() or self._horizon() <= times[0]):
            batch = next(self._quotes, None)
            if batch is None:
                self._more = False
                break
            # A side that is not quoted is written as 0.
            sides = [pl.when(pl.col(side) > 0).then(side).alias(side) for side in ("bid", "ask")]
            batch = batch.select("symbol", "time", *sides, quoted=True)
            if self.rows.height:
                last = self.rows.unique("symbol", keep="last", maintain_order=True)
                batch = pl.concat([last, batch])
            self.rows = batch
        return times.search_sorted(self._horizon()) if self._more else times.len()

    def _horizon(self) -> int:
        return self.rows["time"].to_physical()[-1]

    def join(self, trades: pl.DataFrame, anonymous: bool) -> pl.DataFrame:
        if self.rows.is_empty():
            raise InputError("the --quotes files hold no quotes.")
        quotes = self.rows.drop("symbol") if anonymous else self.rows
        by = None if anonymous else "symbol"
        return trades.join_asof(quotes, on="time", by=by, check_sortedness=False)
