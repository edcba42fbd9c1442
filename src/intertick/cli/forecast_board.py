"""The tables that `watch` draws: one of durations and bars, and one for each risk forecaster."""

import re
import time
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple, Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from intertick.cli.console import printable
from intertick.service.watching import Latest

# Without a terminal a new table is printed this often, if anything has arrived.
_PRINT_SECONDS = 2.0
# The status line, with room to wrap, and each table's headings, rule and last line.
_STATUS_LINES, _TABLE_LINES = 2, 4
_RISK_UNITS = "Risk is in bps (0.01%); shock is the last move in standard deviations."
# A shock this many standard deviations from zero is marked. Records come fastest in a sharp move,
# so in a busy market a few in a hundred pass 4.
_LARGE_SHOCK = 6.0
_LONG_VAR = re.compile(r"var\d+_(?!short_)(.+)")

Record = dict[str, Any]


class ForecastBoard:
    def __init__(self, topic: str, live: bool) -> None:
        self._topic = topic
        self._console = Console()
        if not self._console.is_terminal:
            self._console.width = 200
        animated = live and self._console.is_terminal
        self._live = Live(console=self._console, auto_refresh=False) if animated else None
        self._printed_at = -_PRINT_SECONDS
        self._printed: tuple[int, str | None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> bool:
        if self._live:
            self._live.stop()
        return kind is KeyboardInterrupt  # Ctrl-C is the normal way to quit, so swallow it

    def show(self, latest: Latest) -> None:
        news = latest.records, latest.login_failure
        if self._live:
            self._live.start()
            tables = len(set(map(_table_name, latest.forecasts.values())))
            taken = _STATUS_LINES + _TABLE_LINES * tables
            taken += len(_login_warning(latest).wrap(self._console, self._console.width)) - 1
            rows = max(1, self._console.height - taken)
            self._live.update(self._render(latest, rows), refresh=True)
        elif news != self._printed and time.monotonic() - self._printed_at >= _PRINT_SECONDS:
            self._console.print(self._render(latest, len(latest.forecasts)))
            self._printed_at, self._printed = time.monotonic(), news

    def _render(self, latest: Latest, rows: int) -> Group:
        keys = sorted(islice(reversed(latest.forecasts), rows))
        forecasts = [latest.forecasts[key] for key in keys]
        parts: list[Table | Text] = []
        for name in sorted(set(map(_table_name, forecasts))) or [""]:
            own = [forecast for forecast in forecasts if _table_name(forecast) == name]
            columns = _risk_columns(own) if name else _duration_columns(own)
            parts += [self._fitted(own, columns), Text()]
        if any(map(_table_name, forecasts)):
            parts[-1] = Text(_RISK_UNITS, style="dim")
        status = f"{self._topic}: {latest.records:,} records read"
        if len(keys) < len(latest.forecasts):
            status += f"; the newest {len(keys)} of {len(latest.forecasts):,} rows (try --symbol)"
        if latest.reader.problem:
            status += f"; {latest.unreadable:,} were not read: {printable(latest.reader.problem)}"
        elif latest.unreadable:
            status += f"; {latest.unreadable:,} were not forecasts"
        return Group(*parts, _login_warning(latest) + Text(status, style="dim"))

    def _fitted(self, forecasts: list[Record], columns: list["_Column"]) -> Table:
        """A table of as many of the columns, which come most wanted first, as there is room for."""
        columns = [c for c in columns if any(one.get(c.field) is not None for one in forecasts)]
        table = _table(forecasts, columns)
        unlimited = self._console.options.update_width(10_000)
        while columns and self._console.measure(table, options=unlimited)[1] > self._console.width:
            last = columns.pop()
            columns = [c for c in columns if not (last.group and c.group == last.group)]
            table = _table(forecasts, columns)
        return table


class _Column(NamedTuple):
    field: str
    heading: str
    cell: Callable[[Any], Text]
    place: int = 0  # columns are drawn by place, and then most wanted first
    group: str = ""  # the columns of a group are dropped together


def _login_warning(latest: Latest) -> Text:
    if not latest.login_failure:
        return Text()
    warning = f"Cannot log in to Kafka, and trying again: {printable(latest.login_failure)}.\n"
    return Text.assemble((warning, "bold red"))


def _table_name(forecast: Record) -> str:
    """Each risk forecaster has a table for its own horizons and levels; the rest share one."""
    return str(forecast["forecaster"]) if "shock" in forecast else ""


def _names(forecasts: list[Record]) -> list[str]:
    return list(dict.fromkeys(name for forecast in forecasts for name in forecast))


def _duration_columns(forecasts: list[Record]) -> list[_Column]:
    horizons = [name for name in _names(forecasts) if name.startswith("p_within_")][:4]
    wanted = ["expected_duration", "expected_value", "waited", *horizons, "volatility", "q50"]
    return [
        _Column(
            name, name.replace("p_within_", "P≤").replace("expected_duration", "next (s)"), _cell
        )
        for name in ("seq", *wanted)
    ]


def _risk_columns(forecasts: list[Record]) -> list[_Column]:
    """The shock, then for each horizon the sd and the highest level's value at risk.

    The long position's comes first, since the short one's is about the same.
    """
    names = _names(forecasts)
    # Levels rise within a record, so each horizon keeps its highest.
    limits = {match[1]: name for name in names if (match := _LONG_VAR.fullmatch(name))}
    horizons = [name.removeprefix("sd_") for name in names if name.startswith("sd_")][:4]
    columns, shorts = [_Column("shock", "shock", _shock_cell)], []
    for place, horizon in enumerate(horizons, start=1):
        columns.append(_Column(f"sd_{horizon}", f"sd\n{horizon}", _bps_cell, place))
        if field := limits.get(horizon):
            level = field.removesuffix(f"_{horizon}")
            columns.append(_Column(field, f"{level}\n{horizon}", _bps_cell, place))
            shorts.append(
                _Column(
                    f"{level}_short_{horizon}", f"short\n{horizon}", _bps_cell, place, group="short"
                )
            )
    return [*columns, _Column("waited", "waited", _cell, len(horizons) + 1), *shorts]


def _table(forecasts: list[Record], columns: list[_Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = sorted(columns, key=lambda column: column.place)
    for heading in ("symbol", "forecaster", "time (UTC)"):
        table.add_column(heading, no_wrap=True)
    for column in columns:
        lines = map(_cell, column.heading.split("\n", 1))
        table.add_column(Text("\n").join(lines), justify="right", no_wrap=True)
    for forecast in forecasts:
        identity = [forecast["symbol"], forecast["forecaster"], str(forecast.get("time"))[11:23]]
        cells = [*map(_cell, identity), *(c.cell(forecast.get(c.field)) for c in columns)]
        table.add_row(*cells, style="dim" if forecast.get("heartbeat") else None)
    return table


def _bps_cell(value: Any) -> Text:
    if not isinstance(value, float):
        return _cell(value)
    bps = 1e4 * value
    return _cell(f"{bps:.2f}" if bps < 1 else f"{bps:.1f}" if bps < 100 else f"{bps:.0f}")


def _shock_cell(value: Any) -> Text:
    if not isinstance(value, float):
        return _cell(value)
    if abs(value) < _LARGE_SHOCK:
        return _cell(f"{value:+.1f}")
    # The mark is for output without colour.
    return Text.assemble((_cell(f"!{value:+.1f}").plain, "bold not dim white on red"))


def _cell(value: Any) -> Text:
    """Return rich Text, not a str: brackets in a symbol would be read as markup.

    Control characters are escaped.
    """
    shown = "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
    return Text(printable(shown[:40].replace("\n", "\\n")))
