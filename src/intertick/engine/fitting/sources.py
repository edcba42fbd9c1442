"""Getting the ticks between a start and an end into a store."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import polars as pl

from intertick.engine.config import Config
from intertick.engine.fitting.tick_store import TickStore
from intertick.errors import FitError
from intertick.ticks.cells import UTC_TIME
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.reader import parse_time


@contextmanager
def stored(ticks: Any, config: Config, start: Any, end: Any) -> Iterator[tuple[TickStore, Config]]:
    """Yield the ticks, and the config with its exchange's calendar written out."""
    zone = config.session.zone
    window = [None if at is None else parse_time(at, zone) for at in (start, end)]
    table = as_ticks(ticks, zone)
    if not table["time"].is_sorted():
        table = table.sort("time", maintain_order=True)
    with closing(TickStore(config.cleaning, None)) as store:
        first_time = _fill(store, [table], *window)
        yield store, config.model_copy(update={"session": config.session.resolved(first_time)})


def _fill(
    store: TickStore, frames: Iterable[pl.DataFrame], start: int | None, end: int | None
) -> int:
    """Return the time of the first tick that is kept. Each frame is sorted by time."""
    ends: list[int] = []
    firsts: list[int] = []

    def within() -> Iterator[pl.DataFrame]:
        for frame in frames:
            times = frame["time"].to_physical()
            ends.extend([times[0], times[-1]] if len(times) else [])
            first = 0 if start is None else times.search_sorted(start, "left")
            stop = len(times) if end is None else times.search_sorted(end, "left")
            if first < stop:
                firsts.append(times[first])
                yield frame[first:stop]

    store.fill(within())
    if not ends:
        raise FitError("there are no ticks to fit")
    if not firsts:
        span = pl.Series([min(ends), max(ends)]).cast(UTC_TIME)
        raise FitError(
            f"no tick lies between the start and the end; they run from {span[0]} to {span[1]}"
        )
    return min(firsts)
