"""How far out of time order a file is, and what a live service would make of that order."""

import numpy as np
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
        self.late = np.zeros(len(WINDOWS_MS) + 1, np.int64)  # by the shortest window that mends it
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
        windows = np.searchsorted(np.array(WINDOWS_MS) * _MILLISECOND, behind.filter(behind > 0))
        self.late += np.bincount(windows, minlength=len(self.late))
        self._newest = known.group_by("symbol").agg(pl.col("time").max())
        self._last_sorted = ticks.clear()


def live_loss(files: list[Disorder]) -> str | None:
    """What the service would skip if the rows came in this order, and the window to set."""
    late, ticks = np.sum([each.late for each in files], axis=0), sum(each.ticks for each in files)
    if not (count := int(late.sum())):
        return None
    lost = f"{counted(count, 'tick')} ({count / ticks:.1%})"
    text = f"the service would skip {lost} as late in this order"
    left = count - late.cumsum()
    for_all, for_most = (int(np.argmax(left <= most)) for most in (0, (1 - _NEARLY_ALL) * ticks))
    if for_all == len(WINDOWS_MS):
        return f"{text}; {int(late[-1]):,} of them over a minute behind, too far for reorder"
    text += f"; {_setting(for_all)} keeps them all"
    if for_most < for_all and left[for_most] < count:
        text += f", and {_setting(for_most)} all but {int(left[for_most]):,}"
    return text


def _setting(window: int) -> str:
    ms = WINDOWS_MS[window]
    return f'reorder = "{ms}ms"' if ms < 1000 else f'reorder = "{ms // 1000}s"'
