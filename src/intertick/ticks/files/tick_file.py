"""One file: decide how to read it, then read it chunk by chunk."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.cells import CellReader
from intertick.ticks.derived import derive
from intertick.ticks.files import file_names
from intertick.ticks.files.carrying import only_quotes, quoted_in_turn
from intertick.ticks.files.checks import Checks
from intertick.ticks.files.detection import detect
from intertick.ticks.files.disorder import Disorder
from intertick.ticks.files.formats.delimited import DelimitedTable
from intertick.ticks.files.formats.json_lines import JsonTable
from intertick.ticks.files.formats.opening import open_table
from intertick.ticks.files.formats.table import Chunk, RawTable
from intertick.ticks.files.formats.workbook import sheets_of
from intertick.ticks.files.kinds import Kinds, with_quotes_apart, without_others
from intertick.ticks.files.sources import Member, find_members
from intertick.ticks.files.watch import Watch
from intertick.ticks.headers import leaf, time_qualifier
from intertick.ticks.messages.book import Book
from intertick.ticks.notices import BadRows, Notices, counted
from intertick.ticks.numbers import NumberReader
from intertick.ticks.options import ReadOptions, Sources
from intertick.ticks.tick import clean_symbol
from intertick.ticks.time.dates import midnight, parse_day
from intertick.ticks.time.instants import UNITS
from intertick.ticks.time.reader import TimeReader, TimeSettings


def open_files(
    sources: Sources, options: ReadOptions, notices: Notices, quotes: bool = False
) -> list["TickFile"]:
    """Detect how to read each file. With `quotes`, they hold quotes to be joined to trades."""
    members = [
        member
        for found in find_members(sources, notices)
        for member in (
            [found] if found.sheet is None else sheets_of(found, options, quotes, notices)
        )
    ]
    tables = [open_table(member, options) for member in members]
    headers = {
        tuple(table.names)
        for table in tables
        if any(table.names) and not isinstance(table, JsonTable)
    }
    files = []
    for member, table in zip(members, tables, strict=True):
        if table.names:
            files.append(TickFile(member, table, options, list(headers), quotes))
        elif len(members) > 1:
            notices.add("empty files", f"{member.name}: is empty.", warning=True)
    if not files:
        raise InputError(f"{members[0].name}: is empty; it holds no ticks.")
    _name_symbols(files, notices)
    return files


def _name_symbols(files: Sequence["TickFile"], notices: Notices) -> None:
    unnamed = [file for file in files if file.needs_symbol]
    symbols, clash = file_names.symbols_in([file.member.names for file in unnamed])
    if clash:
        text = (
            f"Files in the folders {quoted(clash[0])} and {quoted(clash[1])} get the same symbol "
            "from their names. If the folders are the symbols, rename them as in symbol=IBM."
        )
        notices.add("folders", text, warning=True)
    for file, symbol in zip(unnamed, symbols, strict=True):
        file.take_symbol(symbol)
    seen: dict[tuple[str, str], str] = {}
    for file in files:
        file.start_watch(seen)


class TickFile:
    """Use `open_files`, which also settles the symbols."""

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
        self._is_json = isinstance(table, JsonTable)
        with self._named():
            file_name = member.names[0].name if member.names else ""
            self._found = detect(table, options, file_name, sibling_headers, quotes)
            self.layout, self.positions = self._found.layout, self._found.positions
            self.symbol = self._given_symbol()
            self.time_settings = self._time_settings()
        self.anonymous = self._is_named_by_file = False
        self.holds_quotes = "price" not in self.positions and not self._is_json
        # Whether its quotes are what is wanted of it, as ticks at the mid.
        self.gives_mids = (
            quotes or self.holds_quotes or self._found.chooser.chosen.get("price") == ""
        )
        self._is_of_quotes = quotes
        # Set by the latest pass through `chunks`.
        self.rows = self.bad_rows = self.quote_rows = self.other_rows = 0
        self.disorder = Disorder()
        self.done = 0.0
        self.used_zone = False
        self.decimal_mark: str | None = None

    @property
    def may_hold_quotes(self) -> bool:
        return self._is_json or "type" in self.positions or {"bid", "ask"} <= self.positions.keys()

    @property
    def ignored(self) -> list[int]:
        used = self._found.also_used.union(self.positions.values())
        return [at for at in range(len(self.table.names)) if at not in used]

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

    def _given_symbol(self) -> str | None:
        if (given := self._options.symbol) is None:
            return None if "symbol" in self.positions else clean_symbol(self.layout.symbol or "")
        if (symbol := clean_symbol(str(given))) is None:
            raise InputError(f"--symbol {quoted(given)} is empty, too long or not printable")
        return symbol

    @property
    def needs_symbol(self) -> bool:
        return self.symbol is None and "symbol" not in self.positions

    def take_symbol(self, named: str | None) -> None:
        """Take the symbol that its name or folder gives, if they give one."""
        self.anonymous = named is None
        if self.member.names:
            self.symbol = clean_symbol(named or "") or clean_symbol(self._plain_name())
        if self.symbol is None:
            raise InputError(f"{self.name}: has no symbol column. Name the symbol with --symbol.")
        self._is_named_by_file = True

    def start_watch(self, seen: dict[tuple[str, str], str]) -> None:
        symbol = None if "symbol" in self.positions else self.symbol
        self._watch = Watch(self._found, symbol, seen)

    def _plain_name(self) -> str:
        """The name's first word, as a fallback symbol that a series of files will share.

        For trades-2024-01-02.csv it is "trades".
        """
        stem = file_names.stem(self.member.names[0])
        return re.split(r"[\W\d_]", stem)[0] or stem

    def _header(self, field: str) -> str:
        return self.table.names[self.positions[field]] if field in self.positions else ""

    def _time_settings(self) -> TimeSettings:
        options, layout = self._options, self.layout
        header = self._header("time")
        stated = time_qualifier(leaf(header) if self._is_json else header)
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

    def _tell(self, notices: Notices) -> None:
        def tell(kind: str, text: str, warning: bool = False) -> None:
            notices.add(kind, f"{self.name}: {text}.", warning)

        if self._found.header_remark:
            tell("headers", self._found.header_remark, warning=True)
        if self.gives_mids and not self._is_of_quotes:
            tell("quotes", "holds quotes and no trades, so the mid quote is the price")
        elif not self.gives_mids and "size" not in (*self.positions, *self._found.chooser.chosen):
            tell("sizes", "has no size column, so sizes are 0; --columns size=NAME names one")
        if self.table.title_lines:
            tell("titles", f"skipped {counted(self.table.title_lines, 'line')} above the table")
        if self._is_named_by_file:
            text = f"so the symbol is {quoted(self.symbol)}, from its name; --symbol gives another"
            tell("symbols", f"has no symbol column, {text}")

    def _raw_chunks(self, large: bool = False) -> Iterator[Chunk]:
        read = self.table.large_chunks if large else self.table.chunks
        positions = {} if self._is_json else self.positions
        for chunk in read(positions | self._watch.positions):
            yield chunk._replace(cells=derive(chunk.cells, self._found.recipes))

    def _all_cells(self) -> Iterator[pl.DataFrame]:
        return (chunk.cells for chunk in self._raw_chunks())

    def _rescan(self) -> Iterator[pl.DataFrame]:
        return (cells for cells in map(without_others, self._all_cells()) if cells.height)

    def chunks(self, notices: Notices, large: bool = False) -> Iterator[pl.DataFrame]:
        """The file's ticks in the file's order. No chunk is empty.

        A chunk that has a column `quote` also holds quotes, for `carrying.quoted_by_time`.
        """

        def warn(text: str) -> None:
            notices.add(" ".join(text.split()[:4]), f"{self.name}: {text}.", warning=True)

        self._tell(notices)
        self.rows = self.quote_rows = 0
        if isinstance(self.table, JsonTable):
            self.table.warn = warn
        options, book = self._options, Book()
        kinds = Kinds(self._header("type"), self._all_cells, warn, options.trade_types is not None)
        bad_rows = BadRows(self.name, self.table.row_word, options.skip_bad_rows)
        checks = Checks(self.table, options, warn)
        self.disorder = checks.disorder
        with self._named():
            reader = CellReader(
                TimeReader(self.time_settings, self._rescan, warn),
                NumberReader(
                    options.decimal, self.table.usual_decimal, self._rescan, options.fractions
                ),
                warn,
                self.symbol,
                self.layout.price_divisor,
                from_csv=isinstance(self.table, DelimitedTable),
                allow_timeless_quotes=self._is_json and not self.gives_mids,
            )
            for cells, broken, done in self._raw_chunks(large):
                self.done = done
                cells = self._watch.check(kinds.sort(cells), warn)
                if self.layout.trades_change_quotes and not self._is_json:
                    cells = with_quotes_apart(cells)
                converted = reader.convert(cells) if cells.height else None
                count = len(broken) + (converted.bad_rows if converted else 0)
                if count:
                    first = [*broken[:5], *(converted.first_bad if converted else ())]
                    bad_rows.add(count, sorted(first))
                if converted is not None and (ticks := self._wanted(converted.ticks, book)).height:
                    yield checks.apply(ticks)
        self.done, self.bad_rows, self.used_zone = 1.0, bad_rows.count, reader.times.used_zone
        self.decimal_mark, self.other_rows = reader.numbers.mark, kinds.others
        bad_rows.report(self.rows + self.quote_rows, notices)
        if self.disorder.rows:
            text = f"{counted(self.disorder.rows, 'row')} out of time order"
            notices.add("disorder", f"{self.name}: sorted {text}.", warning=True)

    def _wanted(self, rows: pl.DataFrame, book: Book) -> pl.DataFrame:
        """Count the rows, and leave those that will be ticks or that give ticks their quotes."""
        if self.gives_mids:
            if not self.holds_quotes or "quote" in rows:
                rows = only_quotes(rows)
            self.rows += rows.height
            return rows
        quotes = int(rows["quote"].sum()) if "quote" in rows else 0
        self.rows, self.quote_rows = self.rows + rows.height - quotes, self.quote_rows + quotes
        return quoted_in_turn(rows, book) if self._is_json else rows
