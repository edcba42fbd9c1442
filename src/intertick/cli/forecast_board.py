"""The table that `watch` draws."""

import time
from itertools import islice
from typing import Any, Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from intertick.cli.console import printable
from intertick.service.watching import Latest

# Without a terminal a new table is printed this often, if anything has arrived.
_PRINT_SECONDS = 2.0
_FRAME_LINES = 5


class ForecastBoard:
    def __init__(self, topic: str, live: bool) -> None:
        self._topic = topic
        self._console = Console()
        if not self._console.is_terminal:
            self._console.width = 200
        animated = live and self._console.is_terminal
        self._live = Live(console=self._console, auto_refresh=False) if animated else None
        self._printed_at, self._printed_records = -_PRINT_SECONDS, -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> bool:
        if self._live:
            self._live.stop()
        return kind is KeyboardInterrupt  # Ctrl-C is the normal way to quit, so swallow it

    def show(self, latest: Latest) -> None:
        if self._live:
            self._live.start()
            rows = max(1, self._console.height - _FRAME_LINES)
            self._live.update(self._render(latest, rows), refresh=True)
        elif (
            latest.records != self._printed_records
            and time.monotonic() - self._printed_at >= _PRINT_SECONDS
        ):
            self._console.print(self._render(latest, len(latest.forecasts)))
            self._printed_at, self._printed_records = time.monotonic(), latest.records

    def _render(self, latest: Latest, rows: int) -> Group:
        keys = sorted(islice(reversed(latest.forecasts), rows))
        forecasts = [latest.forecasts[key] for key in keys]
        columns = _columns(forecasts)
        table = _table(forecasts, columns)
        unlimited = self._console.options.update_width(10_000)
        while columns and self._console.measure(table, options=unlimited)[1] > self._console.width:
            columns.pop()
            table = _table(forecasts, columns)
        status = f"{self._topic}: {latest.records:,} records read"
        if len(keys) < len(latest.forecasts):
            status += f"; the newest {len(keys)} of {len(latest.forecasts):,} rows (try --symbol)"
        if latest.unreadable:
            status += f"; {latest.unreadable:,} were not forecasts"
        return Group(table, Text(status, style="dim"))


def _columns(forecasts: list[dict[str, Any]]) -> list[str]:
    """The numbers to show, most wanted first; a narrow terminal drops the last."""
    names = dict.fromkeys(name for forecast in forecasts for name in forecast)
    horizons = [name for name in names if name.startswith("p_within_")][:4]
    wanted = ["expected_duration", "expected_value", "waited", *horizons, "volatility", "q50"]
    return [name for name in wanted if any(one.get(name) is not None for one in forecasts)]


def _table(forecasts: list[dict[str, Any]], columns: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in ("symbol", "forecaster", "time (UTC)"):
        table.add_column(heading, no_wrap=True)
    for name in ("seq", *columns):
        heading = name.replace("p_within_", "P≤").replace("expected_duration", "next (s)")
        table.add_column(_cell(heading), justify="right", no_wrap=True)
    for forecast in forecasts:
        identity = [forecast["symbol"], forecast["forecaster"], str(forecast.get("time"))[11:23]]
        cells = [*identity, *(forecast.get(name) for name in ("seq", *columns))]
        table.add_row(*map(_cell, cells), style="dim" if forecast.get("heartbeat") else None)
    return table


def _cell(value: Any) -> Text:
    """Return rich Text, not a str: brackets in a symbol would be read as markup.

    Control characters are escaped.
    """
    shown = "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
    return Text(printable(shown[:40].replace("\n", "\\n")))
