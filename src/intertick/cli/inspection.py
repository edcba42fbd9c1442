"""The report of `intertick inspect`."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import cast
from zoneinfo import ZoneInfo

from intertick.errors import quoted
from intertick.ticks.files.disorder import live_loss
from intertick.ticks.files.reading import Reading
from intertick.ticks.files.tick_file import TickFile
from intertick.ticks.fills import spread_fills
from intertick.ticks.notices import counted
from intertick.ticks.summary import Summary
from intertick.ticks.time.instants import SECOND, rfc_3339

_FILES_SHOWN = 5
_SYMBOLS_SHOWN = 30
_CONDITIONS_SHOWN = 8
_IGNORED_SHOWN = 30
_UNITS = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def report(reading: Reading, summary: Summary) -> Iterator[str]:
    for files in (reading.files, reading.quote_files):
        for file in files[:_FILES_SHOWN]:
            yield from _file_lines(file)
        if len(files) > _FILES_SHOWN:
            yield f"... and {counted(len(files) - _FILES_SHOWN, 'more file')}\n"
    yield from _first_ticks(summary)
    yield ""
    yield from _labelled(_totals(reading.files, summary), indent="")
    yield ""
    yield from _symbol_table(summary)


def _labelled(facts: dict[str, str], indent: str) -> Iterator[str]:
    for label, text in facts.items():
        yield f"{indent + label:<13}{text}"


def _file_lines(file: TickFile) -> Iterator[str]:
    names = file.table.names
    found = {
        field: quoted(names[at], 30) if names[at] else f"column {at + 1}"
        for field, at in file.positions.items()
    }
    facts = {
        "Format": file.table.describe(),
        "Layout": file.layout.name,
        "Columns": ", ".join(f"{field} = {column}" for field, column in found.items()),
        "Ignored": _ignored(file),
        "Times": f"local, read in {file.time_settings.zone}" if file.used_zone else "absolute",
        "Rows": _rows(file),
    }
    if "symbol" not in found:
        facts["Symbol"] = quoted(file.symbol)
    if file.layout.price_divisor != 1:
        facts["Prices"] = f"divided by {file.layout.price_divisor:,}"
    if file.decimal_mark == ",":
        facts["Numbers"] = "with a decimal comma"
    yield file.name
    yield from _labelled(facts, indent="  ")
    yield ""


def _ignored(file: TickFile) -> str:
    names = file.table.names
    shown = [quoted(names[at], 30) if names[at] else f"column {at + 1}" for at in file.ignored]
    more = f", and {len(shown) - _IGNORED_SHOWN:,} more" if len(shown) > _IGNORED_SHOWN else ""
    return ", ".join(shown[:_IGNORED_SHOWN]) + more or "none"


def _rows(file: TickFile) -> str:
    others = {
        counted(file.quote_rows, "quote"): file.quote_rows,
        f"{file.other_rows:,} of other kinds": file.other_rows,
        f"{file.bad_rows:,} skipped": file.bad_rows,
    }
    return ", and ".join([f"{file.rows:,}", *(text for text, count in others.items() if count)])


def _first_ticks(summary: Summary) -> Iterator[str]:
    def shown(name: str, value: object) -> str:
        if name == "time":
            return _local(cast(int, value), summary)
        if isinstance(value, float):
            return f"{value:.12g}"
        return "-" if value is None else quoted(str(value), 42)[1:-1]

    first = summary.first_ticks
    yield f"First ticks, in {summary.zone}"
    rows = [list(map(shown, first.columns, row)) for row in first.cast({"time": int}).rows()]
    yield from (f"  {line}" for line in _aligned([first.columns, *rows]))


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "  ".join([name.ljust(widths[0]), *numbers])


def _totals(files: Sequence[TickFile], summary: Summary) -> dict[str, str]:
    ticks, counts = summary.ticks, summary.counts
    first, last = (_local(time, summary) for time in summary.span)
    name, gapped = max(summary.symbols.items(), key=lambda item: item[1].longest_gap)

    def share(count: int) -> str:
        return f"{count:,} ({count / ticks:.1%})"

    facts = {
        "Ticks": f"{ticks:,} of {counted(len(summary.symbols), 'symbol')}",
        "Span": f"{first} to {last} {summary.zone}, {counted(len(summary.days), 'day')} with ticks",
        "Resolution": _span(summary.resolution / SECOND),
        "Ties": share(sum(symbol.ties for symbol in summary.symbols.values())),
        "Disorder": f"{share(sum(file.disorder.rows for file in files))} out of time order",
    }
    if loss := live_loss([file.disorder for file in files]):
        facts["Late"] = loss
    if gapped.longest_gap:
        facts["Longest gap"] = (
            f"{_span(gapped.longest_gap / SECOND)}, in {quoted(name)} until "
            f"{_local(gapped.longest_gap_end, summary)}"
        )
    if fills := spread_fills(summary):
        facts["Fills"] = (
            f"{fills.share:.0%} of gaps are {fills.min_gap} or less, as when one order's fills "
            f'come apart; min_gap = "{fills.min_gap}" in a clock joins them'
        )
    if counts["bad_price"]:
        facts["Bad prices"] = f"{share(counts['bad_price'])}, which the engine skips"
    if counts["not_positive"]:
        facts["Not above 0"] = (
            f"{counts['not_positive']:,} of those; if they are true prices, set "
            "allow_negative_prices = true under [cleaning]"
        )
    if not counts["sized"]:
        facts["Sizes"] = "none, so a volume clock cannot be used"
    if "quoted" in counts:
        facts["Quotes"] = f"{share(counts['quoted'])}, of which {counts['crossed']:,} crossed"
    if "corrected" in counts:
        facts["Corrected"] = share(counts["corrected"])
    if summary.conditions:
        common = summary.conditions.most_common(_CONDITIONS_SHOWN)
        more = ", ..." if len(summary.conditions) > len(common) else ""
        facts["Conditions"] = ", ".join(f"{quoted(c, 20)} {n:,}" for c, n in common) + more
    return facts


def _symbol_table(summary: Summary) -> Iterator[str]:
    busiest = sorted(summary.symbols.items(), key=lambda item: (-item[1].ticks, item[0]))
    rows = [["symbol", "ticks", "ties", "median gap", "99% gap", "longest", "low", "high"]]
    for name, symbol in busiest[:_SYMBOLS_SHOWN]:
        gaps = (symbol.gap_quantile(0.5), symbol.gap_quantile(0.99), symbol.longest_gap / SECOND)
        rows.append(
            [name, f"{symbol.ticks:,}", f"{symbol.ties / symbol.ticks:.1%}"]
            + [_span(min(gap, gaps[-1])) if gap else "-" for gap in gaps]
            + [f"{price:.10g}" if price else "-" for price in (symbol.low, symbol.high)]
        )
    yield from _aligned(rows)
    if len(busiest) > _SYMBOLS_SHOWN:
        yield f"... and {counted(len(busiest) - _SYMBOLS_SHOWN, 'more symbol')}"


def _span(seconds: float) -> str:
    unit = next((unit for unit, size in _UNITS.items() if seconds >= 0.995 * size), "ns")
    return f"{float(f'{seconds / _UNITS[unit]:.2g}'):g} {unit}"


def _local(time: int, summary: Summary) -> str:
    """Format a time in the summary's zone, with as many decimals as the ticks' resolution needs."""
    utc = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=time // SECOND)
    digits = max(10 - len(str(summary.resolution)), 0)
    fraction = rfc_3339(time)[19 : 20 + digits] if digits else ""
    return f"{utc.astimezone(ZoneInfo(summary.zone)):%Y-%m-%d %H:%M:%S}{fraction}"
