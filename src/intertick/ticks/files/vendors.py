"""Vendors' file layouts. Each vendor's function returns a Layout, or None for another's file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from intertick.errors import InputError
from intertick.ticks.columns import Positions, key, listed
from intertick.ticks.files.formats.table import RawTable

NEW_YORK = "America/New_York"


@dataclass(frozen=True)
class Layout:
    name: str = "generic"
    positions: Positions | None = None  # None: by header
    timezone: str | None = None
    time_format: str | None = None
    after_midnight: bool = False  # times count from midnight, so they need a date
    price_divisor: int = 1
    symbol: str | None = None  # from the file's name
    prepare: Callable[[pl.DataFrame], pl.DataFrame] | None = None
    guessed: bool = False  # recognised only by content that another layout could share


class Evidence:
    """What a reader may go by: the file's name, its header or first rows, and --layout."""

    def __init__(self, table: RawTable, file_name: str, chosen: bool) -> None:
        self.file_name = file_name
        self.chosen = chosen
        self.keys = [key(name) for name in table.names]
        self.rows = ["|".join(map(_plain, row)) for row in table.first_rows[:20]]

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.keys)

    def find(self, **fields: str) -> Positions:
        """The position of each field, given the headers that it may have."""
        found = {f: [n for n in names.split() if n in self.keys] for f, names in fields.items()}
        return {field: self.keys.index(names[0]) for field, names in found.items() if names}

    def rows_are(self, pattern: str) -> bool:
        """Whether most first rows, their cells joined by |, match. A few may be broken."""
        matches = sum(bool(re.fullmatch(pattern, row, re.IGNORECASE)) for row in self.rows)
        return 2 * matches >= len(self.rows) > 0


def _plain(cell: str) -> str:
    """Undo another program's reformatting of a number: an exponent, or a trailing ".0"."""
    if re.fullmatch(r"-?[0-9]\.[0-9]+[eE][+-][0-9]{2}", cell):
        cell = format(Decimal(cell), "f")
    return re.sub(r"\.0+$", "", cell)


def binance(file: Evidence) -> Layout | None:
    """trades: id, price, qty, quote qty, time, maker. aggTrades has two ids before the time."""
    positions = None
    if file.has("price", "isbuyermaker"):
        positions = file.find(
            id="id aggtradeid tradeid",
            price="price",
            size="qty quantity",
            time="time transacttime timestamp",
            symbol="symbol",
        )
    for time in (4, 5):
        if file.rows_are(rf"([^|]+\|){{{time}}}\d{{13,16}}(\|(true|false)){{1,2}}"):
            positions = {"id": 0, "price": 1, "size": 2, "time": time}
    return Layout("binance", positions, "UTC") if positions else None


def coinbase(file: Evidence) -> Layout | None:
    """Matches saved as a table. The stream itself is JSON, which json_layouts.py describes."""
    if not file.has("productid", "tradeid", "time", "price", "size"):
        return None
    return Layout("coinbase", timezone="UTC")


def databento(file: Evidence) -> Layout | None:
    """The trades, TBBO, MBP and MBO schemas, in which a trade's action is T; and BBO quotes."""
    if not file.has("tsevent", "rtype", "instrumentid"):
        return None
    positions = file.find(
        symbol="symbol instrumentid",
        instrument="instrumentid",
        bid="bidpx00",
        ask="askpx00",
    )
    if file.has("action"):
        positions |= file.find(time="tsevent", price="price", size="size", action="action")
    else:
        positions |= file.find(time="tsrecv tsevent")

    def prepare(cells: pl.DataFrame) -> pl.DataFrame:
        if "action" in cells:
            cells = _only_trades(cells, "action", _text("action"), ["T"], list("ACMRFN"))
        prices = [_nano_price(cells[f]) for f in ("price", "bid", "ask") if f in cells]
        symbol = _text("symbol").replace("", None).fill_null(_text("instrument"))
        return cells.with_columns(*prices, *([symbol] if "symbol" in cells else []))

    return Layout("databento", positions, "UTC", prepare=prepare)


def _nano_price(prices: pl.Series) -> pl.Series:
    """Unless asked for "pretty" prices, Databento writes billionths, and 2^63 - 1 for none."""
    if prices.dtype.is_float():
        return prices
    text = pl.first().cast(pl.String)
    scaled = text.str.contains(r"^-?\d{7,}$")
    price = pl.when(scaled).then(text + "e-9").otherwise(text)
    return prices.to_frame().select(pl.when(text != str(2**63 - 1)).then(price)).to_series()


def kraken(file: Evidence) -> Layout | None:
    """Epoch seconds, price, size."""
    named = file.chosen or "kraken" in file.file_name.lower()
    more = r"(\|.*)?" if named else ""
    if not file.rows_are(rf"1\d{{9}}([.,]\d+)?(\|[\d.,e+-]+){{2}}{more}"):
        return None
    return Layout("kraken", {"time": 0, "price": 1, "size": 2}, "UTC", guessed=not named)


