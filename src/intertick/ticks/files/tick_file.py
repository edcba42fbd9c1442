"""One file: decide how to read it, then read it chunk by chunk."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks import columns
from intertick.ticks.cells import CellReader
from intertick.ticks.files import file_names, vendors
from intertick.ticks.files.checks import Checks
from intertick.ticks.files.formats.delimited import DelimitedTable
from intertick.ticks.files.formats.opening import open_table
from intertick.ticks.files.formats.table import Chunk, RawTable
from intertick.ticks.files.sources import Member, find_members
from intertick.ticks.notices import BadRows, Notices, counted
from intertick.ticks.numbers import NumberReader
from intertick.ticks.options import ReadOptions, Sources
from intertick.ticks.tick import COLUMNS, clean_symbol
from intertick.ticks.time.dates import midnight, parse_day
from intertick.ticks.time.instants import UNITS
from intertick.ticks.time.reader import TimeReader, TimeSettings

_QUOTE_FIELDS = ("symbol", "date", "time", "bid", "ask")
_TRADE_FIELDS = ("price", "size", "id", "condition", "correction", "action")


def open_files(
    sources: Sources, options: ReadOptions, notices: Notices, quotes: bool = False
) -> list["TickFile"]:
    """Detect how to read each file. With `quotes`, they hold quotes to be joined to trades."""
    members = find_members(sources, notices)
    tables = [open_table(member, options) for member in members]
    headers = {tuple(table.names) for table in tables if any(table.names)}
    files = []
    for member, table in zip(members, tables, strict=True):
        if table.names:
            files.append(TickFile(member, table, options, list(headers), quotes))
        elif len(members) > 1:
            notices.add("empty files", f"{member.name}: is empty.", warning=True)
    if not files:
        raise InputError(f"{members[0].name}: is empty; it holds no ticks.")
    return files


class TickFile:
    def __init__(
        self,
        member: Member,
        table: RawTable,
        options: ReadOptions,
        sibling_headers: Sequence[Sequence[str]],
        quotes: bool,
    ) -> None:
        self.name = member.name
        self.member = member
        self.table = table
        self._options = options
        self._remarks: list[tuple[str, str]] = []
        with self._named():
            self._choose_columns(sibling_headers, quotes)
            self._choose_symbol()
            self.time_settings = self._time_settings()
        self.holds_quotes = "price" not in self.positions
        self.columns = [c for c in COLUMNS if c in self.positions or c in COLUMNS[:4]]
        # Set by the latest pass through `chunks`.
        self.rows = self.bad_rows = self.rows_out_of_order = 0
        self.done = 0.0
        self.used_zone = False
        self.decimal_mark: str | None = None

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Prefix the file's name to any InputError that lacks it."""
        try:
            yield
        except InputError as error:
            text = str(error)
            if text.startswith(self.name):
                raise
            joint = "," if re.match(r"(line|row|item) \d", text) else ":"
            end = "" if text.endswith((".", ",")) else "."
            raise InputError(f"{self.name}{joint} {text}{end}") from None

    def _choose_columns(self, sibling_headers: Sequence[Sequence[str]], quotes: bool) -> None:
        table, layout = self.table, self._options.layout
        chosen = self._chosen_columns(quotes)
        file_name = self.member.names[0].name if self.member.names else ""
        by_hand = "time" in chosen and ("price" in chosen or "bid" in chosen)
        if by_hand and layout == "auto" and not any(table.names):
            layout = "generic"
        self.layout = vendors.recognise(table, file_name, layout)
        if not any(table.names) and (self.layout.guessed or self.layout.name == "generic"):
            same_width = [header for header in sibling_headers if len(header) == len(table.names)]
            if len({tuple(map(columns.key, header)) for header in same_width}) == 1:
                table.names = list(same_width[0])
                self.layout = vendors.recognise(table, file_name, layout)
                self.layout = vendors.Layout() if self.layout.guessed else self.layout
                self._remark("headers", "has no header, and is read with that of the other files")
            elif self.layout.guessed:
                self._remark(
                    "headers",
                    "has no header, and is read as time, price, size, as Kraken writes them; "
                    "--columns gives another order",
                )
            elif not chosen:
                raise InputError(
                    f"has no header, and {quoted(','.join(table.first_rows[0]))} is in no known "
                    "layout. Name the columns in order, as in --columns time,price,size"
                )
        positions = columns.choose_columns(table.names, chosen, self.layout.positions)
        if quotes:
            if not {"bid", "ask"} <= positions.keys():
                raise InputError(f"--quotes needs a bid and an ask; {columns.listed(table.names)}")
            positions = {f: at for f, at in positions.items() if f not in _TRADE_FIELDS}
        self.positions = columns.check_complete(positions, table.names)
        if "price" not in self.positions and not quotes:
            self._remark("quotes", "holds quotes and no trades, so the mid quote is the price")
        if "price" in self.positions and "size" not in self.positions and "size" not in chosen:
            self._remark(
                "sizes", "has no size column, so sizes are 0; --columns size=NAME names one"
            )
        if table.title_lines:
            self._remark("titles", f"skipped {counted(table.title_lines, 'line')} above the table")

    def _chosen_columns(self, quotes: bool) -> Mapping[str, str | int]:
        """The part of --columns that applies here: it serves both trade and --quotes files."""
        chosen = dict(self._options.columns or {})
        if not quotes:
            ignored = ("bid", "ask") if self._options.quotes else ()
            return chosen | dict.fromkeys(ignored, "")
        return {
            field: column
            for field, column in chosen.items()
            if field in ("bid", "ask")
            or (field in _QUOTE_FIELDS and not any(self.table.names))
            or (field in _QUOTE_FIELDS and columns.has_column(column, self.table.names))
        }

    def _choose_symbol(self) -> None:
        given, names = self._options.symbol, self.member.names
        self.symbol = None if given is None else clean_symbol(str(given))
        if given is not None and self.symbol is None:
            raise InputError(f"--symbol {quoted(given)} is empty, too long or not printable")
        self.anonymous = False
        if "symbol" in self.positions or given is not None:
            return
        named = self.layout.symbol or file_names.symbol_in(names)
        self.anonymous = named is None
        if named is None and not names:
            raise InputError("has no symbol column. Name the symbol with --symbol")
        self.symbol = clean_symbol(named or "") or clean_symbol(self._plain_name())
        if self.symbol is None:
            raise InputError("has no symbol column. Name the symbol with --symbol")
        if self.layout.symbol is None:
            self._remark(
                "symbols",
                f"has no symbol column, so the symbol is {quoted(self.symbol)}, from its name; "
                "--symbol gives another",
            )

    def _plain_name(self) -> str:
        """The name's first word, as a fallback symbol that a series of files will share.

        For trades-2024-01-02.csv it is "trades".
        """
        stem = file_names.stem(self.member.names[0])
        return re.split(r"[\W\d_]", stem)[0] or stem

    def _time_settings(self) -> TimeSettings:
        options, layout = self._options, self.layout
        stated = columns.time_qualifier(self.table.names[self.positions["time"]])
        zone = options.timezone or layout.timezone or options.default_timezone or "UTC"
        settings = TimeSettings(
            "UTC" if stated == "UTC" else zone,
            options.time_format or layout.time_format,
            stated if stated in UNITS else None,
            None if options.date is None else parse_day(options.date),
            file_names.date_in(self.member.names),
            self.table.row_word,
        )
        if layout.after_midnight and settings.day is None:
            if settings.day_in_name is None:
                raise InputError("its name has no date. Give the day with --date YYYY-MM-DD")
            return replace(settings, day=midnight(settings.day_in_name))
        return settings

    def _remark(self, kind: str, text: str) -> None:
        self._remarks.append((kind, f"{self.name}: {text}."))

    def _raw_chunks(self, large: bool = False) -> Iterator[Chunk]:
        for chunk in (self.table.large_chunks if large else self.table.chunks)(self.positions):
            if self.layout.prepare is not None:
                chunk = chunk._replace(cells=self.layout.prepare(chunk.cells))
            yield chunk

    def _rescan(self) -> Iterator[pl.DataFrame]:
        return (chunk.cells for chunk in self._raw_chunks() if chunk.cells.height)

    def chunks(self, notices: Notices, large: bool = False) -> Iterator[pl.DataFrame]:
        """The file's ticks in the file's order. No chunk is empty."""

        def warn(text: str) -> None:
            notices.add(" ".join(text.split()[:4]), f"{self.name}: {text}.", warning=True)

        for kind, text in self._remarks:
            notices.add(kind, text, warning=kind == "headers")
        self.rows = self.rows_out_of_order = 0
        bad_rows = BadRows(self.name, self.table.row_word, self._options.skip_bad_rows)
        checks = Checks(self.table, self._options.symbol, warn)
        with self._named():
            reader = CellReader(
                TimeReader(self.time_settings, self._rescan, warn),
                NumberReader(self._options.decimal, self.table.usual_decimal, self._rescan),
                warn,
                self.symbol,
                self.layout.price_divisor,
                from_csv=isinstance(self.table, DelimitedTable),
            )
            for cells, broken, done in self._raw_chunks(large):
                self.done = done
                converted = reader.convert(cells) if cells.height else None
                count = len(broken) + (converted.bad_rows if converted else 0)
                if count:
                    first = [*broken[:5], *(converted.first_bad if converted else ())]
                    bad_rows.add(count, sorted(first))
                if converted is not None and converted.ticks.height:
                    ticks = checks.apply(converted.ticks)
                    self.rows += ticks.height
                    self.rows_out_of_order = checks.rows_out_of_order
                    yield ticks
        self.done, self.bad_rows, self.used_zone = 1.0, bad_rows.count, reader.times.used_zone
        self.decimal_mark = reader.numbers.mark
        bad_rows.report(self.rows, notices)
        if self.rows_out_of_order:
            text = f"{counted(self.rows_out_of_order, 'row')} out of time order"
            notices.add("disorder", f"{self.name}: sorted {text}.", warning=True)
