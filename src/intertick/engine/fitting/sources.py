"""Getting the ticks between a start and an end into a store."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

import polars as pl

from intertick.engine.config import Config
from intertick.engine.fitting.stages import StageReport, no_report
from intertick.engine.fitting.tick_store import TickStore
from intertick.errors import FitError
from intertick.ticks.cells import UTC_TIME
from intertick.ticks.files.reading import OutOfOrder, Reading, ReadOptions
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.single import parse_time

log = logging.getLogger("intertick")

# The bytes of ticks from files that stay in memory. More go to disk.
_MEMORY_BUDGET = 256 << 20


@contextmanager
def stored(
    ticks: Any, config: Config, start: Any = None, end: Any = None, report: StageReport = no_report
) -> Iterator[tuple[TickStore, Config]]:
    """Yield the ticks, and the config with its exchange's calendar written out.

    `ticks` is a table, paths, or a `Reading`.
    """
    zone = config.session.zone
    window = [None if at is None else parse_time(at, zone) for at in (start, end)]
    ticks = table_or_reading(ticks, zone)
    with ExitStack() as stack:

        def load(frames: Iterable[Any], budget: int | None) -> tuple[TickStore, Config]:
            store = stack.enter_context(closing(TickStore(config.cleaning, budget)))
            first_time = _fill(store, (_sorted(as_ticks(each, zone)) for each in frames), *window)
            return store, config.model_copy(update={"session": config.session.resolved(first_time)})

        loaded = None
        if not isinstance(ticks, Reading):
            loaded = load([ticks], None)
        else:
            report("Reading", 0, None)
            with suppress(OutOfOrder):
                loaded = load(ticks.batches(partial(report, "Reading")), _MEMORY_BUDGET)
        if loaded is None:
            stack.close()
            log.warning("The ticks are too far out of order to stream; sorting them in memory.")
            loaded = load([ticks.whole()], _MEMORY_BUDGET)
        yield loaded


def table_or_reading(ticks: Any, zone: str) -> Any:
    """Paths become a `Reading`. Anything else is returned as it is."""
    if isinstance(ticks, str | os.PathLike | list | tuple):
        return Reading(ticks, ReadOptions(default_timezone=zone))
    return ticks


def _sorted(table: pl.DataFrame) -> pl.DataFrame:
    return table if table["time"].is_sorted() else table.sort("time", maintain_order=True)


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