def lean(file: Evidence) -> Layout | None:
    """US equity trades: ms after midnight, price x 10,000, size, exchange, condition, flag.

    The condition is a bit mask, not the tape's letters, so it is not read.
    """
    name = re.search(r"\d{8}_(.+?)_trade_tick", file.file_name, re.IGNORECASE)
    exchange = "[a-z_]*" if name or file.chosen else "[a-z_]+"
    if not file.rows_are(rf"\d{{1,8}}(\.\d+)?\|\d+\|\d+\|{exchange}\|[0-9a-f]*\|[01]"):
        return None
    return Layout(
        "lean",
        {"time": 0, "price": 1, "size": 2},
        NEW_YORK,
        "ms",
        after_midnight=True,
        price_divisor=10_000,
        symbol=name[1].upper() if name else None,
    )


def lobster(file: Evidence) -> Layout | None:
    """Seconds after midnight, type, order id, size, price x 10,000, side.

    Only types 4 and 5 are trades.
    """
    if not file.rows_are(r"\d{1,5}([.,]\d+)?\|[1-7]\|-?\d+\|\d+\|-?\d+\|-?1(\|[^|]*)?"):
        return None
    name = re.match(r"(.+?)_\d{4}-\d\d-\d\d_", file.file_name)
    kind = _text("type").cast(pl.Float64, strict=False)
    return Layout(
        "lobster",
        {"time": 0, "type": 1, "size": 3, "price": 4},
        NEW_YORK,
        "s",
        after_midnight=True,
        price_divisor=10_000,
        symbol=name[1] if name else None,
        prepare=lambda cells: _only_trades(
            cells, "type", kind, [4.0, 5.0], [1.0, 2.0, 3.0, 6.0, 7.0]
        ),
    )


def taq(file: Evidence) -> Layout | None:
    """NYSE TAQ as WRDS, R's highfrequency and the Daily TAQ files write it.

    Its trade ids repeat from one exchange to the next, so they are not read.
    """
    daily = file.has("time", "exchange", "symbol", "sequencenumber") and (
        file.has("tradeprice") or file.has("offerprice")
    )
    marks = ("symroot", "timem", "trscond", "ofr")
    marked = any(map(file.has, marks)) or (file.has("ex") and any(map(file.has, ("cond", "corr"))))
    if not (daily or marked or (file.chosen and any(file.keys))):
        return None
    positions = file.find(
        symbol="symbol symroot",
        suffix="symsuffix",
        date="date",
        time="dt timem time datetime timestamp",
        price="price tradeprice",
        size="size tradevolume siz",
        bid="bid bidprice bestbid",
        ask="ofr ask offerprice bestask",
        condition="cond trscond salecondition",
        correction="corr trcorr tradecorrectionindicator",
    )

    def prepare(cells: pl.DataFrame) -> pl.DataFrame:
        if "suffix" not in cells or "symbol" not in cells:
            return cells
        parts = _text("symbol"), _text("suffix").replace("", None)
        return cells.with_columns(pl.concat_str(parts, separator=".", ignore_nulls=True))

    return Layout("taq", positions, NEW_YORK, "hhmmss" if daily else None, prepare=prepare)


def tardis(file: Evidence) -> Layout | None:
    """The trades and quotes data sets. The time is the exchange's, not the time of receipt."""
    if not file.has("exchange", "symbol", "timestamp", "localtimestamp"):
        return None
    if file.has("issnapshot"):
        raise InputError("holds order book updates; give Tardis's trades or quotes instead")
    positions = file.find(
        symbol="symbol",
        time="timestamp",
        price="price",
        size="amount",
        id="id",
        bid="bidprice",
        ask="askprice",
    )
    return Layout("tardis", positions, "UTC")


def _only_trades(
    cells: pl.DataFrame, column: str, kind: pl.Expr, trades: list, others: list
) -> pl.DataFrame:
    """Drop an order book's messages that are not trades. Mark an unknown kind as a broken row."""
    unknown = pl.when(~kind.is_in(trades).fill_null(False)).then(pl.lit(f"the {column} is unknown"))
    return cells.filter(~kind.is_in(others).fill_null(False)).with_columns(fault=unknown)


def _text(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.String).str.strip_chars()


READERS = {
    reader.__name__: reader
    for reader in (databento, tardis, binance, coinbase, taq, lobster, lean, kraken)
}


def recognise(table: RawTable, file_name: str, layout: str) -> Layout:
    if table.vendor is not None and layout in ("auto", table.vendor):
        return Layout(table.vendor, timezone="UTC")
    if layout == "generic":
        return Layout()
    evidence = Evidence(table, file_name, chosen=layout != "auto")
    for reader in READERS.values() if layout == "auto" else [READERS[layout]]:
        if found := reader(evidence):
            return found
    if layout != "auto":
        raise InputError(
            f"does not have the {layout} layout: {listed(table.names)}. Leave out --layout, or "
            "name the columns with --columns"
        )
    return Layout()
