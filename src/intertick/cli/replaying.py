"""Running an engine over batches of ticks, into one file for each forecaster."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import polars as pl

from intertick.cli.table_files import table_writer
from intertick.engine.engine import Engine
from intertick.errors import InputError
from intertick.files import atomic_path, syncing

_BATCHES_AHEAD = 3
_NO_TICKS = {
    "symbol": pl.String,
    "time": pl.Datetime("ns", "UTC"),
    "price": pl.Float64,
    "size": pl.Float64,
}


class Replayed(NamedTuple):
    ticks: int
    records: dict[Path, int]


def replay_to_files(
    engine: Engine,
    batches: Iterable[pl.DataFrame],
    folder: Path,
    file_format: str,
    state_file: Path | None = None,
) -> Replayed:
    """Write each forecaster's records to its own file. No file appears unless all are complete."""
    empty = engine.process(pl.DataFrame(schema=_NO_TICKS))  # type: ignore[arg-type]
    paths = {name: folder / f"{name}.{file_format}" for name in empty}
    ticks, counts = 0, dict.fromkeys(paths.values(), 0)
    with ExitStack() as publish, ExitStack() as close:
        if state_file and state_file.resolve() in [path.resolve() for path in (folder, *counts)]:
            raise InputError(f"{state_file}: cannot write the state where the forecasts go.")
        # Entered first, so renamed into place last: the state is never ahead of the forecasts.
        state = publish.enter_context(atomic_path(state_file)) if state_file else None
        writers = {}
        for name, path in paths.items():
            temporary = publish.enter_context(atomic_path(path))
            close.enter_context(syncing(temporary))
            writers[name] = close.enter_context(table_writer(temporary, file_format, empty[name]))
        for batch in close.enter_context(closing(_read_ahead(batches))):
            ticks += len(batch)
            for name, table in engine.process(batch).items():
                writers[name](table)
                counts[paths[name]] += len(table)
        if state:
            state.write_bytes(engine.snapshot())
    return Replayed(ticks, counts)


def _read_ahead(batches: Iterable[pl.DataFrame]) -> Generator[pl.DataFrame, None, None]:
    """Read a few batches ahead in a thread.

    Reading competes with the writers for polars' threads, and the engine should not wait for it.
    """
    remaining, thread = iter(batches), ThreadPoolExecutor(1)
    coming = deque(thread.submit(next, remaining, None) for _ in range(_BATCHES_AHEAD))
    try:
        while True:
            while not coming[0].done():  # polars makes a wait with no timeout ignore Ctrl-C
                wait([coming[0]], timeout=0.1)
            if (batch := coming.popleft().result()) is None:
                return
            coming.append(thread.submit(next, remaining, None))
            yield batch
    finally:
        thread.shutdown(wait=False, cancel_futures=True)
