"""How far out of time order a file is, and what a live service would make of that order."""

from collections import Counter

import polars as pl

from intertick.ticks.notices import counted
from intertick.ticks.time.instants import EARLIEST

_MILLISECOND = 10**6
# Windows to suggest for the service's `reorder`, up to the longest that it takes.
WINDOWS_MS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 60_000)
_NEARLY_ALL = 0.999


class Disorder:
    """A tick is late if an earlier row of its symbol has a later time."""

    def __init__(self) -> None:
        self.rows = 0  # behind an earlier row of any symbol
        self.ticks = 0
        self.late: Counter[int] = Counter()  # by the place of the shortest window that mends it
        self._latest = EARLIEST
        self._newest = pl.DataFrame(schema={"symbol": pl.String, "time": pl.Int64})
        self._last_sorted = self._newest

    def add(self, rows: pl.DataFrame, trades: pl.DataFrame) -> None:
        times = rows["time"].to_physical()
        ticks = trades.select("symbol", pl.col("time").to_physical())
        self.ticks += ticks.height
        if times[0] >= self._latest and times.is_sorted():
            # Sorted files must stay quick, so of a run of sorted chunks only the last is looked at.
            self._latest, self._last_sorted = times[-1], ticks
            return
        latest = times.cum_max().clip(lower_bound=self._latest)
        self.rows += int((times < latest).sum())
        self._latest = latest[-1]
        known = pl.concat([self._newest, self._last_sorted, ticks])
        behind = known.select(pl.col("time").cum_max().over("symbol") - pl.col("time")).to_series()
        behind = behind.tail(ticks.height)
        windows = pl.Series(WINDOWS_MS) * _MILLISECOND
        places = windows.search_sorted(behind.filter(behind > 0), side="left")
        self.late.update(dict(places.value_counts().iter_rows()))
        self._newest = known.group_by("symbol").agg(pl.col("time").max())
        self._last_sorted = ticks.clear()


def live_loss(files: list[Disorder]) -> str | None:
    """What the service would skip if the rows came in this order, and the window to set."""
    late = sum((each.late for each in files), Counter[int]())
    ticks = sum(each.ticks for each in files)
    if not (count := late.total()):
        return None
    lost = f"{counted(count, 'tick')} ({count / ticks:.1%})"
    text = f"the service would skip {lost} as late in this order"
    for_all = max(late)
    left = [sum(n for place, n in late.items() if place > window) for window in range(for_all + 1)]
    for_most = next(window for window, n in enumerate(left) if n <= (1 - _NEARLY_ALL) * ticks)
    if for_all == len(WINDOWS_MS):
        return f"{text}; {late[for_all]:,} of them over a minute behind, too far for reorder"
    text += f"; {_setting(for_all)} keeps them all"
    if for_most < for_all and left[for_most] < count:
        text += f", and {_setting(for_most)} all but {left[for_most]:,}"
    return text


def _setting(window: int) -> str:
    ms = WINDOWS_MS[window]
    return f'reorder = "{ms}ms"' if ms < 1000 else f'reorder = "{ms // 1000}s"'
